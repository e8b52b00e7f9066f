"""Estimating the errors of the recorded poses together with the objects.

The unknowns are the objects' positions and tensors, and each site's error in units of its stated
standard deviation. A site's error touches only its own rows, so it is eliminated site by site.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from emilab.base.arrays import Floats
from emilab.inversion.evidence import price
from emilab.inversion.fit import Fit, FittedObject
from emilab.inversion.poses import pose_slopes
from emilab.inversion.problem import Problem
from emilab.kernels.dipoles import COLUMNS, ROWS, principal_bases, square
from emilab.kernels.linalg import add_ridge, inverse_root
from emilab.simulation.noise import PositioningError
from emilab.soundings.geometry import place
from emilab.soundings.sites import Sites


class _State(NamedTuple):
    positions: Floats
    #: (columns, objects * 6 + nuisance).
    unknowns: Floats
    #: (sites, 6), in standard deviations.
    errors: Floats


def adjusted_fit(
    problem: Problem, fit: Fit, accuracy: PositioningError, search: Callable[[Problem], Fit]
) -> Fit:
    """From a first `fit`, alternate between adjusting the poses to its objects and a new `search`."""
    sounding = problem.sounding
    if not fit.objects:
        return fit
    adjustment = _Adjustment(problem.with_soil() if "soil" in fit.details else problem, accuracy)
    # Fewer objects are tried too: with wrong poses, the first search may have found false ones.
    starts = [fit.positions[:count] for count in range(len(fit.objects), 0, -1)][:3]
    state = min((adjustment.descend(start) for start in starts), key=adjustment.merit)
    for _ in range(3):
        sites = adjustment.sites(state.errors)
        fit = search(Problem(sounding.replace(sites=sites), (problem.low, problem.high)))
        if len(fit.objects) in (0, len(state.positions)):
            break
        state = adjustment.descend(fit.positions, state.errors)
    details = {**fit.details, "site_positions": sites.positions, "site_rotations": sites.matrices}
    note = "The errors of the recorded poses were estimated with the objects."
    widened = adjustment.widened(fit, state) if len(fit.objects) == len(state.positions) else fit.objects
    return Fit(sounding, widened, fit.predicted, fit.method, (*fit.notes, note), details)


class _Adjustment:
    """The maximum a posteriori objects and pose errors, by Levenberg-Marquardt."""

    def __init__(self, problem: Problem, accuracy: PositioningError) -> None:
        self.problem, self.recorded = problem, problem.sounding.sites
        blocks = problem.whitened.compressed
        self.data, self.weights = blocks.data, blocks.column_weights
        # Drift is taken as independent from site to site, with the variance that it has reached.
        travel = np.zeros(len(self.recorded))
        for line in self.recorded.by_line():
            travel[line[1:]] = np.cumsum(
                np.linalg.norm(np.diff(self.recorded.positions[line], axis=0), axis=1)
            )
        drift = np.outer(travel, np.r_[accuracy.position_drift, accuracy.attitude_drift] ** 2)
        self.sigma = np.sqrt(np.r_[accuracy.position, accuracy.attitude] ** 2 + drift)

    def sites(self, errors: Floats) -> Sites:
        """The poses that `errors` correct the recorded ones to."""
        change = errors * self.sigma
        turns = Rotation.from_rotvec(change[:, 3:]).as_matrix()
        return self.recorded.replace(
            positions=self.recorded.positions + change[:, :3], rotations=turns @ self.recorded.matrices
        )

    def merit(self, state: _State) -> float:
        """χ² with the prior, and the price of the objects."""
        return self._cost(state, self._design(state)[1]) + price(len(self.data)) * len(state.positions)

    def _design(self, state: _State) -> tuple[Floats, Floats]:
        design = place(self.problem.sounding.array, self.sites(state.errors)).tensor_columns(
            state.positions, slopes=True
        )
        return design, np.vstack([design[:, 0].reshape(-1, design.shape[-1]), self.problem.nuisance])

    def _cost(self, state: _State, columns: Floats) -> float:
        cost = (
            np.square(self.data - state.unknowns @ columns * self.weights).sum()
            + np.square(state.errors).sum()
        )
        return float(cost) if cost >= 0 else np.inf

    def _system(self, state: _State, slack: float, damping: float) -> tuple[Floats, Floats, Floats, Floats]:
        """The normal equations of the objects with the sites eliminated, and how the sites follow from them.

        `slack` scales the data's sigma.
        """
        design, columns = self._design(state)
        count, sites, rows = len(design), len(self.recorded), columns.shape[1]
        moves, poses = pose_slopes(
            design, state.unknowns[:, : 6 * count], state.positions, self.sites(state.errors)
        )
        linear = np.einsum("kl,jn->knlj", np.eye(len(self.data)), columns).reshape(*self.data.shape, -1)
        residual = self.data - state.unknowns @ columns * self.weights
        both = (
            np.concatenate([moves.reshape(*self.data.shape, -1), linear, poses], axis=2)
            * self.weights[..., None]
        )
        both = (
            np.concatenate([both, residual[..., None]], axis=2).reshape(
                len(self.data), sites, rows // sites, -1
            )
            / slack
        )
        both = both.transpose(1, 0, 2, 3).reshape(sites, -1, both.shape[-1])
        own, pose, left = both[..., :-7], both[..., -7:-1] * self.sigma[:, None], both[..., -1:]
        flat = own.reshape(-1, own.shape[-1])
        local = pose.mT @ pose + (1 + damping) * np.eye(6)
        cross, pull = pose.mT @ own, pose.mT @ left - state.errors[..., None]
        follow, alone = np.linalg.solve(local, cross), np.linalg.solve(local, pull)
        cross = cross.reshape(6 * sites, -1)
        normal = flat.T @ flat - cross.T @ follow.reshape(6 * sites, -1)
        return normal, flat.T @ left.ravel() - cross.T @ alone.ravel(), follow, alone[..., 0]

    def descend(self, positions: Floats, errors: Floats | None = None) -> _State:
        """From the objects' `positions`. The data are trusted step by step, so that the poses move gently."""
        state = _State(positions, np.empty(0), np.zeros(self.sigma.shape) if errors is None else errors)
        columns = self._design(state)[1]
        scale = abs(columns).max(axis=1) + 1e-300
        fits = [
            np.linalg.lstsq((columns / scale[:, None] * w).T, y, rcond=1e-8)[0]
            for w, y in zip(self.weights, self.data, strict=True)
        ]
        state = state._replace(unknowns=np.array(fits) / scale)
        slack = np.sqrt(max(self._cost(state, columns) / self.data.size, 1))
        for stage in np.geomspace(slack, 1, 2 + int(np.log(slack) / np.log(3))):
            state = self._stage(state, stage)
        return state

    def _stage(self, state: _State, slack: float) -> _State:
        def cost(state: _State) -> float:
            return (
                self._cost(state, self._design(state)[1]) + (slack**2 - 1) * np.square(state.errors).sum()
            ) / slack**2

        now, damping, count = cost(state), 0.0, 3 * len(state.positions)
        for _ in range(15 if slack > 1 else 40):
            normal, rhs, follow, alone = self._system(state, slack, damping)
            normal[np.diag_indices(len(rhs))] *= 1 + 1e-4 * damping
            root = _root(normal)
            step = root.T @ (root @ rhs)
            trial = _State(
                np.clip(state.positions + step[:count].reshape(-1, 3), self.problem.low, self.problem.high),
                state.unknowns + step[count:].reshape(state.unknowns.shape),
                state.errors + alone - follow @ step,
            )
            gain = now - cost(trial)
            if gain > 0:
                state, now, damping = trial, now - gain, damping / 4
            else:
                damping = max(1.0, 6 * damping)
            if abs(gain) < (0.05 if slack == 1 else 1):
                break
        return state

    def widened(self, fit: Fit, state: _State) -> list[FittedObject]:
        """The fit's objects, with what the poses leave uncertain added to their uncertainties."""
        free, count = _root(self._system(state, 1, 0)[0]), len(state.positions)
        held = _root(self._system(state, 1, 1e30)[0])
        extra = free.T @ free - held.T @ held
        objects = []
        for item in fit.objects:
            k = int(np.linalg.norm(state.positions - item.position, axis=1).argmin())
            tensors = state.unknowns[:, 6 * k : 6 * k + 6]
            column = int(np.square(self.data).sum(axis=1).argmax())
            own = 3 * count + column * state.unknowns.shape[1] + 6 * k + np.arange(6)
            # The same error relative to the tensor's size is taken for every gate.
            along = principal_bases(np.array([item.axes], order="C"))[0, 0] * np.where(ROWS == COLUMNS, 1, 2)
            share = (
                np.einsum("ij,jk,ik->i", along, extra[np.ix_(own, own)], along)
                / np.square(square(tensors[column])).sum()
            )
            variance = np.outer(np.maximum(share, 0), np.square(abs(item.principal)).sum(axis=0))
            values, vectors = np.linalg.eigh(extra[3 * k : 3 * k + 3, 3 * k : 3 * k + 3])
            covariance = item.position_covariance + vectors * np.maximum(values, 0) @ vectors.T
            objects.append(
                item.replace(
                    position_covariance=covariance,
                    principal_sigma=np.sqrt(item.principal_sigma**2 + variance),
                )
            )
        return objects


def _root(normal: Floats) -> Floats:
    add_ridge(normal, 1)
    return inverse_root(normal)
