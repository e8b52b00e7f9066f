"""Finding a table's header, and each quantity's column in it."""

import csv
import re
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from typing import NamedTuple

from emilab.base.errors import InputError
from emilab.base.limits import MOST_COLUMNS
from emilab.tables.cells import COMMENTS, is_missing, readings
from emilab.tables.options import option
from emilab.tables.units import Units, apart_from_unit, key, unit_key

#: The header starts within this many lines that are not empty, and this many characters.
HEADER_LINES, HEADER_CHARACTERS = 1000, 1_000_000
_SEPARATORS = "\t;,| "
_LONGEST_NAME = 200
_BRACKETS = re.compile(r"[(\[](?!\d*[)\]])((?:[^()\[\]]|\([^()]*\))*)[)\]]$")
# Between spaces, a quoted text is one cell, a unit belongs to its name, and so does the 1 of "Ch 1".
_SPACED_NAME = re.compile(
    r'"([^"]*)"|((?:(?:ch|chan|channel|gate)\s{1,9}\d+\b|[^\s(\[])+(?:\s{0,9}[(\[][^()\[\]]{0,40}[)\]]\S*)?|\S+)',
    re.IGNORECASE,
)
# In aligned columns a name may hold single spaces.
_ALIGNED_NAME = re.compile(r'"([^"]*)"|(\S+(?: \S+)*)')


class Quantity(NamedTuple):
    """How a header may name one quantity.

    `names` are regular expressions for a name as `key` writes it, which one of the `units` may follow.
    The first that fits any column wins. A label is text, or a number that only tells rows apart.
    """

    names: Sequence[str] = ()
    units: Units | None = None
    is_label: bool = False


@dataclass(frozen=True)
class Layout:
    """The `quantities` that one kind of table may hold, and those that it must, such as "z or depth"."""

    quantities: Mapping[str, Quantity]
    required: Sequence[str]


@dataclass(frozen=True, repr=False)
class Header:
    """The cells of one `line`, counted from 1, taken as the names of columns.

    `chosen` is the option `columns`.
    """

    line: int
    separator: str
    names: list[str]
    is_comment: bool
    layout: Layout
    chosen: Mapping[str, Sequence[str]]

    @cached_property
    def keys(self) -> list[str]:
        """The names without any unit in brackets, as `key` writes them."""
        return [
            key(apart_from_unit(_BRACKETS.sub("", name[:_LONGEST_NAME]).rstrip())) or key(name)
            for name in self.names
        ]

    @cached_property
    def units(self) -> list[str]:
        """What stands in brackets after each name, or ""."""
        return [found[1] if (found := _BRACKETS.search(name[:_LONGEST_NAME])) else "" for name in self.names]

    @cached_property
    def candidates(self) -> dict[str, list[int]]:
        """The columns that may hold each quantity: the chosen ones, or those with its best name."""
        chosen = {
            quantity: [column for name in names for column in self._called(name)]
            for quantity, names in self.chosen.items()
        }
        taken = {column for columns in chosen.values() for column in columns}
        return {
            name: chosen[name] if name in chosen else self._spelt(quantity, taken)
            for name, quantity in self.layout.quantities.items()
        }

    @cached_property
    def absent(self) -> list[str]:
        """What is required or chosen, and has no column."""
        wanted = dict.fromkeys([*self.layout.required, *self.chosen])
        return [need for need in wanted if not any(self.candidates[name] for name in need.split(" or "))]

    @cached_property
    def numeric(self) -> list[int]:
        """The columns of the required quantities that are numbers."""
        names = [name for need in self.layout.required for name in need.split(" or ")]
        numbers = [name for name in names if not self.layout.quantities[name].is_label]
        return [column for name in numbers for column in self.candidates[name][:1]]

    def _called(self, name: str) -> list[int]:
        """The columns with a name, a number from 1, a pattern such as "Ch*", or a list of these."""
        name = name.strip()
        for found in (
            [column for column, own in enumerate(self.names) if own == name],
            [column for column, own in enumerate(self.keys) if own == key(name)] * ("*" not in name),
            [int(name) - 1] if re.fullmatch(r"[1-9]\d{0,8}", name) and int(name) <= len(self.names) else [],
            [column for column, own in enumerate(self.names) if fnmatchcase(own.lower(), name.lower())],
        ):
            if found:
                return found
        parts = [self._called(part) for part in name.split(",")] if "," in name else []
        return [column for part in parts for column in part] if all(parts) else []

    def _spelt(self, quantity: Quantity, taken: set[int]) -> list[int]:
        endings = {"", *(quantity.units.sizes if quantity.units else ())}
        for name in quantity.names:
            matches = map(re.compile(rf"(?:{name})(?:_(?:in_)?(?P<unit>.+))?").fullmatch, self.keys)
            found = [
                c for c, match in enumerate(matches) if match and unit_key(match["unit"] or "") in endings
            ]
            if found := [column for column in found if column not in taken]:
                return found
        return []


def find_header(path: str, lines: list[str], layout: Layout, chosen: Mapping[str, Sequence[str]]) -> Header:
    """The line that names the required columns. A title may name them too, so the rows below decide."""
    headers: list[Header] = []
    nearest = None
    for number, line in opening_lines(lines):
        if fitting := [header for header in headers if is_row(line, header)]:
            return max(fitting, key=lambda header: (not header.is_comment, header.line))
        for header in readings_of(number, line, layout, chosen):
            if len(header.names) > MOST_COLUMNS:
                raise InputError(f"{path}, line {number}: more than the limit of {MOST_COLUMNS:,} columns")
            if header.absent:
                nearest = min(nearest or header, header, key=_remoteness)
            elif len(headers) < 20 and not any(
                (other.names, other.separator) == (header.names, header.separator) for other in headers
            ):
                headers.append(header)
    if headers:
        return max(headers, key=lambda header: (not header.is_comment, header.separator != " ", -header.line))
    if nearest is None:
        raise InputError(f"{path} {'has no header row' if any(map(str.strip, lines)) else 'is empty'}")
    lacking = [
        f"{need} ({', '.join(map(repr, chosen[need]))})" if need in chosen else need
        for need in nearest.absent
    ]
    if len(nearest.names) == 1 and re.fullmatch(r'"[^"]*[,;\t][^"]*"', lines[nearest.line - 1].strip()):
        raise InputError(
            f"{path}, line {nearest.line}: the whole row is one quoted cell. "
            "Split it into columns in the spreadsheet, and save it again"
        )
    if not any(name[:1].isalpha() for name in nearest.names[1:]) and not chosen:
        raise InputError(
            f"{path} has no header row with a column for {' and for '.join(layout.required)}: "
            "add a first line that names the columns"
        )
    raise InputError(
        f"{path} has no header row with a column for {' and for '.join(lacking)}; line {nearest.line} reads "
        f"{lines[nearest.line - 1][:80]!r}. If that is the header, name the column with "
        f"{option('columns', 'NAME', nearest.absent[0].split(' or ')[0])}"
    )


def opening_lines(lines: list[str]) -> Iterator[tuple[int, str]]:
    """The lines that may hold the header, with their numbers from 1."""
    count = characters = 0
    for number, line in enumerate(lines, 1):
        if count > HEADER_LINES or characters > HEADER_CHARACTERS:
            return
        if line.strip():
            yield number, line
            count, characters = count + 1, characters + len(line)


def readings_of(number: int, line: str, layout: Layout, chosen: Mapping[str, Sequence[str]]) -> list[Header]:
    """A line as a header, under each separator that could make it one."""
    splits = [(own, header_cells(line, own)) for own in _SEPARATORS if own in line or own == " "]
    if "  " in line.strip() and (aligned := header_cells(line, " ", _ALIGNED_NAME)) != splits[-1][1]:
        splits.append((" ", aligned))
    headers = (Header(number, own, names, is_comment(line, own), layout, chosen) for own, names in splits)
    # Columns that are chosen by their numbers would make a header of any row.
    return [own for own in headers if not (chosen and any(readings(own.names[c]) for c in own.numeric))]


def header_cells(line: str, separator: str, spaced: re.Pattern[str] = _SPACED_NAME) -> list[str]:
    """The cells of a line of names or units, without a comment's mark or empty cells at the end.

    `spaced` finds a cell, quoted or bare, where spaces separate.
    """
    if is_comment(line, separator) and not re.match(rf"\s*#\s*[{_SEPARATORS[:-1]}]", line):
        line = line.lstrip().lstrip(COMMENTS.replace(separator, ""))
    if separator == " ":
        cells = [quoted or bare for quoted, bare in spaced.findall(line.replace("\t", "  "))]
    else:
        cells = [cell.strip() for cell in split(line, separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def split(line: str, separator: str) -> list[str]:
    """The cells of one line. They may have spaces around them."""
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    try:
        return next(csv_rows([line], separator))
    except csv.Error:  # a cell too long to be a name or a number
        return [line]


def csv_rows(lines: Sequence[str], separator: str) -> Iterator[list[str]]:
    """The standard reader, with any run of white space as one where spaces separate."""
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def is_comment(line: str, separator: str) -> bool:
    """Whether a line or its first cell starts with a comment's mark."""
    return line.lstrip().startswith(tuple(COMMENTS.replace(separator, "")))


def shown(text: str) -> str:
    """A cell or a line for a message: quoted, and cut if long."""
    return repr(text) if len(text) <= 60 else reprlib.repr(text)


def is_row(line: str, header: Header) -> bool:
    """Whether a line has a header's width, and numbers where the header needs them."""
    if is_comment(line, header.separator):
        return False
    cells, width = split(line, header.separator), len(header.names)
    if len(cells) < width or any(map(str.strip, cells[width:])):
        return False
    values = [cells[column] for column in header.numeric if not is_missing(cells[column])]
    return bool(values) and all(map(readings, values))


def _remoteness(header: Header) -> tuple[int, int]:
    words = sum(name[:1].isalpha() for name in header.names)
    return len(header.absent), -words * (header.separator != " ")
