"""The one reader of tables, in delimited text or in a workbook."""

from collections.abc import Callable, Mapping
from itertools import islice
from typing import Any

from emilab.base.errors import InputError, warn
from emilab.storage.atomic import PathLike, as_path
from emilab.storage.hdf5 import is_hdf5
from emilab.storage.text import GARBLED
from emilab.tables.header import Header, Layout, is_row, shown
from emilab.tables.header_search import HEADER_LINES, find_header, headers_at, opening_lines
from emilab.tables.options import checked_options, option
from emilab.tables.rows import Rows
from emilab.tables.source import openings, source_of
from emilab.tables.table import Table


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
    place, lines, guessed = source_of(path, layout, options)
    header = find_header(place, lines, layout, options["columns"])
    rows = Rows(place, lines, header, units_given=bool(options["units"]))
    columns = rows.columns()
    if rows.skipped:
        first, *more = rows.skipped
        others = f", as were {len(more)} more, up to line {more[-1]}" if more else ""
        warn(
            f"{place}, line {first}: {shown(lines[first - 1])} holds values "
            f"but was skipped as a comment or a total{others}"
        )
    if not rows.line_numbers:
        raise InputError(f"{place} has no rows under its header on line {header.line}")
    preamble = lines.between(0, rows.line_numbers[0] - 1)
    del lines, rows.lines  # so that no more than two copies of the text are held at once
    table = Table(
        path=place,
        header=header,
        stated_units=rows.units,
        columns=["\n".join(columns.pop()) for _ in header.names][::-1],
        line_numbers=rows.line_numbers,
        sections=rows.sections,
        preamble=preamble,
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


def has_header(
    path: PathLike, layout: Layout, options: Mapping[str, Any], test: Callable[[Header], bool]
) -> bool:
    """Whether some opening line of a file is a header that passes `test` and has a row to match."""
    given = {name: options.get(name) for name in ("encoding", "sheet")}
    for _, lines, _ in openings(path, checked_options(given, ())):
        headers = (own for number, _ in opening_lines(lines) for own in headers_at(number, lines, layout, {}))
        for header in islice(filter(test, headers), 20):
            start = header.line + header.more_lines
            if any(is_row(lines[row], header) for row in range(start, min(start + HEADER_LINES, len(lines)))):
                return True
    return False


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
