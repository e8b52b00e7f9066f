"""The sheets of an .xlsx workbook, as the text that the reader of tables takes."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from emilab.base.errors import InputError, warn
from emilab.base.limits import MOST_LINES, MOST_TABLE_BYTES, check_size
from emilab.storage.atomic import PathLike, refusals, regular_file
from emilab.tables.cells import UNCALCULATED

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_REMEDY = "Save it from the spreadsheet as .xlsx or CSV"
#: A number that would read as well with its point between thousands.
_TWO_READINGS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_BREAKS = re.compile(r"(?:_x000[9AD]_|[\t\r\n])+")


def is_workbook(path: PathLike) -> bool:
    """Whether a file begins as an .xlsx workbook does, whatever its name. An older one is refused."""
    with refusals("read", path), regular_file(path, MOST_TABLE_BYTES).open("rb") as file:
        start = file.read(len(_ZIP))
    if start == _COMPOUND_FILE:
        raise InputError(
            f"{path} is a workbook in the old .xls format, or one with a password. {_REMEDY}, with none"
        )
    return start == _ZIP


def sheet_names(path: PathLike) -> dict[str, bool]:
    """The sheets that hold cells, in order, and whether each is shown."""
    with _opened(path, formulas=False) as book:
        return {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}


def sheet_text(path: PathLike, name: str, most_rows: int = MOST_LINES) -> str:
    """A sheet from its first column that holds anything: a line for each row, with tabs between cells."""
    rows: list[list[str]] = []
    formulas: dict[int, list[int]] = {}
    size = 0
    with _opened(path, formulas=True) as book:
        for row in _rows(book[name], most_rows):
            if columns := [column for column, cell in enumerate(row) if cell.data_type == "f"]:
                formulas[len(rows)] = columns
            cells = ["" if cell.value is None else _text(cell.value) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            rows.append(cells)
            size += sum(map(len, cells)) + len(cells)
            if size > MOST_TABLE_BYTES:
                check_size(f"{path}: the characters of sheet {name!r}", size, most=MOST_TABLE_BYTES)
    if formulas:
        _put_results(path, name, rows, formulas)
    first = min((next(c for c, cell in enumerate(row) if cell) for row in rows if any(row)), default=0)
    width = max(map(len, rows), default=0)
    check_size(f"{path}: the rows x columns of sheet {name!r}", sum(map(any, rows)), width - first)
    return "\n".join("\t".join(row[first:]) + "\t" * (width - len(row)) if any(row) else "" for row in rows)


def _put_results(path: PathLike, name: str, rows: list[list[str]], formulas: dict[int, list[int]]) -> None:
    """Replace each formula by the result that the spreadsheet stored with it."""
    results = []
    with _opened(path, formulas=False) as book:
        for index, row in enumerate(_rows(book[name], max(formulas) + 1)):
            for column in formulas.get(index, ()):
                value, is_text = row[column].value, row[column].data_type in ("s", "str")
                rows[index][column] = _text(value) if value is not None else "" if is_text else UNCALCULATED
                results.append(value)
    # Some programs that write formulas store 0 for each, and leave the sum to the spreadsheet.
    if len(results) > 1 and all(value == 0 for value in results):
        warn(
            f"{path}, sheet {name!r}: every formula's stored result is 0. If that is wrong, recalculate "
            "the workbook in a spreadsheet and save it"
        )


def _rows(sheet: Any, most: int) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs state a size that leaves rows out
    return (row for _, row in zip(range(most), sheet.iter_rows(), strict=False))


def _text(value: Any) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if _TWO_READINGS.fullmatch(text) else text
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    text = _BREAKS.sub(" ", str(value)).strip()
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


@contextmanager
def _opened(path: PathLike, *, formulas: bool) -> Iterator[Any]:
    """The workbook, with its `formulas` or their results. Whatever is wrong with it is an `InputError`."""
    import openpyxl

    with refusals("read", path):
        content = io.BytesIO(regular_file(path, MOST_TABLE_BYTES).read_bytes())
    try:
        parts = zipfile.ZipFile(content).infolist()
        if not any(re.search(r"workbook\d*\.xml$", part.filename) for part in parts):
            raise InputError(
                f"{path} is a zip archive, or a workbook that is not .xlsx. Unpack it, or s{_REMEDY[1:]}"
            )
        check_size(f"{path}: its unpacked bytes", sum(p.file_size for p in parts), most=MOST_TABLE_BYTES)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions that it drops
            book = openpyxl.load_workbook(content, read_only=True, data_only=not formulas, keep_links=False)
            with closing(book):
                yield book
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile, zlib, the XML parser and openpyxl each have their own
        raise InputError(f"{path} is a damaged workbook or zip archive ({error!s:.100}). {_REMEDY}") from None
