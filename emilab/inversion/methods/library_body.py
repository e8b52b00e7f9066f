"""Fitting only the pose of a known body, with its full response: the standardised excitation approach."""

import warnings
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError, InputWarning
from emilab.base.plugins import checked_plugins
from emilab.inversion.fit import Fit, FittedObject
from emilab.inversion.method import Method, MethodLike, checked_method, method_of
from emilab.inversion.methods.constrained import beside, checked_index, library_fit
from emilab.inversion.methods.pose_search import ANY_TURN, End, search
from emilab.inversion.problem import Problem
from emilab.kernels.descent import turned
from emilab.sensors.sampling import Sampling
from emilab.simulation.response import target_data
from emilab.targets.catalogue import catalogue_item
from emilab.targets.ports import Ports, Probe
from emilab.targets.target import Body, Target


def library_body_fit(
    fit: Fit, target: Target | str, index: int = 0, *, region: ArrayLike | None = None
) -> Fit:
    """`fit` with the object `index` replaced by `target`, a body or a catalogue name.

    Only the body's position and axis are fitted, with the forward model of `response="full"`. The other
    objects are held, as dipoles. The misfit tells whether it is that body, and `details["axis"]` is where
    its nose points. The target's own pose plays no part, and its `principal_sigma` is zero.
    """
    checked_index(checks.instance("fit", fit, Fit), index)
    body, sounding = _checked_body("target", target), fit.sounding
    body.check_overrides(sounding.array.sampling)
    principal = body.principal(sounding.array.sampling)
    order = np.argsort(-abs(principal).sum(axis=1), kind="stable")
    rest, along = beside(fit, index), int(order.argmin())
    alone = sounding.replace(data=sounding.data - rest)
    dipole = library_fit(Fit(alone, [fit.objects[index]]), principal, region=region)
    item, predicted = dipole.objects[0], dipole.predicted
    notes = [note for note in fit.notes if note.startswith("Left out")]  # the others were of another model
    if body.has_full_response:
        problem, axes = Problem(alone, region), np.roll(item.axes, -along, axis=1)
        # A dipole cannot tell the nose from the tail.
        ends = [_search(problem, body, item.position, axes * signs) for signs in ((1, 1, 1), (-1, -1, 1))]
        (_, position, _, covariance), axes = min(ends, key=lambda end: end[0].chi_squared)
        posed, is_close = _posed(problem, body, position, axes)
        predicted = posed.data(problem, position, axes)
        notes += ["The body is so close to a wire that its response may be off by over 1%."] * is_close
        axes = axes[:, order]
        axes[:, (along + 1) % 3] *= np.sign(np.linalg.det(axes))
        item = FittedObject(position, covariance, axes, item.principal, item.principal_sigma)
    objects = [*fit.objects[:index], item, *fit.objects[index + 1 :]]
    details = {key: value for key, value in fit.details.items() if key == "soil" or key.startswith("wild_")}
    details["axis"] = item.axes[:, along]
    return Fit(sounding, objects, predicted + rest, f"{fit.method}+library_body", notes, details)


def rank_library_bodies(
    fit: Fit, targets: Iterable[Target | str], index: int = 0, *, region: ArrayLike | None = None
) -> dict[str, Fit]:
    """The `library_body_fit` of each of `targets` by its name, the least misfit first.

    A body with no name is "item 1", "item 2" and so on, by its place in the list.
    """
    bodies = named_bodies("targets", targets)
    fits = {name: library_body_fit(fit, body, index, region=region) for name, body in bodies.items()}
    return dict(sorted(fits.items(), key=lambda pair: pair[1].misfit))


class LibraryBody(Method, kind="library_body"):
    """The fit of the method `start`, with the best of `targets` in place of the object that it suits best.

    A note names that body. `details["misfits"]` has the least misfit of each of `targets`, in their order.
    """

    def __init__(
        self, targets: Iterable[Target | str] | Target | str, start: MethodLike | None = None
    ) -> None:
        self.targets = listed("targets", targets)
        named_bodies("targets", self.targets)
        self.start = checked_method(start)

    def solve(
        self, problem: Problem, objects: int | None, max_objects: int, random: np.random.Generator
    ) -> Fit:
        start = method_of(self.start).solve(problem, objects, max_objects, random)
        if not start.objects:
            return start.replace(method=self.label)
        region, indices, fits = [problem.low, problem.high], range(len(start.objects)), {}
        for name, body in named_bodies("targets", self.targets).items():
            tried = [(library_body_fit(start, body, index, region=region), index) for index in indices]
            fits[name] = min(tried, key=lambda pair: pair[0].misfit)
        misfits = [fit.misfit for fit, _ in fits.values()]
        name = list(fits)[int(np.argmin(misfits))]
        fit, index = fits[name]
        notes = [*fit.notes, f"Object {index + 1} is fitted as {name}."]
        return fit.replace(method=self.label, notes=notes, details={**fit.details, "misfits": misfits})


def listed(name: str, targets: Iterable[Target | str] | Target | str) -> tuple[Target | str, ...]:
    """One target or several, as they were given."""
    return checked_plugins(name, targets, lambda target: _checked_body(name, target))


def named_bodies(name: str, targets: Iterable[Target | str] | Target | str) -> dict[str, Body]:
    """The bodies that `targets` stand for, by their names."""
    bodies: dict[str, Body] = {}
    for number, target in enumerate(listed(name, targets), 1):
        body = _checked_body(name, target)
        if (own := body.name or f"item {number}") in bodies:
            raise InputError(f"{name}: two are named {own!r}")
        bodies[own] = body
    return bodies


def _checked_body(name: str, target: Target | str) -> Body:
    body = catalogue_item(target) if isinstance(target, str) else target
    if not isinstance(body, Body):
        raise InputError(f"{name}: expected a single body or a catalogue name, not a {type(target).__name__}")
    return body


class _Posed(Body):
    """A body's ports at some pose, as a target. Moving it keeps the orders of its response fixed."""

    has_full_response = True

    def __init__(self, own: Ports) -> None:
        super().__init__()
        self.own = own

    def ports(self, sampling: Sampling, probe: Probe | None = None) -> Ports:
        return self.own

    def data(self, problem: Problem, position: Floats, axes: Floats) -> Values:
        """The data when the ports, which are in the body's own frame, are put at this pose."""
        moved = self.own._replace(points=position + self.own.points @ axes.T, weights=axes @ self.own.weights)
        sounding = problem.sounding
        data = target_data(problem.geometry, sounding.array.sampling, _Posed(moved), full=True)
        return data.reshape(sounding.data.shape)


def _posed(problem: Problem, body: Body, position: Floats, axes: Floats) -> tuple[_Posed, bool]:
    """The body in its own frame with the orders that this pose needs, and whether a wire is too close."""
    turn = axes @ body.axes.T
    probe = Probe(
        lambda points: turn.T @ problem.geometry.fields(position + (points - body.position) @ turn.T)
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        ports = body.ports(problem.sounding.array.sampling, probe)
    own = ports._replace(
        points=(ports.points - body.position) @ body.axes, weights=body.axes.T @ ports.weights
    )
    return _Posed(own), any(issubclass(each.category, InputWarning) for each in caught)


def _search(problem: Problem, body: Body, start: Floats, axes: Floats) -> tuple[End, Floats]:
    """The best pose near this one, with the body's axes there."""
    sounding, region = problem.sounding, problem.region
    if body.extent is not None:  # a large body at a shallow dipole's place would stand among the coils
        highest = region.ceiling - region.nearest / 2 - body.extent.reach(axes[2])
        start = np.array([*start[:2], min(start[2], highest)])
    posed, present = _posed(problem, body, start, axes)[0], ~np.isnan(sounding.data)
    data, sigma = sounding.data[present], sounding.sigma[present]

    def tilted(turns: Floats) -> Floats:
        return turned(axes[None], (axes[:, 1:] @ turns)[None])[0]

    def residual(position: Floats, turns: Floats) -> Floats:
        predicted = np.nan_to_num(posed.data(problem, position, tilted(turns))[present], copy=False)
        return ((data - predicted) / sigma).view(float)

    end = search(problem, residual, start, [ANY_TURN, ANY_TURN])
    return end, tilted(end.others)
