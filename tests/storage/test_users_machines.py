"""Folders on Windows with Excel open, on a file system without locks, and on a small disk."""

import errno
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import h5py
import pytest

import emilab as em
from emilab.cli import main
from emilab.storage.folder import claimed, write_folder
from emilab.storage.lock import locked
from emilab.storage.result import Result
from emilab.study.outputs import files_of

FORMAT_1 = Path(__file__).parents[1] / "compatibility" / "format-1"
#: Each command that writes the folder "out", and a file that it writes there.
COMMANDS = {
    "run": (["run", "test-stand", "--out", "out"], "targets.csv"),
    "invert": (["invert", str(FORMAT_1 / "sounding.h5"), "--out", "out"], "targets.csv"),
    "score": (["score", str(FORMAT_1 / "dataset.h5"), "answers.csv", "--out", "out"], "marked_samples.csv"),
    "examples": (["examples", "out"], "test-stand.toml"),
    "check": (["check", "emilab:invert", "--out", "out"], None),
}
WRITING = [name for name, (_, file) in COMMANDS.items() if file]
OUT = Path("out")
posix = pytest.mark.skipif(os.name != "posix", reason="needs flock")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EMILAB_RENDERER", "matplotlib")
    Path("answers.csv").write_text("sample,x,y,z\n0,0,0,-0.3\n")


@pytest.fixture
def refusal(monkeypatch, capsys):
    """The message of a command that must stop before its work."""

    def never(*_, **__):
        pytest.fail("the work began")

    monkeypatch.setattr("emilab.study.inversion.invert", never)
    monkeypatch.setattr("emilab.inversion.from_file.invert_file", never)
    monkeypatch.setattr("emilab.study.dataset.scoring.score_answers", never)
    monkeypatch.setattr("emilab.testing.check.check_inversion", never)

    def message(name, *flags):
        with pytest.raises(SystemExit, match="2"):
            main([*COMMANDS[name][0], *flags])
        return capsys.readouterr().err

    return message


def writers(**texts):
    return {name: lambda path, text=text: path.write_text(text) for name, text in texts.items()}


def contents(folder=OUT):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def hold_open(monkeypatch, name, *calls):
    """Deny these calls on a file, as Windows does while Excel has it."""
    for call in calls:

        def denied(path, *arguments, original=getattr(Path, call), **keywords):  # noqa: B008
            touched = [each.resolve() for each in (path, *arguments) if isinstance(each, Path)]
            if Path(name).resolve() in touched and "rb" not in (*arguments, *keywords.values()):
                raise PermissionError(errno.EACCES, "Permission denied")
            return original(path, *arguments, **keywords)

        monkeypatch.setattr(Path, call, denied)


@contextmanager
def other_process(code):
    """A process that has run `code`, and waits."""
    command = [sys.executable, "-c", f"{code}\nprint(flush=True); input()"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline()
            yield
        finally:
            process.kill()


def small(count=2):
    return em.DatasetStudy("temtads-2x2", count, tiers={"easy": "easy"})


@pytest.fixture
def no_card(monkeypatch):
    monkeypatch.setattr(Result, "save", lambda _, folder, **__: write_folder(folder, writers(card="1")))


@pytest.mark.parametrize("name", COMMANDS)
def test_a_folder_in_use_is_refused_before_the_work(name, refusal):
    with locked(OUT):
        assert "another run is writing into out" in refusal(name)
    assert not OUT.exists()


@pytest.mark.parametrize("name", COMMANDS)
def test_a_folder_that_takes_no_file_is_refused_before_the_work(name, refusal, monkeypatch):
    def read_only(path, flags, *rest, original=os.open, **keywords):
        if flags & os.O_RDWR and "out" in Path(path).parts[-2:]:
            raise OSError(errno.EROFS, "")
        return original(path, flags, *rest, **keywords)

    monkeypatch.setattr(os, "open", read_only)
    assert "cannot write into out: read-only file system" in refusal(name)


@pytest.mark.parametrize("earlier_run", [False, True])
@pytest.mark.parametrize("name", WRITING)
def test_the_users_file_is_refused_before_the_work(name, earlier_run, refusal):
    write_folder(OUT, writers(**{COMMANDS[name][1] if earlier_run else "other": "emilab's"}))
    (OUT / COMMANDS[name][1]).write_text("mine")
    before, message = contents(), refusal(name)
    assert COMMANDS[name][1] in message and "--overwrite" in message and contents() == before


@pytest.mark.parametrize("call", ["open", "replace"])
@pytest.mark.parametrize("name", WRITING)
def test_a_file_that_is_open_elsewhere_is_named_before_the_work(name, call, refusal, monkeypatch):
    write_folder(OUT, writers(**{COMMANDS[name][1]: "emilab's"}))
    before = contents()
    hold_open(monkeypatch, OUT / COMMANDS[name][1], call)
    assert f"{COMMANDS[name][1]}: it is open in another program" in refusal(name, "--overwrite")
    assert contents() == before


@pytest.mark.parametrize("name", WRITING)
def test_overwrite_sets_the_users_file_aside(name, capsys):
    arguments, path = COMMANDS[name][0], OUT / COMMANDS[name][1]
    first, second = (path.with_stem(f"{path.stem}.kept-{number}") for number in (1, 2))
    OUT.mkdir()
    first.write_text("older")
    path.write_text("mine")
    with pytest.raises(SystemExit, match="0"):
        main([*arguments, "--overwrite"])
    assert (first.read_text(), second.read_text()) == ("older", "mine") and path.read_text() != "mine"
    assert f"is kept as {second.name}" in capsys.readouterr().err
    if name != "examples":
        expected = files_of("score" if name == "score" else "inversion")
        assert contents().keys() - {first.name, second.name, ".emilab-files.json"} <= set(expected)


def test_save_takes_the_lock_and_overwrite():
    result = em.score_answers(FORMAT_1 / "dataset.h5", "answers.csv")
    with locked(OUT), pytest.raises(em.InputError, match="another run"):
        result.save(OUT)
    Path("report.html").write_text("mine")
    with pytest.warns(UserWarning, match="kept as"):
        result.save(".", overwrite=True)
    assert Path("report.kept-1.html").read_text() == "mine"


@pytest.mark.parametrize("error", [PermissionError(errno.EACCES, ""), KeyboardInterrupt()])
def test_whichever_move_fails_the_folder_is_as_it_was(error, monkeypatch):
    write_folder(OUT, writers(a="old", b="old", stale="old"))
    (OUT / "b").write_text("mine")
    before, original = contents(), Path.replace

    def replace(source, target):
        texts = {path.read_text() for path in OUT.glob("[!.]*")}
        assert not {"old", "new"} <= texts, "a kill now would leave two runs mixed"
        if source != target and next(moves) == failing:
            raise error
        return original(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    for failing in range(8):  # noqa: B007 (four files leave, and four arrive)
        moves = count()
        with pytest.raises((em.InputError, KeyboardInterrupt)), claimed(OUT, overwrite=True):
            write_folder(OUT, writers(a="new", b="new", c="new"))
        assert contents() == before


@pytest.mark.parametrize("name", ["a.csv", "a.h5"])
def test_a_single_file_that_is_open_elsewhere_is_named(name, monkeypatch):
    sounding = em.Sounding.load(FORMAT_1 / "sounding.h5")
    sounding.save(name)
    hold_open(monkeypatch, name, "replace")
    with pytest.raises(em.InputError, match=f"{name}: it is open in another program"):
        sounding.save(name)
    assert contents(Path()).keys() == {name, "answers.csv"}


@posix
def test_a_locked_data_set_is_not_called_damaged(no_card):
    result = small().run(1, folder=OUT)
    uses = [
        lambda: em.open_dataset(OUT),
        lambda: small().run(1, folder=OUT),
        lambda: small(3).run(1, folder=OUT, overwrite=True),
        lambda: result.save("elsewhere"),
        lambda: em.blind_copy(FORMAT_1 / "dataset.h5", result.path),
        lambda: em.Sounding.load(FORMAT_1 / "sounding.h5").save(result.path),
    ]
    with other_process("import h5py; file = h5py.File('out/dataset.h5', 'r+')"):
        before = contents()
        for use in uses:
            with pytest.raises(em.InputError, match=r"dataset\.h5: it is open in another program") as refused:
                use()
            assert "damaged" not in str(refused.value) and "remove" not in str(refused.value)
        assert contents() == before


def test_overwrite_removes_a_data_set_only_if_it_is_unedited(no_card):
    small().run(1, folder=OUT)
    small(3).run(1, folder=OUT, overwrite=True)
    assert not list(OUT.glob("*kept*"))
    with h5py.File(OUT / "dataset.h5", "r+") as file:
        file["data"][0] = 0
    edited = (OUT / "dataset.h5").read_bytes()
    with pytest.warns(UserWarning, match="kept as"):
        small().run(1, folder=OUT, overwrite=True)
    assert (OUT / "dataset.kept-1.h5").read_bytes() == edited


def test_a_data_set_that_cannot_fit_is_refused_at_the_start(no_card, monkeypatch):
    result = small(20).run(1, folder=OUT)
    before, size, usage = contents(), result.path.stat().st_size, shutil.disk_usage(".")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=size // 2))
    with monkeypatch.context() as patch:
        patch.setattr(em.DatasetStudy, "sample", lambda *_: pytest.fail("the work began"))
        for use in (
            lambda: small(20).run(1),
            lambda: small(20).run(1, folder="new"),
            lambda: small(40).run(1, folder=OUT, overwrite=True),
            lambda: result.save("new"),
            lambda: em.blind_copy(OUT, "blind.h5"),
        ):
            with pytest.raises(em.InputError, match=r"needs [\d.]+ MB, and its disk has space for"):
                use()
        small(20).run(1, folder=OUT)  # it is there already
    assert contents() == before and contents(Path()).keys() == {"out", "answers.csv"}
    small(25).run(1, folder=OUT, overwrite=True)  # it fits in the old one's place


@posix
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_works(code, tmp_path, monkeypatch):
    """The C library's flock is replaced, since HDF5 calls that itself."""
    if sys.platform != "linux" or not (compiler := shutil.which("cc")):
        pytest.skip("needs a C compiler and LD_PRELOAD")
    Path("a.c").write_text(f"#include <errno.h>\nint flock(int f, int o) {{ errno = {code}; return -1; }}")
    subprocess.run([compiler, "-shared", "-fPIC", "a.c", "-o", "a.so"], check=True)
    monkeypatch.setenv("LD_PRELOAD", str(tmp_path / "a.so"))
    shutil.copy(FORMAT_1 / "dataset.h5", ".")
    start = "import emilab as em; from emilab.storage.folder import write_folder, locked\n"
    script = start + (
        "with em.open_dataset('.') as one, em.open_dataset('.') as two:\n"
        "    write_folder('out', {'a.h5': one.sounding(0).save})\n"
        "    assert em.Sounding.load('out/a.h5') == two.sounding(0)"
    )

    def errors():
        return subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=False
        ).stderr

    with other_process(start + "lock = locked('out'); lock.__enter__()"):
        assert "another run is writing" in (message := errors()) and "If that run was killed" in message
    assert errors() == ""  # the holder was killed
    assert contents().keys() == {"a.h5", ".emilab-files.json"}
