"""A table's header, and each quantity's column in it."""

import re
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from typing import NamedTuple

from emilab.tables.cells import COMMENTS, is_missing, readings
from emilab.tables.splitting import is_comment, split
from emilab.tables.units import Units, apart_from_unit, key, unit_key

SEPARATORS = "\t;,| "
LONGEST_NAME = 200
_WIDE_BRACKETS = str.maketrans("（）［］【】", "()[][]")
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

    `chosen` is the option `columns`. Names with line breaks in them run on for `more_lines`.
    """

    line: int
    separator: str
    names: list[str]
    is_comment: bool
    layout: Layout
    chosen: Mapping[str, Sequence[str]]
    more_lines: int = 0

    @cached_property
    def keys(self) -> list[str]:
        """The names without any unit in brackets, as `key` writes them."""
        return [
            key(apart_from_unit(_BRACKETS.sub("", _narrow(name)).rstrip())) or key(name)
            for name in self.names
        ]

    @cached_property
    def units(self) -> list[str]:
        """What stands in brackets after each name, or ""."""
        return [found[1] if (found := _BRACKETS.search(_narrow(name))) else "" for name in self.names]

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


def readings_of(number: int, line: str, layout: Layout, chosen: Mapping[str, Sequence[str]]) -> list[Header]:
    """A line as a header, under each separator that could make it one."""
    splits = [(own, header_cells(line, own)) for own in SEPARATORS if own in line or own == " "]
    if "  " in line.strip() and (aligned := header_cells(line, " ", _ALIGNED_NAME)) != splits[-1][1]:
        splits.append((" ", aligned))
    headers = (Header(number, own, names, is_comment(line, own), layout, chosen) for own, names in splits)
    # Columns that are chosen by their numbers would make a header of any row.
    return [own for own in headers if not (chosen and any(readings(own.names[c]) for c in own.numeric))]


def header_cells(line: str, separator: str, spaced: re.Pattern[str] = _SPACED_NAME) -> list[str]:
    """The cells of a line of names or units, without a comment's mark or empty cells at the end.

    `spaced` finds a cell, quoted or bare, where spaces separate.
    """
    if is_comment(line, separator) and not re.match(rf"\s*#\s*[{SEPARATORS[:-1]}]", line):
        line = line.lstrip().lstrip(COMMENTS.replace(separator, ""))
    if separator == " ":
        cells = [quoted or bare for quoted, bare in spaced.findall(line.replace("\t", "  "))]
    else:
        cells = [cell.strip() for cell in split(line, separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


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


def _narrow(name: str) -> str:
    return name[:LONGEST_NAME].translate(_WIDE_BRACKETS)
