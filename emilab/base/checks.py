"""Argument checks. Each returns a clean copy or raises an `InputError` that names the argument."""

import reprlib
from collections.abc import Iterable
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError

T = TypeVar("T")


def numbers(name: str, value: Any, *, allow_complex: bool = False) -> Values:
    """A C-ordered float (or complex) copy of any shape. NaN passes, and masked entries become NaN."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers in rows of equal length") from None
    if array.dtype.kind not in ("iufc" if allow_complex else "iuf"):
        kind = "numbers" if allow_complex else "real numbers"
        raise InputError(f"{name} must be {kind}, not {reprlib.repr(value)}")
    array = np.array(array, dtype=complex if array.dtype.kind == "c" else float, order="C")
    if np.ma.is_masked(value):
        array[np.ma.getmaskarray(value)] = np.nan
    return array


def floats(name: str, value: Any, shape: tuple[Any, ...] | None = None) -> Floats:
    """A finite float copy. In `shape`, None is any length and a leading ... is any leading axes."""
    array = numbers(name, value)
    if shape is not None and not _fits(array.shape, shape):
        wanted = ", ".join("..." if n is ... else "n" if n is None else str(n) for n in shape)
        expected = f"have shape ({wanted}{',' * (len(shape) == 1)})" if shape else "be a single number"
        raise InputError(f"{name} must {expected}, not shape {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds NaN or infinity")
    return array


def _fits(actual: tuple[int, ...], wanted: tuple[Any, ...]) -> bool:
    if wanted[:1] == (...,):
        wanted = wanted[1:]
        actual = actual[-len(wanted) :]
    return len(actual) == len(wanted) and all(w in (None, a) for a, w in zip(actual, wanted, strict=True))


def number(name: str, value: Any) -> float:
    """One finite number."""
    return float(floats(name, value, ()))


def positive(name: str, value: Any) -> float:
    """One number above zero."""
    return float(all_positive(name, floats(name, value, ())))


def non_negative(name: str, value: Any) -> float:
    """One number, zero or above."""
    return float(all_positive(name, floats(name, value, ()), or_zero=True))


def all_positive(name: str, array: Floats, *, or_zero: bool = False) -> Floats:
    """`array` itself, once every entry is known to be above zero."""
    if (array < 0 if or_zero else array <= 0).any():
        raise InputError(f"{name} must be {'zero or ' * or_zero}positive, not {np.nanmin(array):g}")
    return array


def series(name: str, value: Any) -> Floats:
    """One or more finite numbers, shape (n,)."""
    array = floats(name, np.atleast_1d(numbers(name, value)), (None,))
    if not array.size:
        raise InputError(f"{name} must not be empty")
    return array


def count(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """A whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {reprlib.repr(value)}")
    if int(value) < least:
        raise InputError(f"{name} must be at least {least}, not {value}")
    if most is not None and int(value) > most:
        raise InputError(f"{name} must be at most {most:,}, not {value}")
    return int(value)


def counts(name: str, values: Any, least: int = 1, most: int | None = None) -> tuple[int, ...]:
    """A list of whole numbers, each from `least` to `most`."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list of whole numbers, not {reprlib.repr(values)}")
    return tuple(count(name, value, least, most) for value in values)


def flag(name: str, value: Any) -> bool:
    """True or False, and nothing that merely looks so."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {reprlib.repr(value)}")
    return bool(value)


def direction(name: str, value: Any) -> Floats:
    """A unit vector (3,). One that is already of unit length keeps its bits, so copies compare equal."""
    vector = floats(name, value, (3,))
    if not vector.any():
        raise InputError(f"{name} must not be the zero vector")
    length = np.hypot.reduce(vector)
    return vector if abs(length - 1) < 1e-15 else vector / length


def instance(name: str, value: Any, kind: type[T]) -> T:
    """`value` itself, once it is known to be a `kind`."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not {reprlib.repr(value)}")
    return value


def instances(name: str, values: Any, kind: type[T], *, allow_empty: bool = False) -> tuple[T, ...]:
    """A tuple of `kind`, from one or several."""
    if isinstance(values, kind):
        return (values,)
    # A set has no order, and order gives channels and axes their meaning.
    if isinstance(values, str | set | frozenset) or not np.iterable(values):
        raise InputError(f"{name} must be a list of {kind.__name__} objects, not {reprlib.repr(values)}")
    items = tuple(instance(f"{name}[{i}]", value, kind) for i, value in enumerate(values))
    if not items and not allow_empty:
        raise InputError(f"{name} must hold at least one {kind.__name__}")
    return items


def generator(seed: Any) -> np.random.Generator:
    """The random generator for a `seed`: a whole number, several, or NumPy's own seed objects."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number, zero or above, not {reprlib.repr(seed)}") from None


def broadcastable(name: str, values: Values, shape: tuple[int, int, int]) -> None:
    """Refuse `values` unless they broadcast against data of `shape`."""
    if values.ndim > 3 or any(n not in (1, m) for n, m in zip(values.shape[::-1], shape[::-1], strict=False)):
        raise InputError(
            f"{name} must broadcast against (sites, channels, gates) = {shape}, not {values.shape}"
        )
