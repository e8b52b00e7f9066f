"""What every inversion method is, and how a name or a function becomes one."""

import inspect
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from emilab.base import checks
from emilab.base.errors import InputError, unknown_name
from emilab.base.model import KINDS, Model
from emilab.inversion.finish import at_positions
from emilab.inversion.fit import Fit
from emilab.inversion.problem import Problem

#: The built-in methods. Each is a `Method` of this `kind`, in the module of this name.
METHODS = ("default", "multistart", "gauss_newton", "onvms", "music", "dispersion", "residual_fit")


class Method(Model):
    """A way to invert, with its settings. A subclass names its `kind` and writes `solve`."""

    def __init__(self) -> None:
        pass

    @property
    def label(self) -> str:
        """What reports call the method."""
        return self.kind

    def solve(self, problem: Problem, objects: int | None, most: int, random: np.random.Generator) -> Fit:
        """The fit with `objects` objects or, if that is None, with as many as there are, up to `most`.

        A method that does not suit the sounding raises an `InputError` that says why.
        """
        raise TypeError("Method is a base class")


#: A name in METHODS, a `Method`, or a function from a `Sounding` to a `Fit` or to (n, 3) positions.
MethodLike = str | Method | Callable[..., Any]


class FunctionMethod(Method):
    """A user's function. It is also given `objects` and `seed`, if it has arguments of those names."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    @property
    def label(self) -> str:
        return str(getattr(self.function, "__name__", type(self.function).__name__))

    def solve(self, problem: Problem, objects: int | None, most: int, random: np.random.Generator) -> Fit:
        offered = {"objects": objects, "seed": int(random.integers(2**31))}
        try:
            wanted = inspect.signature(self.function).parameters
        except ValueError:
            wanted = {}  # type: ignore[assignment]
        answer = self.function(
            problem.sounding, **{k: v for k, v in offered.items() if k in wanted and v is not None}
        )
        if isinstance(answer, Fit):
            return answer
        name = f"the positions that {self.label} returned"
        positions = checks.numbers(name, answer)
        return at_positions(
            problem,
            checks.floats(name, positions if positions.size else np.empty((0, 3)), (None, 3)),
            self.label,
        )


def method_of(method: MethodLike | None) -> Method:
    """The `Method` that a name, a function or None stands for."""
    if isinstance(method, Method):
        return method
    if isinstance(method, type) and issubclass(method, Method):
        return method()
    if callable(method):
        return FunctionMethod(method)
    if not isinstance(method, str | None):
        raise InputError(f"method must be a name or a function, not {method!r}")
    name = "default" if method is None else method
    if name not in METHODS:
        raise unknown_name("method", name, METHODS)
    import_module(f"emilab.inversion.{name}")
    return checks.instance("method", KINDS[name](), Method)


def checked_method(method: MethodLike | None) -> MethodLike | None:
    """`method` as it was given, once it is known to be one."""
    method_of(method)
    return method
