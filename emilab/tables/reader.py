"""The one reader of delimited text tables."""

from collections.abc import Callable, Mapping
from itertools import islice
from typing import Any

from emilab.base.errors import InputError, warn
from emilab.base.limits import MOST_LINE_CHARACTERS, MOST_LINES, MOST_TABLE_BYTES
from emilab.storage.atomic import PathLike, as_path
from emilab.storage.hdf5 import is_hdf5
from emilab.storage.text import GARBLED, decode
from emilab.tables.header import (
    HEADER_LINES,
    Header,
    Layout,
    find_header,
    is_row,
    opening_lines,
    readings_of,
    shown,
)
from emilab.tables.options import checked_options, option
from emilab.tables.rows import Rows
from emilab.tables.table import Table

_CELLS_IN_A_BLOCK = 10_000


def read_table(path: PathLike, layout: Layout, options: Mapping[str, Any]) -> Table:
    """Read a table whose header names the columns that `layout` requires. See `TableOptions`.

    Tabs, semicolons, commas, bars or spaces may separate cells. Whatever stands above the header is
    skipped, and so are empty rows, titles, comments, rulers, totals and repeats of the header. A comment or
    total with a full set of values gives a warning. But where the first column holds labels, such a row
    is kept: "#4 rebar" and "Total" may be names, and "# " starts a comment.
    """
    options = checked_options(options, layout.quantities)
    for name in (name for name in options["units"] if not layout.quantities[name].units):
        raise InputError(f"units: {name} takes no unit")
    lines, guessed = _lines(path, options["encoding"])
    header = find_header(str(path), lines, layout, options["columns"])
    rows = Rows(str(path), lines, header, units_given=bool(options["units"]))
    # One text for each column takes a tenth of the memory of a text for each cell.
    width, blocks, remaining = len(header.names), [], iter(rows)
    while block := list(islice(remaining, _CELLS_IN_A_BLOCK // width + 16)):
        blocks.append(["\n".join(map(str.strip, column)) for column in zip(*block, strict=True)])
    if rows.skipped:
        first, *more = rows.skipped
        others = f", as were {len(more)} more, up to line {more[-1]}" if more else ""
        warn(
            f"{path}, line {first}: {shown(lines[first - 1])} holds values "
            f"but was skipped as a comment or a total{others}"
        )
    if not blocks:
        raise InputError(f"{path} has no rows under its header on line {header.line}")
    table = Table(
        path=str(path),
        header=header,
        stated_units=rows.units,
        columns=["\n".join(parts) for parts in zip(*blocks, strict=True)],
        line_numbers=rows.line_numbers,
        sections=rows.sections,
        preamble=lines[: rows.line_numbers[0] - 1],
        decimal=options["decimal"],
        given_units=options["units"],
    )
    if guessed:
        _warn_if_garbled(table)
    return table


def is_table(path: PathLike, options: Mapping[str, Any]) -> bool:
    """Whether a file is to be read as a table and not as HDF5, to which no `options` apply."""
    if not is_hdf5(path) and as_path(path).suffix.lower() not in (".h5", ".hdf5"):
        return True
    for name in (name for name, value in options.items() if value is not None):
        raise InputError(f"{name} applies to tables, and {path} is an HDF5 file")
    return False


def has_header(path: PathLike, layout: Layout, encoding: str | None, test: Callable[[Header], bool]) -> bool:
    """Whether some opening line of a file is a header that passes `test` and has a row to match."""
    lines, _ = _lines(path, checked_options({"encoding": encoding}, ())["encoding"])
    opening = list(opening_lines(lines))
    headers = (header for number, line in opening for header in readings_of(number, line, layout, {}))
    return any(
        is_row(line, header)
        for header in islice(filter(test, headers), 20)
        for line in lines[header.line : header.line + HEADER_LINES]
    )


def _lines(path: PathLike, encoding: str | None) -> tuple[list[str], bool]:
    text, guessed = decode(path, MOST_TABLE_BYTES, encoding)
    if text.count("\n") > MOST_LINES:
        raise InputError(f"{path} has more than the limit of {MOST_LINES:,} lines")
    lines = text.split("\n")
    if len(longest := max(lines, key=len)) > MOST_LINE_CHARACTERS:
        raise InputError(
            f"{path}, line {lines.index(longest) + 1}: "
            f"longer than the limit of {MOST_LINE_CHARACTERS:,} characters"
        )
    return lines, guessed


def _warn_if_garbled(table: Table) -> None:
    for column, (name, cells) in enumerate(zip(table.names, table.columns, strict=True)):
        if GARBLED.search(name):
            place, text = f"{table.path}, line {table.header.line}, column {column + 1}", name
        elif found := GARBLED.search(cells):
            row = cells.count("\n", 0, found.start())
            place, text = table.where(row, column), table.cells(column)[row]
        else:
            continue
        warn(
            f"{place}: {shown(text)} looks garbled. The file is not UTF-8 and was read as Windows Western "
            f"text: name its code page, as in {option('encoding', 'cp1251')}"
        )
        return
