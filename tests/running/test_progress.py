import io

import pytest

from emilab.running import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(stream, monkeypatch):
    """What two bars, one within the other, write when the work is interrupted."""
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", stream)
    progress._display.cache_clear()
    with pytest.raises(KeyboardInterrupt), progress.progress_bar("[bold]Sites", 4) as outer:
        outer(1, 4)
        with progress.progress_bar("Trials") as inner:
            inner(3, 4)
            progress._display().refresh()
        assert progress._display().live.is_started == stream.isatty()
        raise KeyboardInterrupt
    assert not progress._display().live.is_started
    progress._display.cache_clear()
    return stream.getvalue()


def test_a_terminal_gets_each_bar_and_its_cursor_back(monkeypatch, capsys):
    text = shown(Terminal(), monkeypatch)
    assert all(part in text for part in ("[bold]Sites", "25%", "Trials", "75%"))
    assert text.rindex("\x1b[?25h") > text.rindex("\x1b[?25l")
    assert not capsys.readouterr().out


def test_a_log_file_gets_nothing(monkeypatch):
    assert not shown(io.StringIO(), monkeypatch)
