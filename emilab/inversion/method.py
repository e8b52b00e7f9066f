"""What every inversion method is, and how a name or a function becomes one."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.model import Model
from emilab.base.plugins import call_offering, function_name, plugin_of
from emilab.inversion.finish import at_positions
from emilab.inversion.fit import Fit
from emilab.inversion.problem import Problem

#: The built-in methods. Each is a `Method` of this `kind`, in the module of this name.
METHODS = (
    "default",
    "multistart",
    "gauss_newton",
    "onvms",
    "music",
    "dispersion",
    "residual_fit",
    "hap",
    "nsms",
    "particle_filter",
)
#: What ends the label of a method that runs as its paper has it.
PUBLISHED = " as published"


class Method(Model):
    """A way to invert, with its settings. A subclass names its `kind` and writes `solve`."""

    def __init__(self) -> None:
        pass

    @property
    def label(self) -> str:
        """What reports call the method."""
        return self.kind + PUBLISHED * bool(getattr(self, "published", False))

    def solve(
        self, problem: Problem, objects: int | None, max_objects: int, random: np.random.Generator
    ) -> Fit:
        """The fit with `objects` objects or, if that is None, with as many as there are, up to `max_objects`.

        A method that does not suit the sounding raises an `InputError` that says why.
        """
        raise TypeError("Method is a base class")

    def fit_at(self, problem: Problem, positions: ArrayLike) -> Fit:
        """The fit with objects held at `positions` (n, 3): their axes, polarizabilities and uncertainties."""
        name = f"the positions that {self.label} returned"
        points = checks.numbers(name, positions)
        points = checks.floats(name, points if points.size else np.empty((0, 3)), (None, 3))
        return at_positions(problem, points, self.label)


#: A name in METHODS, a `Method`, or a function from a `Sounding` to a `Fit` or to (n, 3) positions.
MethodLike = str | Method | Callable[..., Any]


class FunctionMethod(Method):
    """A user's function. It is also given `objects` and `seed`, if it has arguments of those names."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    @property
    def label(self) -> str:
        return function_name(self.function)

    def solve(
        self, problem: Problem, objects: int | None, max_objects: int, random: np.random.Generator
    ) -> Fit:
        count = {} if objects is None else {"objects": objects}
        answer = call_offering(self.function, problem.sounding, seed=int(random.integers(2**31)), **count)
        return answer if isinstance(answer, Fit) else self.fit_at(problem, answer)


def method_of(method: MethodLike | None) -> Method:
    """The `Method` that a name, a function or None stands for."""
    return plugin_of("method", method, Method, FunctionMethod, "emilab.inversion.methods", METHODS)


def checked_method(method: MethodLike | None) -> MethodLike | None:
    """`method` as it was given, once it is known to be one."""
    method_of(method)
    return method
