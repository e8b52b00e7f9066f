"""A table that has been read: its columns by quantity, as text or as numbers in SI units."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from emilab.base.arrays import Floats
from emilab.base.errors import InputError
from emilab.tables.cells import MISSING, UNCALCULATED, is_missing, proves, readings, unescaped
from emilab.tables.header import Header, shown
from emilab.tables.lines import pieces
from emilab.tables.options import option
from emilab.tables.units import Units, unit_key


@dataclass(frozen=True, repr=False)
class Table:
    """The cells of a table, with the line of the file that each row came from."""

    path: str
    header: Header
    #: What the header, or a row under it, gives as each column's unit.
    stated_units: list[str]
    #: Each column's cells, a line each.
    columns: list[str]
    line_numbers: Sequence[int]
    #: For each row, the last heading such as "Line 12" above it, or "".
    sections: list[str]
    #: The lines above the first row.
    preamble: list[str]
    #: The options `decimal` and `units`.
    decimal: str | None
    given_units: Mapping[str, str]

    def __len__(self) -> int:
        return len(self.line_numbers)

    def __repr__(self) -> str:
        return f"Table({self.path!r}, {len(self)} rows, {len(self.names)} columns)"

    @property
    def names(self) -> list[str]:
        """The header's cells."""
        return self.header.names

    def has(self, quantity: str) -> bool:
        """Whether some column holds a quantity of the layout."""
        return bool(self.header.candidates[quantity])

    def column(self, quantity: str) -> int:
        """The one column that holds a quantity. Of several with the same cells, the first."""
        found = self.header.candidates[quantity]
        if not found:
            raise InputError(
                f"{self.where_in_header()}: there is no column for {quantity}; "
                f"name it with {option('columns', 'NAME', quantity)}"
            )
        if rivals := [column for column in found if self.columns[column] != self.columns[found[0]]]:
            first, second = found[0], rivals[0]
            choices = (
                option("columns", self.names[c] if self.names.count(self.names[c]) == 1 else c + 1, quantity)
                for c in (first, second)
            )
            raise InputError(
                f"{self.where_in_header()}: columns {first + 1} and {second + 1}, {self.names[first]!r} and "
                f"{self.names[second]!r}, could both be {quantity}; choose with {' or '.join(choices)}"
            )
        return found[0]

    def others(self, used: Iterable[int]) -> list[int]:
        """The columns that have a name and are not among those `used`."""
        used = set(used)
        return [column for column, name in enumerate(self.header.keys) if name and column not in used]

    def cells(self, column: int) -> list[str]:
        """One column's cells as the file has them."""
        return self.columns[column].split("\n")

    def labels(self, quantity: str) -> list[str]:
        """A quantity's cells as names. A blank takes the one above it, as under a sheet's merged cell."""
        self._check_calculated(self.column(quantity))
        cells, last = self.cells(self.column(quantity)), ""
        tidy = {cell: unicodedata.normalize("NFC", " ".join(unescaped(cell).split())) for cell in set(cells)}
        return [last := tidy[cell] or last for cell in cells]

    def numbers(self, column: int) -> Floats:
        """One column's values (rows,) in its own unit, with NaN where a value is missing."""
        self._check_calculated(column)
        text, mark, parts, row = self.columns[column], self._decimal_mark(column), [], 0
        for piece in pieces(text):
            if (values := _plain_numbers(piece, mark)) is None:
                cells = enumerate(piece.split("\n"), row)
                values = np.array([self._number(cell, mark, own, column) for own, cell in cells])
            parts.append(values)
            row += len(values)
        return np.concatenate(parts)

    def unit(self, quantity: str, units: Units | None = None) -> str:
        """A quantity's unit as `unit_key` writes it, or "" where none is stated.

        `units` narrows those that the layout allows.
        """
        column = self.column(quantity)
        units = units or self.header.layout.quantities[quantity].units
        assert units is not None
        written = self.given_units.get(quantity) or self.stated_unit(column, units)
        if unit_key(written) not in ("", *units.sizes):
            raise InputError(
                f"{self.where_in_header(column)}: the unit {shown(written)} is none of "
                f"{', '.join(units.usual)}; state the right one, as in "
                f"{option('units', units.usual[0], quantity)}"
            )
        return unit_key(written)

    def stated_unit(self, column: int, units: Units) -> str:
        """The unit that the file writes for a column, if need be as the end of its name: "x_ft"."""
        words = self.header.keys[column].split("_")
        endings = ("_".join(words[start:]) for start in range(1, len(words)))
        if unit_key(self.stated_units[column]):
            return self.stated_units[column]
        return next((ending for ending in endings if unit_key(ending) in units.sizes), "")

    def values(
        self, quantity: str, units: Units | None = None, *, like: str | None = None, complete: bool = False
    ) -> Floats:
        """A quantity's values (rows,) in SI units. Unless they must be `complete`, NaN where missing.

        If it states no unit, it has that of the quantity that it is `like`.
        """
        column = self.column(quantity)
        values = self.numbers(column)
        if units := units or self.header.layout.quantities[quantity].units:
            unit = self.unit(quantity, units) or self.unit(like or quantity, units)
            with np.errstate(over="ignore"):
                values *= units.sizes.get(unit, 1.0)
            self.refuse(np.isinf(values), column, "is too large")
        if complete and np.isnan(values).any():
            raise InputError(f"{self.where(int(np.isnan(values).argmax()), column)}: the value is missing")
        return values

    def refuse(self, wrong: NDArray[np.bool_], column: int, why: str) -> None:
        """Raise the error for the first cell of a column that is `wrong` (rows,), if any is."""
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(f"{self.where(row, column)}: {shown(self.cells(column)[row])} {why}")

    def where(self, row: int, column: int) -> str:
        """A cell's place, for a message."""
        return f"{self.path}, line {self.line_numbers[row]}, column {self._called(column)}"

    def where_in_header(self, column: int | None = None) -> str:
        """The place of the header, or of one of its cells, for a message."""
        place = f"{self.path}, line {self.header.line}"
        return place if column is None else f"{place}, column {self._called(column)}"

    def _check_calculated(self, column: int) -> None:
        if "=" in (text := self.columns[column]) and (found := text.find(UNCALCULATED)) >= 0:
            place = self.where(text.count("\n", 0, found), column)
            raise InputError(
                f"{place}: the formula has no stored result. Open the workbook in a spreadsheet and save it"
            )

    def _called(self, column: int) -> str:
        return shown(self.names[column]) if self.names[column] else str(column + 1)

    def _decimal_mark(self, column: int) -> str | None:
        """The mark to read "1,234" or "1.234" with in this column, or None where the table leaves it open.

        Only the column's own cells can show that a mark groups thousands.
        """
        text = self.columns[column]
        if self.decimal is not None:
            return self.decimal
        if "," not in text and not self._proved[","]:
            return "."
        own = [mark for mark in ".," if mark in text and proves(mark, self.cells(column))]
        if own or "." in text:
            return own[0] if len(own) == 1 else None
        is_usual = self._proved[","] or self.header.separator == ";"
        return "," if is_usual and not self._proved["."] else None

    @cached_property
    def _proved(self) -> dict[str, bool]:
        """For each decimal mark, whether some cell of the table shows it to be in use."""
        with_commas = [text for text in self.columns if "," in text]
        # Without a comma anywhere, the point needs no proof.
        texts = {",": with_commas, ".": [text for text in self.columns if with_commas and "." in text]}
        return {mark: any(proves(mark, text.split("\n")) for text in texts[mark]) for mark in texts}

    def _number(self, cell: str, mark: str | None, row: int, column: int) -> float:
        if is_missing(cell):
            return np.nan
        found = readings(cell)
        if mark in found:
            return found[mark]
        if len(values := set(found.values())) == 1:
            return values.pop()
        if not values:
            raise InputError(f"{self.where(row, column)}: {shown(cell)} is not a finite number")
        raise InputError(
            f"{self.where(row, column)}: {cell!r} may mean {found['.']:g} or {found[',']:g}; "
            f"give {option('decimal', '.')} for the first, or {option('decimal', ',')} for the second"
        )


def _plain_numbers(text: str, mark: str | None) -> Floats | None:
    """The values of cells, a line each, if all are missing or are plain numbers with this decimal mark."""
    if "_" in text or any(other in text for other in ".," if other != mark):
        return None
    cells = (text.replace(",", ".") if mark == "," else text).split("\n")
    for spelt in cells, ("nan" if cell in MISSING else cell for cell in cells):
        with suppress(ValueError):
            values = np.fromiter(map(float, spelt), float, len(cells))
            return None if np.isinf(values).any() else values
    return None
