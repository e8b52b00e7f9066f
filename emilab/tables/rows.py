"""Telling a table's rows of data from whatever else stands under its header."""

import re
from array import array
from itertools import repeat

from emilab.base.errors import InputError
from emilab.tables.cells import COMMENTS, is_missing, readings
from emilab.tables.header import Header, header_cells, readings_of, shown
from emilab.tables.lines import Lines
from emilab.tables.options import option
from emilab.tables.splitting import MOST_LINES_IN_A_CELL, is_comment, quote_is_open, split
from emilab.tables.units import is_unit

_CELLS_IN_A_BLOCK, _LEAST_ROWS_IN_A_BLOCK = 10_000, 32
#: Geosoft's XYZ files name each survey line in a row of its own.
_SECTION = re.compile(r"(line|tie|base|test|trend|special|random)(?:\s+|(?=\d))([^\s,;|]+)", re.IGNORECASE)
_TOTALS = {
    word + colon
    for word in ("total", "totals", "subtotal", "grand total", "sum", "mean", "average")
    for colon in ("", ":")
}
_COUNT_OF_ROWS = re.compile(r"\W*\d+ (?:data )?(?:record|row|line|reading|point|sample)s\b", re.IGNORECASE)
_SPACED_UNIT = re.compile(r'"([^"]*)"|([(\[][^()\[\]]{0,40}[)\]]|\S+)')
_SPACED_CELL = re.compile(r"\S+:\d\S* [AP]M\b|\S+")
_OPTIONAL_ENDING = re.compile(r"(?:note|comment|remark)s?")


class Rows:
    """The rows of data under a header. Taking their `columns` fills in the attributes."""

    def __init__(self, path: str, lines: Lines, header: Header, *, units_given: bool) -> None:
        self.path, self.lines, self.header, self.units_given = path, lines, header, units_given
        self.width, self.units = len(header.names), header.units
        self.line_numbers = array("q")
        self.sections: list[str] = []
        #: The lines that hold values but were taken for comments or totals.
        self.skipped: list[int] = []
        self._section = ""
        self._units_row: list[str] | None = None
        quantities = header.layout.quantities
        self._labels = {
            c for name, own in quantities.items() if own.is_label for c in header.candidates[name]
        }
        if header.line > 1 and not any(header.units):
            self._take_units_above(lines[header.line - 2])

    def columns(self) -> list[list[str]]:
        """Each column as some texts with a cell a line, which take a tenth of the memory of single cells."""
        columns: list[list[str]] = [[] for _ in range(self.width)]
        start = self.header.line + self.header.more_lines
        while start < len(self.lines):
            end = min(start + max(_CELLS_IN_A_BLOCK // self.width, _LEAST_ROWS_IN_A_BLOCK), len(self.lines))
            if not (block := self._plain_block(start, end)):
                block, end = self._block(start, end)
            for column, text in zip(columns, block, strict=False):
                column.append(text)
            start = end
        return columns

    def _plain_block(self, start: int, end: int) -> list[str]:
        """The columns of some lines, split all at once, if every one of them is plainly a row of data."""
        text, separator, width = self.lines.text(start, end), self.header.separator, self.width
        if '"' in text or "#" in text or width <= 2:
            return []
        if separator == " ":
            if set(map(len, map(str.split, text.split("\n")))) != {width}:
                return []
            cells = text.split()
        else:
            if set(map(str.count, text.split("\n"), repeat(separator))) != {width - 1}:
                return []
            cells = (text := text.replace("\n", separator)).split(separator)
            if " " in text or (separator != "\t" and "\t" in text) or not text.isascii():
                cells = list(map(str.strip, cells))
        ends = {cell[-1:] for cell in cells[self.header.numeric[-1] :: width]}
        if not all(map(str.isdigit, ends)) or any(map(_may_be_remark, set(cells[::width]))):
            return []
        self.line_numbers.extend(range(start + 1, end + 1))
        self.sections += [self._section] * (end - start)
        return ["\n".join(cells[column::width]) for column in range(width)]

    def _block(self, start: int, end: int) -> tuple[list[str], int]:
        """The columns of the data among some lines, and where they end: quoted cells may span lines."""
        probe, rows, first = self.header.numeric[-1], [], start
        lines, separator = self.lines.between(start, end), self.header.separator
        while start < end:
            number, line, start = start + 1, lines[start - first], start + 1
            if '"' in line and not is_comment(line, separator):
                line, start = self._record(number, line)
            cells = split(line, separator)
            # Most rows are plainly data, and looking closer at each would triple the time.
            if not (
                len(cells) == self.width > 2
                and cells[probe][-1:].isdigit()
                and "#" not in cells[-1]
                and not _may_be_remark(cells[0].strip())
            ):
                cells = self._data(number, [cell.strip() for cell in cells])
            if cells:
                self.line_numbers.append(number)
                self.sections.append(self._section)
                rows.append(cells)
        return ["\n".join(map(str.strip, column)) for column in zip(*rows, strict=True)], start

    def _record(self, number: int, line: str) -> tuple[str, int]:
        """A line with those that its quoted cells run into, and the number of the last."""
        separator, last = self.header.separator, number
        most = min(len(self.lines), number - 1 + MOST_LINES_IN_A_CELL + self.header.more_lines)
        while quote_is_open(line, separator):
            line, last = f"{line} {self.lines[last]}", last + 1
            # With the separators of two rows, a whole row would vanish into one cell.
            is_two_rows = line.count(separator) >= 2 * (self.width - 1)
            if is_two_rows or last > most:
                raise InputError(f"{self.path}, line {number}: a quotation mark is never closed")
        return line, last

    def _data(self, number: int, cells: list[str]) -> list[str]:
        """The row's cells, as many as the header's, or none if it holds no data."""
        line, width = self.lines[number - 1], self.width
        filled = [cell for cell in cells if cell]
        if not "".join(filled).strip("-=_+:`*/ "):
            return []
        if cells[:width] == self.header.names or self._takes_units(number, line):
            return []
        if self._is_remark(cells):
            if len(cells) < width or sum(bool(readings(cell)) for cell in cells[1:]) < min(2, width - 1):
                return []
            if not self._may_be_name(cells[0]):
                self.skipped.append(number)
                return []
        if len(filled) <= 2 < width and (section := _SECTION.fullmatch(" ".join(filled))):
            self._section = f"{section[1].capitalize()} {section[2]}"
            return []
        if self._is_title(line, cells, filled) or (len(filled) < width and _COUNT_OF_ROWS.match(line)):
            return []
        return self._fitted(number, cells)

    def _takes_units(self, number: int, line: str) -> bool:
        """Whether the line is a row of units, which stands above all data or repeats the one that does."""
        cells = [cell.strip("()[] ") for cell in header_cells(line, self.header.separator, _SPACED_UNIT)]
        if self.line_numbers or self._units_row is not None:
            return cells == self._units_row
        if not self._are_units(line, cells):
            return False
        self._units_row = cells
        if self.header.separator == " " and len(cells) < self.width:
            cells = self._placed(number, cells)
        units = ["" if is_missing(cell) or cell == "1" else cell for cell in cells] + [""] * self.width
        self.units = [own or unit for own, unit in zip(self.units, units, strict=False)]
        return True

    def _take_units_above(self, line: str) -> None:
        """Take the line over the header as its units, if it has nothing else where the numbers stand."""
        cells = [cell.strip("()[] ") for cell in header_cells(line, self.header.separator, _SPACED_UNIT)]
        if len(cells) == self.width and sum(map(is_unit, cells)) >= 2 and self._is_placed(cells):
            self.units = ["" if is_missing(cell) else cell for cell in cells]

    def _is_placed(self, cells: list[str]) -> bool:
        """Whether a full row has a unit or nothing in the column of each required number."""
        return all(is_unit(cells[column]) or is_missing(cells[column]) for column in self.header.numeric)

    def _are_units(self, line: str, cells: list[str]) -> bool:
        if len(cells) > self.width or any(readings(cell) and cell != "1" for cell in cells):
            return False
        words = [cell for c, cell in enumerate(cells) if not is_missing(cell) and c not in self._labels]
        known = sum(map(is_unit, words))
        # A comment or a short line may be prose, where "in" is no inch, and a 1 may be a datum.
        if is_comment(line, self.header.separator):
            is_placed = len(cells) == self.width and self._is_placed(cells)
            is_full = len(cells) >= self.width - len(self._labels)
            return known >= 2 and "in" not in words and (is_placed or (is_full and known == len(words)))
        if len(split(line, self.header.separator)) < self.width or "1" in cells or len(words) < 2:
            return 2 * known > len(words)
        return known > 0 or len(words) > 2

    def _placed(self, number: int, units: list[str]) -> list[str]:
        """Units for each column, from fewer between spaces: labels have none."""
        measured = [column for column in range(self.width) if column not in self._labels]
        if len(units) == len(measured):
            return [dict(zip(measured, units, strict=True)).get(column, "") for column in range(self.width)]
        if self.units_given:
            return []
        quantity = next(name for name, own in self.header.layout.quantities.items() if own.units)
        raise InputError(
            f"{self.path}, line {number}: {len(units)} units for {self.width} columns. Write - for a "
            f"column that has none, or state the units as in {option('units', 'UNIT', quantity)}"
        )

    def _is_remark(self, cells: list[str]) -> bool:
        """Whether a row is a comment or a total. A full row that starts "#3" or "#N/A" is neither."""
        if is_comment(cells[0], self.header.separator):
            return not (
                len(cells) == self.width and (re.fullmatch(r"#\d{1,4}", cells[0]) or is_missing(cells[0]))
            )
        return cells[0].lower() in _TOTALS

    def _may_be_name(self, cell: str) -> bool:
        is_name = 0 in self.header.candidates.get("name", ())
        return is_name and bool(cell.split()[0].strip(COMMENTS))

    def _is_title(self, line: str, cells: list[str], filled: list[str]) -> bool:
        """Whether a row is a few words, and not data that are damaged, a second header or other units."""
        if len(filled) == self.width or not filled[0].lstrip("*'\"<-= ")[:1].isalpha():
            return False
        if len(cells) >= self.width and self.header.separator != " ":
            return len(filled) <= 2 and not any(readings(cell) or is_unit(cell) for cell in filled)
        if sum(bool(readings(word)) for word in re.split(r"[\s,;|]+", line)) > 1:
            return False
        if any(not other.absent for other in readings_of(0, line, self.header.layout, self.header.chosen)):
            return False
        first = min(self.header.numeric)
        return first >= len(cells) or not readings(cells[first])

    def _fitted(self, number: int, cells: list[str]) -> list[str]:
        """A row of data without a comment at its end, and with an empty cell for a note that it lacks."""
        width = self.width
        if len(cells) >= width:
            value, mark, _ = cells[width - 1].partition("#")
            if mark and readings(value):
                return [*cells[: width - 1], value]
            if not any(cells[width:]) or is_comment(cells[width], self.header.separator):
                return cells[:width]
        elif all(map(_OPTIONAL_ENDING.fullmatch, self.header.keys[len(cells) :])):
            return cells + [""] * (width - len(cells))
        if self.header.separator == " ":
            line = self.lines[number - 1].strip()
            for parts in re.split(r"\s{2,}|\t", line), _SPACED_CELL.findall(line):
                if len(parts) == width:
                    return parts
            note = cells[width - 1 :]
            if _OPTIONAL_ENDING.fullmatch(self.header.keys[-1]) and note and not readings(note[0]):
                return [*cells[: width - 1], " ".join(note)]
        raise InputError(
            f"{self.path}, line {number}: {len(cells)} cell{'s' * (len(cells) != 1)} where the header "
            f"on line {self.header.line} has {width}: {shown(self.lines[number - 1])}"
        )


def _may_be_remark(first_cell: str) -> bool:
    return first_cell[:1] in COMMENTS or first_cell.lower() in _TOTALS
