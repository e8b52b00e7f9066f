"""The rule for a subclass's overrides: each is honoured, or refused with the way to do it.

A fast path that does the work of a method without calling it says so with one of these checks.
"""

from functools import cached_property
from typing import Any

import numpy as np

from emilab.base.errors import InputError

#: Two routes to one value agree this well, relative to each number and to the greatest of them.
_RELATIVE, _ROUNDING = 1e-7, 1e-12


def overrides(model: object, base: type, name: str) -> bool:
    """Whether the model's class has another member `name` than `base` has."""
    return getattr(type(model), name) is not getattr(base, name)


def refusal(model: object, name: str, remedy: str) -> InputError:
    """The error for an override that cannot be honoured. `remedy` says why, and what to do."""
    return InputError(f"{type(model).__name__} overrides `{name}`, but {remedy}")


def check_override(model: object, base: type, name: str, *arguments: Any, remedy: str) -> None:
    """Refuse an override of `base`'s method or property that gives another value for these `arguments`.

    One that only logs its calls, or reaches the same numbers by another route, loses nothing and passes.
    """
    if not overrides(model, base, name):
        return
    inherited = getattr(base, name)
    if callable(inherited):
        expected, given = inherited(model, *arguments), getattr(model, name)(*arguments)
    else:
        getter = inherited.func if isinstance(inherited, cached_property) else inherited.fget
        expected, given = getter(model), getattr(model, name)
    if not _same(given, expected):
        raise refusal(model, name, remedy)


def _same(given: Any, expected: Any) -> bool:
    if isinstance(expected, tuple):
        return len(given) == len(expected) and all(map(_same, given, expected))
    if hasattr(expected, "as_matrix"):
        return _same(given.as_matrix(), expected.as_matrix())
    if not isinstance(expected, np.ndarray):
        return bool(given == expected)
    rounding = _ROUNDING * np.nanmax(abs(expected), initial=0)
    try:
        return np.allclose(given, expected, _RELATIVE, rounding, equal_nan=True)
    except (TypeError, ValueError):  # not numbers, or of another shape
        return False
