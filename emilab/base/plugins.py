"""Where users may give a built-in algorithm's name, an object with settings, or a function of their own."""

import inspect
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from importlib import import_module
from typing import Any, TypeVar

from emilab.base.errors import InputError, unknown_name
from emilab.base.model import KINDS

T = TypeVar("T")


def plugin_of(
    what: str, given: Any, base: type[T], wrap: Callable[[Any], T], package: str, names: Sequence[str]
) -> T:
    """The instance of `base` that `given` stands for. A function goes through `wrap`.

    Each of `names` is the kind of a class in the module of that name in `package`. None is the first.
    """
    if isinstance(given, base):
        return given
    if isinstance(given, type) and issubclass(given, base):
        return given()
    if callable(given):
        return wrap(given)
    if not isinstance(given, str | None):
        raise InputError(f"{what} must be a name, a {base.__name__} or a function, not {reprlib.repr(given)}")
    name = names[0] if given is None else given
    if name not in names:
        raise unknown_name(what, name, names)
    import_module(f"{package}.{name}")
    return KINDS[name]()  # type: ignore[return-value]


def checked_plugins(name: str, given: Any, check: Callable[[Any], object]) -> tuple[Any, ...]:
    """One or several, as they were given, once each has passed `check`."""
    if isinstance(given, set | frozenset | Mapping):
        raise InputError(f"{name} must be a list, since their order counts")
    items = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if not items:
        raise InputError(f"{name} must hold at least one")
    for item in items:
        check(item)
    return items


def function_name(function: Callable[..., Any]) -> str:
    """What reports call a user's function."""
    if isinstance(function, partial):
        return function_name(function.func)
    return str(getattr(function, "__name__", type(function).__name__))


def call_offering(function: Callable[..., Any], *arguments: Any, **offered: Any) -> Any:
    """Call with `arguments`, and with those of `offered` that the function has a parameter for."""
    try:
        wanted = set(inspect.signature(function).parameters)
    except ValueError:
        wanted = set()
    return function(*arguments, **{name: value for name, value in offered.items() if name in wanted})
