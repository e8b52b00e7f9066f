"""The one reader of delimited text tables."""

import csv
import re
import reprlib
import unicodedata
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from emilab.base.arrays import Floats
from emilab.base.errors import InputError, InputWarning
from emilab.storage.atomic import PathLike
from emilab.storage.cells import decimal_marks, is_missing, readings
from emilab.storage.text import read_text

_SEPARATORS = ("\t", ";", ",", "|", " ")
_COMMENTS = "#/%!"
_UNIT = re.compile(r"\s*[(\[]([^()\[\]]*[^()\[\]\d][^()\[\]]*)[)\]]$")
#: Geosoft's XYZ files name each survey line in a row of its own.
_SECTION = re.compile(r"(?:line|tie)\s+[^\s,;|]+", re.IGNORECASE)
_SUMMARY = re.compile(r"(?:sub|grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)
_HEADER_SEARCH = 1000


@dataclass(frozen=True, repr=False)
class Table:
    """The cells of a table as text, with the line of the file that each row came from.

    `names` are the header's cells and `units` what the header, or a row under it, gives for each.
    `sections` holds, for each row, the last "Line 12" heading above it, or "".
    """

    path: str
    separator: str
    names: list[str]
    units: list[str]
    rows: list[list[str]]
    line_numbers: list[int]
    sections: list[str]

    def __repr__(self) -> str:
        return f"Table({self.path!r}, {len(self.rows)} rows, {len(self.names)} columns)"

    @cached_property
    def keys(self) -> list[str]:
        """The names in the form that `key` gives."""
        return [key(name) for name in self.names]

    def find(self, spellings: Sequence[str]) -> int | None:
        """The column with the first of `spellings`, as `key` writes them, that the header has."""
        for spelling in spellings:
            found = [column for column, name in enumerate(self.keys) if name == spelling]
            if len(found) > 1:
                raise InputError(
                    f"{self.path}: columns {found[0] + 1} and {found[1] + 1} are both named "
                    f"{self.names[found[0]]!r}: rename or remove one"
                )
            if found:
                return found[0]
        return None

    def text(self, column: int) -> list[str]:
        """One column's cells."""
        return [row[column] for row in self.rows]

    def numbers(self, column: int) -> Floats:
        """One column's values (rows,), with NaN where a value is missing."""
        cells = self.text(column)
        if self._decimal == "." and "_" not in "".join(cells):
            with suppress(ValueError):
                values = np.array(cells, dtype=float)
                if not np.isinf(values).any():
                    return values
        return np.array([self._number(row, column) for row in range(len(cells))])

    def where(self, row: int, column: int) -> str:
        """A cell's place, for a message."""
        return f"{self.path}, line {self.line_numbers[row]}, column {self.names[column] or column + 1!r}"

    @cached_property
    def _decimal(self) -> str | None:
        """The table's decimal mark, or None where its cells leave that open."""
        if not any("," in cell for row in self.rows for cell in row):
            return "."
        marks = decimal_marks(chain.from_iterable(self.rows))
        if not marks and self.separator == ";":
            return ","
        return marks.pop() if len(marks) == 1 else None

    def _number(self, row: int, column: int) -> float:
        cell = self.rows[row][column]
        if is_missing(cell):
            return np.nan
        found = readings(cell)
        if self._decimal in found:
            return found[self._decimal]
        values = set(found.values())
        if len(values) == 1:
            return values.pop()
        if not values:
            raise InputError(f"{self.where(row, column)}: {reprlib.repr(cell)} is not a finite number")
        raise InputError(
            f"{self.where(row, column)}: {cell!r} may mean {found['.']:g} or {found[',']:g}; "
            "save the table with one decimal mark and no thousands separators"
        )


def key(name: str) -> str:
    """A header cell without its unit, in lower case, with "_" between words and numbers: "ch_1"."""
    name = unicodedata.normalize("NFKC", _UNIT.sub("", name.strip()) or name).casefold()
    return "_".join(re.findall(r"\d+(?:\.\d+)?|[^\W\d_]+", name))


def read_table(
    path: PathLike, required: Mapping[str, Collection[str]], labels: Collection[str] = ()
) -> Table:
    """Read a table whose header has each `required` column under one of its spellings (see `key`).

    Tabs, semicolons, commas, bars or spaces may separate cells. Whatever stands above the header is
    skipped, and so are empty rows, comments, rulers, totals and repeats of the header. A comment or total
    with a full set of values gives a warning. But a first column with one of the spellings `labels` holds
    free text, and such a row is kept: "#4 rebar" and "Total" are names, and "# " starts a comment.
    """
    lines = read_text(path).split("\n")
    start, separator, names = _find_header(path, lines, required)
    units = [match[1].strip() if (match := _UNIT.search(name)) else "" for name in names]
    rows: list[list[str]] = []
    numbers, sections, section = [], [], ""
    labelled, skipped = key(names[0]) in labels, []
    for number, cells in _records(path, lines, start + 1, separator, len(names)):
        filled = [cell for cell in cells if cell]
        if not filled or cells[: len(names)] == names:
            continue
        if _is_remark(cells, len(names)):
            if not _has_values(cells, len(names)):
                continue
            if not labelled or not cells[0].split()[0].strip(_COMMENTS):
                skipped.append(number)
                continue
        if len(filled) <= 2 < len(names) and _SECTION.fullmatch(" ".join(filled)):
            section = " ".join(filled)
            continue
        if len(cells) < len(names) or any(cells[len(names) :]):
            raise InputError(
                f"{path}, line {number}: {len(cells)} cell{'s' * (len(cells) != 1)} where the header "
                f"on line {start + 1} has {len(names)}: {reprlib.repr(lines[number - 1])}"
            )
        if not rows and not any(map(readings, filled)) and not any(map(is_missing, filled[1:])):
            units = [unit or cell.strip("()[] ") for unit, cell in zip(units, cells, strict=False)]
            continue
        rows.append(cells[: len(names)])
        numbers.append(number)
        sections.append(section)
    if skipped:
        more = f", as were {len(skipped) - 1} more, up to line {skipped[-1]}" * (len(skipped) > 1)
        warnings.warn(
            f"{path}, line {skipped[0]}: {reprlib.repr(lines[skipped[0] - 1])} holds values "
            f"but was skipped as a comment or a total{more}",
            InputWarning,
            stacklevel=2,
        )
    if not rows:
        raise InputError(f"{path} has no rows under its header on line {start + 1}")
    return Table(str(path), separator, names, units, rows, numbers, sections)


def _find_header(
    path: PathLike, lines: list[str], required: Mapping[str, Collection[str]]
) -> tuple[int, str, list[str]]:
    """The header's index in `lines`, its separator and its cells."""
    header, nearest = None, None
    for index, line in enumerate(lines[:_HEADER_SEARCH]):
        for separator in _SEPARATORS:
            try:
                cells = _header_cells(line, separator)
            except csv.Error:
                continue
            numeric = sum(bool(readings(cell)) for cell in cells)
            if header and separator == header[1] and 2 * numeric >= len(header[2]):
                return header
            keys = set(map(key, cells))
            absent = [name for name, spellings in required.items() if keys.isdisjoint(spellings)]
            if not absent:
                # A title may mention the columns too, so the header is the last such line above the numbers.
                if not header or not _is_comment(line) or len(cells) >= len(header[2]):
                    header = index, separator, cells
                break
            if line.strip() and (nearest is None or len(absent) < len(nearest[1])):
                nearest = index, absent
    if header:
        return header
    if nearest is None:
        raise InputError(f"{path} is empty")
    index, absent = nearest
    raise InputError(
        f"{path} has no header row with a column for {' and for '.join(absent)}; "
        f"line {index + 1} reads {lines[index][:80]!r}"
    )


def _header_cells(line: str, separator: str) -> list[str]:
    cells: list[str] = []
    for cell in next(_reader([line.lstrip(_COMMENTS)], separator), []):
        if separator == " " and cells and _UNIT.fullmatch(cell):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell.strip())
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _reader(lines: Sequence[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _records(
    path: PathLike, lines: list[str], start: int, separator: str, width: int
) -> Iterator[tuple[int, list[str]]]:
    """Each record from `lines[start]` on, with the number of its first line. Quoted cells may span lines."""
    while start < len(lines):
        end = start + 1
        if '"' in lines[start] and not _is_comment(lines[start]):
            while _quote_is_open(lines[start:end], separator):
                end += 1
                # With the separators of two rows, a whole row would vanish into one cell.
                if end > len(lines) or "".join(lines[start:end]).count(separator) >= 2 * (width - 1):
                    raise InputError(f"{path}, line {start + 1}: a quotation mark is never closed")
        try:
            cells = next(_reader([" ".join(lines[start:end])], separator), [])
        except csv.Error as error:
            raise InputError(f"{path}, line {start + 1}: {error}") from None
        yield start + 1, [cell.strip() for cell in cells]
        start = end


def _quote_is_open(lines: list[str], separator: str) -> bool:
    """Whether a reader would run on past these lines into the next."""
    with suppress(csv.Error):
        return len(list(_reader([" ".join(lines), "next"], separator))) == 1
    return False


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(tuple(_COMMENTS))


def _has_values(cells: list[str], width: int) -> bool:
    """Whether a row is as wide as the header, and holds a number in two cells or in its only other one."""
    return len(cells) >= width and sum(bool(readings(cell)) for cell in cells[1:]) >= (2 if width > 2 else 1)


def _is_remark(cells: list[str], width: int) -> bool:
    """Whether a row is a comment, a ruler or a total. A full row that starts "#3" or "#N/A" is none."""
    if _is_comment(cells[0]):
        return not (len(cells) == width and re.fullmatch(r"#(\d{1,4}|N/A)", cells[0]))
    return not "".join(cells).strip("-=_+:` ") or bool(_SUMMARY.fullmatch(cells[0]))
