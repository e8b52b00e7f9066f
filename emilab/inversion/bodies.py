"""Objects with an extent: their least-squares problem, in which the higher terms have a Gaussian prior."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from emilab.base.arrays import Floats
from emilab.inversion.body_terms import AXIAL_CURVATURE, LENGTH_FACTOR, SECOND_ORDER, Terms
from emilab.inversion.problem import Objective, Problem, Trial
from emilab.kernels.bodies import body_columns, body_features

#: The span as a share of the distance from the coils: at first, at least, and at most.
FIRST_SPAN, _LEAST_SPAN, _MOST_SPAN = 0.15, 0.03, 0.45
#: A principal value may pass through zero where its higher terms do not. So their prior also holds these
#: shares of the object's whole size in that column, and in the strongest column of its block.
_OTHER_AXES, _OTHER_COLUMNS = 0.05, 0.01
#: The prior of the principal values themselves is this many times their size, so that it biases nothing.
_FLAT = 30
#: The prior width that switches a higher term off.
_OFF = 1e-6
#: A dipole that mends the misfit of a long body's tip lies within this share of its length from its axis.
_GIRTH = 1 / 3
#: Principal values that differ by less than this share are a ball's. Those of a 2:1 body differ by more.
_ROUND = 0.05
#: A descent ends when a step would gain this share of the misfit, or a few units of χ².
_TOLERANCE = 0.04
#: A fuze or a driving band decays unlike the rest of its body, so in some columns the higher terms are far
#: larger than usual. The prior is held as firmly as so many measured terms, widens by at most this factor in
#: variance, and does so only if some column asks for the last factor.
_FIRMNESS, _MOST_WIDENING, _SURPRISE = 4, 100, 2
#: A span is settled once the evidence would change it by less than this factor, or after so many rounds.
_SETTLED, _ROUNDS = 1.2, 4


class BodyObjective(Objective):
    """χ² and the prior, as a function of the poses of bodies with these `spans`; zero for a dipole.

    `principal` (columns, objects, 3) are estimates that scale the prior, and `widening` (columns, objects, 1)
    multiplies the variances of its higher terms.
    """

    def __init__(
        self, problem: Problem, terms: Terms, spans: Floats, principal: Floats, widening: Floats | None = None
    ) -> None:
        vars(self).update(vars(problem.compressed))
        self.terms, self.spans = terms, spans
        self.widening = np.ones((*principal.shape[:2], 1)) if widening is None else widening
        starts, squares = self.blocks.starts, np.square(principal)
        sizes = squares.sum(axis=2, keepdims=True) + 1e-300
        strongest = np.repeat(np.maximum.reduceat(sizes, starts[:-1]), np.diff(starts), axis=0)
        floor = _OTHER_AXES**2 * sizes + _OTHER_COLUMNS**2 * strongest
        own = np.stack([squares[..., 0], squares[..., 1:].mean(axis=2)], axis=2) + floor
        higher = (
            self.widening
            * own[..., terms.groups]
            * np.square(terms.widths * np.where(spans > 0, 1, _OFF)[:, None])
        )
        flat = np.repeat(_FLAT**2 * (sizes + floor), 3, axis=2)
        self.precisions = 1 / (np.concatenate([flat, higher], axis=2).reshape(len(flat), -1) + 1e-300)

    def design(self, positions: Floats, axes: Floats, *, slopes: bool = True) -> Floats:
        """Data per unit of each term, (objects, 1, terms, rows); with `slopes`, 7 parts."""
        offsets = self.spans[:, None, None] * (self.terms.points @ axes.mT)
        fields = self.geometry.fields((positions[:, None] + offsets).reshape(-1, 3), gradient=True)
        features = body_features(fields, np.array(axes, order="C"), offsets, self.terms.stencil)
        rows = self.geometry.transmitters, self.geometry.receivers
        return body_columns(features, self.terms.products, *rows, 7 if slopes else 1)

    def at(self, positions: Floats, axes: Floats | None = None, *, slopes: bool = True) -> Trial:
        assert axes is not None
        return self.projected(positions, axes, self.design(positions, axes, slopes=slopes), self.precisions)


class Bodies:
    """Fitted bodies: the `trial` of an `objective`. The first of each object's axes is that of its extent."""

    def __init__(self, problem: Problem, objective: BodyObjective, trial: Trial) -> None:
        assert trial.axes is not None
        self.problem, self.objective, self.trial = problem, objective, trial
        self.positions, self.axes, self.spans, self.size = (
            trial.positions,
            trial.axes,
            objective.spans,
            trial.size,
        )
        #: (columns, objects, terms).
        self.amounts = trial.unknowns.reshape(len(trial.unknowns), trial.size, -1)
        self.narrowing = trial.narrowing.reshape(self.amounts.shape)

    @classmethod
    def held(
        cls,
        problem: Problem,
        terms: Terms,
        positions: Floats,
        axes: Floats,
        spans: Floats,
        principal: Floats | None = None,
    ) -> "Bodies":
        """The best fit with these poses. Without an estimate of `principal`, dipoles give one."""
        if principal is None:
            dipoles = problem.compressed.at(positions, axes, slopes=False).unknowns
            principal = np.nan_to_num(dipoles).reshape(len(dipoles), -1, 3)
        objective = BodyObjective(problem, terms, spans, principal)
        return cls(problem, objective, objective.at(positions, axes))

    def changed(
        self, terms: Terms | None = None, spans: Floats | None = None, widening: Floats | None = None
    ) -> "Bodies":
        """The same poses with other `terms`, `spans` or `widening`, and the prior scaled anew."""
        objective = BodyObjective(
            self.problem,
            terms or self.objective.terms,
            self.spans if spans is None else spans,
            self.amounts[..., :3],
            self.objective.widening if widening is None else widening,
        )
        return Bodies(self.problem, objective, objective.at(self.positions, self.axes))

    def descended(self, steps: int) -> "Bodies":
        """The bodies after some `steps` towards their best poses."""
        trial = self.objective.descend_from(self.trial, tolerance=_TOLERANCE, steps=steps)
        return Bodies(self.problem, self.objective, trial)

    def settled(self) -> "Bodies":
        """The bodies at their best poses, with the spans that have the most evidence.

        That is where the second-order terms are as large as their prior expects of as many well-measured
        values (MacKay, 1992). Those terms grow as the square of the span.
        """
        bodies = self.descended(3)
        if not self.spans.any():
            return bodies.descended(8)
        for done in range(_ROUNDS):
            scores = np.square(bodies.amounts) * bodies.objective.precisions.reshape(bodies.amounts.shape)
            measured = -np.expm1(-2 * bodies.narrowing)
            found, expected = (
                part[..., 3:][..., SECOND_ORDER].sum(axis=(0, 2)) for part in (scores, measured)
            )
            factors = (((found + 0.5) / (expected + 0.5)) ** 0.25).clip(0.5, 2)
            distances = self.problem.region.distance(bodies.positions)
            spans = (bodies.spans * factors).clip(_LEAST_SPAN * distances, _MOST_SPAN * distances) * (
                self.spans > 0
            )
            change = abs(np.log((spans + 1e-9) / (bodies.spans + 1e-9))).max()
            is_steady = change < np.log(_SETTLED)
            found, expected = (
                part[..., 3:].sum(axis=2, keepdims=True) + _FIRMNESS for part in (scores, measured)
            )
            before = bodies.objective.widening
            widening = (before * found / expected).clip(1, _MOST_WIDENING) if done else before
            if done and is_steady and (widening < _SURPRISE * before).all():
                break
            bodies = bodies.changed(spans=spans, widening=widening).descended(8)
        return bodies

    @cached_property
    def design(self) -> Floats:
        """The objective's design at these poses, with its slopes."""
        return self.objective.design(self.positions, self.axes)

    @cached_property
    def extent(self) -> Floats:
        """What each object's higher terms add to the whitened data, (objects, columns, rows)."""
        unweighted = self.amounts[..., 3:].transpose(1, 0, 2) @ self.design[:, 0, 3:]
        return unweighted * self.objective.blocks.column_weights

    @cached_property
    def slopes(self) -> Floats:
        """The whitened data's derivatives by each object's pose, (objects, 6, columns, rows)."""
        unweighted = self.amounts.transpose(1, 0, 2)[:, None] @ self.design[:, 1:]
        return unweighted * self.objective.blocks.column_weights

    @cached_property
    def gain(self) -> float:
        """The χ² that the higher terms explain beyond what dipoles in the same places would."""
        if not self.spans.any():
            return 0.0
        return max(self.problem.compressed.at(self.positions, slopes=False).cost - self.trial.cost, 0)

    def shares(self, terms: list[int]) -> tuple[Floats, Floats]:
        """Weights (columns, objects, terms) whose sum with the `amounts` of these higher terms is their mean
        share of the 00 terms; and the share of each term that the data, and not the prior, have set."""
        own = 3 + np.array(terms)
        principal = np.stack([self.amounts[..., 0], self.amounts[..., 1:3].mean(axis=2)], axis=2)
        principal = principal[..., self.objective.terms.groups[terms]]
        measured = -np.expm1(-2 * self.narrowing[..., own])
        weights = principal * self.objective.precisions.reshape(self.amounts.shape)[..., own] * measured
        return weights / (np.sum(weights * principal, axis=(0, 2), keepdims=True) + 1e-300), measured

    @cached_property
    def lengths(self) -> Floats:
        """Each object's length as the prior has shrunk it, so near zero where the data do not show one."""
        if not self.spans.any():
            return self.spans
        ratios = self.shares([AXIAL_CURVATURE])[0][..., 0] * self.amounts[..., 3 + AXIAL_CURVATURE]
        return self.spans * np.sqrt(LENGTH_FACTOR * ratios.sum(axis=0).clip(0))

    @property
    def long_but_round(self) -> NDArray[np.bool_]:
        """Which objects have a length and yet a ball's polarizabilities, as two balls taken for one have."""
        principal = self.amounts[..., :3]
        uneven = np.linalg.norm(principal - principal.mean(axis=2, keepdims=True), axis=(0, 2))
        is_long = self.lengths > _MOST_SPAN * self.problem.region.distance(self.positions)
        return is_long & (uneven < _ROUND * np.linalg.norm(principal, axis=(0, 2)))

    @property
    def lacks_symmetry(self) -> bool:
        """Whether some object with an extent has two transverse values that clearly differ."""
        across = self.amounts[..., 1:3]
        uneven = np.linalg.norm(across[..., 0] - across[..., 1], axis=0)
        return bool(((uneven > 4 * _ROUND * np.linalg.norm(across, axis=(0, 2))) & (self.spans > 0)).any())

    @cached_property
    def overlapped(self) -> NDArray[np.bool_]:
        """Which objects lie inside a longer one, or right beside it."""
        lengths = self.lengths
        offsets = self.positions - self.positions[:, None]
        along = np.einsum("kji,ki->kj", offsets, self.axes[..., 0])
        beyond = (
            offsets
            - along.clip(-lengths[:, None] / 2, lengths[:, None] / 2)[..., None] * self.axes[:, None, :, 0]
        )
        inside = np.linalg.norm(beyond, axis=2) < _GIRTH * lengths[:, None]
        return (inside & (lengths[:, None] > lengths)).any(axis=0)

    def occam(self, variances: Floats | float = 1) -> float:
        """Twice ln of the Occam factor of all terms, if the noise has these `variances` in each column.

        A principal value's prior counts as its own size.
        """
        narrowing = self.narrowing - np.log(variances).reshape(-1, 1, 1) / 2
        narrowing[..., :3] -= np.log(_FLAT)
        return 2 * float(narrowing.clip(0).sum())
