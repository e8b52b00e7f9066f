"""The options that settle what a table leaves open, and how messages name them."""

import reprlib
import shlex
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from typing import Any, TypedDict

from emilab.base.errors import InputError, unknown_name

_FLAG_PREFIX: ContextVar[str | None] = ContextVar("flag_prefix", default=None)


class TableOptions(TypedDict, total=False):
    """What every reader of a table takes as keywords."""

    #: The name of a code page, such as "cp1251".
    encoding: str | None
    #: The decimal mark, "." or ",", of numbers that can be read with either.
    decimal: str | None
    #: For a quantity such as "x", its column's name in the header, or its number from 1.
    columns: Mapping[str, str | int | Sequence[str | int]] | None
    #: For a quantity, its unit. This overrides what the file states.
    units: Mapping[str, str] | None
    #: In a workbook, the sheet's name, or its number from 1.
    sheet: str | int | None


@contextmanager
def naming_flags(prefix: str = "--") -> Iterator[None]:
    """Within the block, messages name the options as flags of the command line."""
    token = _FLAG_PREFIX.set(prefix)
    try:
        yield
    finally:
        _FLAG_PREFIX.reset(token)


def option(name: str, value: str | int, quantity: str | None = None) -> str:
    """An option as its user would type it: `units={'x': 'ft'}` in Python, `--units x=ft` in a shell."""
    if (prefix := _FLAG_PREFIX.get()) is None:
        return f"{name}={value if quantity is None else {quantity: value}!r}"
    text = str(value) if quantity is None else f"{quantity}={value}"
    return f"{prefix}{name} {shlex.quote(text) if quantity or text.isalnum() else repr(text)}"


def checked_options(options: Mapping[str, Any], quantities: Collection[str]) -> dict[str, Any]:
    """All the options, with `columns` and `units` as dicts whose keys are among `quantities`."""
    for name in options.keys() - TableOptions.__annotations__.keys():
        raise unknown_name("option", name, TableOptions.__annotations__)
    encoding, decimal = options.get("encoding"), options.get("decimal")
    if decimal is not None and not (isinstance(decimal, str) and decimal in (".", ",")):
        raise InputError(f"decimal must be '.' or ',', not {reprlib.repr(decimal)}")
    try:
        if encoding is not None:
            b"\0\0\0\0".decode(encoding)
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"unknown encoding {reprlib.repr(encoding)}: name one such as utf-8, cp1250, cp1251 or gbk"
        ) from None
    columns, units = (_by_quantity(name, options.get(name), quantities) for name in ("columns", "units"))
    for quantity, unit in units.items():
        if not isinstance(unit, str):
            raise InputError(f"units: the unit of {quantity} must be text, not {reprlib.repr(unit)}")
    for quantity, given in columns.items():
        names = given if isinstance(given, list | tuple) else [given]
        if not names or not all(isinstance(name, str | Integral) for name in names):
            raise InputError(
                f"columns: {quantity} needs a column's name or number, not {reprlib.repr(given)}"
            )
        columns[quantity] = list(map(str, names))
    sheet = options.get("sheet")
    if not isinstance(sheet, str | Integral | None):
        raise InputError(f"sheet must be a sheet's name or number, not {reprlib.repr(sheet)}")
    sheet = None if sheet is None else str(sheet)
    return {"encoding": encoding, "decimal": decimal, "columns": columns, "units": units, "sheet": sheet}


def _by_quantity(name: str, given: Any, quantities: Collection[str]) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{name} must be a dict with keys such as {next(iter(quantities))!r}")
    known = {quantity.lower(): quantity for quantity in quantities}
    for quantity in given:
        if str(quantity).lower() not in known:
            raise InputError(f"{name}: {unknown_name('quantity', quantity, quantities)}")
    return {known[quantity.lower()]: value for quantity, value in given.items()}
