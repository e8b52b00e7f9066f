"""The lines of a table, from a text file or from the sheet of a workbook that holds it."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from emilab.base.errors import InputError, unknown_name, warn
from emilab.base.limits import MOST_LINE_CHARACTERS, MOST_LINES, MOST_TABLE_BYTES
from emilab.storage.atomic import PathLike
from emilab.storage.text import decode
from emilab.tables.header import Layout
from emilab.tables.header_search import HEADER_LINES, find_header
from emilab.tables.lines import Lines
from emilab.tables.options import option
from emilab.tables.workbook import is_workbook, sheet_names, sheet_text


class Source(NamedTuple):
    """`lines`, the `place` that messages name for them, and whether their encoding is a guess."""

    place: str
    lines: Lines
    guessed: bool = False


def openings(path: PathLike, options: Mapping[str, Any]) -> Iterator[Source]:
    """A text file, or the start of each sheet that may be meant: enough to tell what table it holds."""
    if not is_workbook(path):
        yield _text_file(path, options)
        return
    for name in _sheets(path, options["sheet"]):
        yield _sheet(path, name, 2 * HEADER_LINES)


def source_of(path: PathLike, layout: Layout, options: Mapping[str, Any]) -> Source:
    """A text file, or the chosen sheet, or the first that is shown and has the header of `layout`."""
    if not is_workbook(path):
        return _text_file(path, options)
    names = _sheets(path, options["sheet"])
    if len(names) == 1:
        return _sheet(path, names[0])
    fitting, faults = [], []
    for name in names:
        place, lines, _ = _sheet(path, name, 2 * HEADER_LINES)
        try:
            find_header(place, lines, layout, options["columns"])
            fitting.append(name)
        except InputError as error:
            faults.append((-len(lines.text(0, len(lines))), str(error)))
    if not fitting:
        raise InputError(
            f"{min(faults)[1]}. None of the sheets {', '.join(map(repr, names))} holds the table"
        )
    if len(fitting) > 1:
        warn(
            f"{path}: only the sheet {fitting[0]!r} is read, though the columns are also in "
            f"{', '.join(map(repr, fitting[1:]))}; put another first, or give {option('sheet', fitting[1])}"
        )
    return _sheet(path, fitting[0])


def _sheets(path: PathLike, chosen: str | None) -> list[str]:
    """The sheet with the `chosen` name or number, or else all that are shown."""
    is_shown = sheet_names(path)
    if not (names := list(is_shown)):
        raise InputError(f"{path} has no sheet with cells")
    if chosen is None:
        return [name for name in names if is_shown[name]] or names
    known = {str(number): name for number, name in enumerate(names, 1)}
    known |= {name.strip().casefold(): name for name in names}
    if (found := known.get(chosen.strip().casefold())) is None:
        raise InputError(f"{path}: {unknown_name('sheet', chosen, names)}")
    return [found]


def _sheet(path: PathLike, name: str, most_rows: int = MOST_LINES + 2) -> Source:
    place = f"{path}, sheet {name!r}"
    return Source(place, _lines(place, sheet_text(path, name, most_rows)))


def _text_file(path: PathLike, options: Mapping[str, Any]) -> Source:
    if options["sheet"] is not None:
        raise InputError(f"{option('sheet', options['sheet'])} applies to workbooks, and {path} is not one")
    text, guessed = decode(path, MOST_TABLE_BYTES, options["encoding"])
    return Source(str(path), _lines(str(path), text), guessed)


def _lines(place: str, text: str) -> Lines:
    if text.count("\n") > MOST_LINES:
        raise InputError(f"{place} has more than the limit of {MOST_LINES:,} lines")
    lines = Lines(text)
    if len(lines[longest := lines.longest()]) > MOST_LINE_CHARACTERS:
        raise InputError(
            f"{place}, line {longest + 1}: longer than the limit of {MOST_LINE_CHARACTERS:,} characters"
        )
    return lines
