"""Faults of a whole coil, channel or shot, which are smooth in time and show only against the others.

Each row, a channel at a site, is reduced to one number, its amount of the decay that the rows share. Its
variance is that of the noise plus a small share of its size, so no row can have much say. A few dipoles with
free tensors explain these numbers. A fault is another account of a group of rows: they hold the negative of
the prediction, or nothing, or anything. Dipoles and faults are added one at a time, whichever lowers

    deviance = the rows' -2 log likelihood + a price for each dipole and each fault

the most. The variance has a free factor of at least 1, so an error that is spread over all rows, such as
that of wrong poses, is no evidence against any of them.
"""

from contextlib import suppress
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from emilab.base.arrays import Floats, Ints, Values
from emilab.base.errors import InputError
from emilab.inversion.problem import Objective, Problem
from emilab.inversion.screening.faults import Fault
from emilab.inversion.screening.spikes import FALSE_ALARM, LIMIT, median
from emilab.inversion.whitening import Blocks
from emilab.soundings.sounding import Sounding

#: The share of a row's size that is added to its noise: what a few dipoles leave of a real body.
_TOLERANCE = 0.02
#: The share by which a few of a row's gates may misjudge the amount in all, since decays differ.
_GAP_ERROR = 0.2
#: A fault in this share of the rows gets a search of its own.
_LARGE = 0.2
#: A dipole has a position and six tensor elements.
_UNKNOWNS = 9
#: The deviance that a fault must save. A dipole pays less, what noise gives it once in a thousand
#: tries: in doubt, the data are right.
_FAULT_PRICE, _DIPOLE_PRICE = LIMIT**2, float(chdtri(_UNKNOWNS, 1e-3))
#: The faults that are tried with the dipoles held still, and the best of them, for which they are moved.
_LONGLIST, _SHORTLIST = 40, 4
_MOST_STEPS = 10
#: A row this many standard deviations off calls for a search: spare dipoles hide most of a fault.
_SUSPECT = 3.5
#: A wrong pose or a body's extent can double a signal. A spike in a whole row is larger than this factor.
_GROSS = 3.0


#: Faults, each with the indices of its rows.
Groups = tuple[tuple[Fault, Values], ...]


class Amounts:
    """A sounding's rows as `values` (rows,) with unit noise, and the `weights` that bound their say."""

    def __init__(self, sounding: Sounding) -> None:
        data = sounding.data.reshape(-1, sounding.data.shape[2])
        sigma = np.where(np.isnan(data), np.nan, sounding.sigma.reshape(data.shape))
        self.shape = sounding.data.shape[:2]
        scales = np.nan_to_num(1 / median(sigma, axis=0))
        scaled = np.nan_to_num(data * scales)
        lengths = np.linalg.norm(scaled, axis=1, keepdims=True)
        # Each row with signal has one vote on the shared decay.
        votes = scaled.view(float) / np.maximum(lengths, LIMIT * np.sqrt(data.shape[1]))
        if np.iscomplexobj(data):
            decay = np.linalg.eigh(votes.T @ votes)[1][:, -1].copy().view(complex)
        else:
            decay = abs(votes).mean(axis=0)
        self._filter = decay.conj() * scales
        self._gaps = np.isnan(data) & (scales > 0)
        share = ~self._gaps @ abs(decay) ** 2
        self.present = share > 0
        self._share = np.where(self.present, share, 1)
        self.values = self.of(sounding.data)
        self.noise = np.sqrt(np.nan_to_num(sigma) ** 2 @ abs(self._filter) ** 2) / self._share
        self.noise[~self.present] = np.inf
        # Where a signal crosses zero its error does not, so no row counts as smaller than the median one.
        size = np.maximum(
            abs(self.values), np.median(abs(self.values[self.present])) if self.present.any() else 0
        )
        # A row with gaps shows another mixture of the decays, so its tolerance grows with them.
        tolerance = _TOLERANCE + _GAP_ERROR * (1 - share / (share.max() or 1))
        self.weights = 1 / np.hypot(self.noise, tolerance * size)

    def of(self, data: Values) -> Floats:
        """The amounts (rows,) in `data` (sites, channels, gates)."""
        rows = np.where(self._gaps, 0, np.nan_to_num(data).reshape(self._gaps.shape))
        return (rows @ self._filter).real / self._share

    def errors(self, predicted: Values) -> Floats:
        """Each row's squared, weighted distance from a prediction."""
        return ((self.values - self.of(predicted)) * self.weights) ** 2

    def are_explained_by(self, predicted: Values) -> bool:
        """Whether a prediction leaves no room for a fault."""
        errors = self.errors(predicted)
        return bool(
            np.maximum(errors - 1, 0).sum() < self.present.sum() / 2 + LIMIT and errors.max() < _SUSPECT**2
        )


class Account(NamedTuple):
    """Dipoles at `positions`, and each row's fault, with the amounts that they predict."""

    deviance: float
    positions: Floats
    #: (rows,), and the groups of rows that were given a fault.
    faults: Ints
    groups: Groups
    #: (objects * 6,) and (rows,).
    tensors: Floats
    predicted: Floats
    #: The free factor on the variance.
    excess: float


_deviance = attrgetter("deviance")


class CoilCheck:
    """The search for the best `Account` of a problem's `amounts`. Dipoles are tried at `hints` (n, 3) too."""

    def __init__(self, problem: Problem, amounts: Amounts, hints: Floats) -> None:
        if problem.sounding.array.channels > 1:
            with suppress(InputError):  # coils below the surface have no soil
                problem = problem.with_soil()
        self.problem, self.amounts, self.hints = problem, amounts, hints
        self.candidates = _candidates(problem.sounding, amounts)
        self._known = {(kind, rows.tobytes()) for kind, rows in self.candidates}
        array, sites = problem.sounding.array, problem.sounding.sites
        centers = np.array([coil.center for coil in array.receivers])[array.pairs[:, 1]]
        self.places = sites.place(centers).reshape(-1, 3)

    def best(self) -> Account:
        """The account that no further dipole or fault improves."""
        first = self._first(())
        account = self._improved(first)
        is_doubtful = account.excess > _GROSS or len(account.positions) > 2
        if is_doubtful or (self.confirmed(account) != account.faults).any():
            # A large fault misleads the very first dipole, and so do silent rows, which weigh the most.
            large = [group for group in self.candidates if len(group[1]) > _LARGE * len(account.faults)]
            silent = [group for group in self.candidates if group[0] == Fault.DEAD][:_SHORTLIST]
            starts = sorted((self._first((group,)) for group in large + silent), key=_deviance)
            promising = [start for start in starts[:2] if start.deviance < first.deviance]
            account = min([account, *map(self._improved, promising)], key=_deviance)
        return account

    def _first(self, groups: Groups) -> Account:
        """One dipole, even if it does not pay, since no fault shows without one."""
        empty = self._account(np.empty((0, 3)), groups)
        return min(self._with_dipole(empty), key=_deviance, default=empty)

    def _improved(self, account: Account) -> Account:
        for _ in range(_MOST_STEPS):
            options = [*self._with_dipole(account), *self._with_fault(account), *self._revised(account)]
            better = min(options, key=_deviance, default=account)
            if better.deviance > account.deviance - 1:
                break
            account = better
        return account

    def absorbed_power(self, account: Account) -> float:
        """What the transmitters would themselves receive from the dipoles. It is positive for any metal."""
        geometry = self.problem.geometry
        columns = geometry._replace(receivers=geometry.transmitters).tensor_columns(account.positions)
        return float(account.tensors @ columns[:, 0].sum(axis=-1).ravel())

    def confirmed(self, account: Account) -> Ints:
        """The `faults` (rows,) of those groups whose data are just what their fault would make them."""
        faults = np.zeros_like(account.faults)
        for kind, rows in account.groups:
            if is_faulty(kind, self.amounts, rows, account.predicted):
                faults[rows] = kind
        return faults

    def _with_dipole(self, account: Account) -> list[Account]:
        sound = np.count_nonzero(self._weights(account.faults))
        if sound < 1.5 * _UNKNOWNS * (len(account.positions) + 1):
            return []
        starts = [np.vstack([account.positions, point]) for point in self._starts(account)]
        starts.sort(key=lambda start: self._account(start, account.groups).deviance)
        return [self._moved(start, account.groups) for start in starts[:_SHORTLIST]]

    def _starts(self, account: Account) -> Floats:
        """The hints, and points under the rows that are explained worst."""
        region, weights = self.problem.region, self._weights(account.faults)
        signs = np.where(account.faults == Fault.REVERSED, -1, 1)
        left = abs(signs * self.amounts.values - account.predicted) * (weights > 0)
        places = [np.average(self.places, axis=0, weights=w + 1e-300) for w in (left * weights, left**2)]
        depths = region.ceiling - region.nearest * np.array([1.2, 2.5, 5])
        # Straight under a symmetric array, a descent would have no slope to follow.
        points = [
            (x + 0.07 * region.nearest, y + 0.05 * region.nearest, z) for x, y, _ in places for z in depths
        ]
        return np.clip(np.vstack([points, self.hints]), region.low, region.high)

    def _with_fault(self, account: Account) -> list[Account]:
        if account.excess <= 1 and self._errors(account).max() < _SUSPECT**2:
            return []
        design, errors = self._design(account.positions), self._errors(account)
        free = [(kind, rows) for kind, rows in self.candidates if not account.faults[rows].any()]
        # A fault leaves its mark on its own rows, unless they are silent and the dipoles bend to them.
        free.sort(key=lambda group: -errors[group[1]].sum() / np.sqrt(len(group[1])))
        tried = free[:_LONGLIST] + [group for group in free[_LONGLIST:] if group[0] == Fault.DEAD][:_LONGLIST]
        held = [self._account(account.positions, (*account.groups, group), design) for group in tried]
        held.sort(key=_deviance)
        promising = (
            option for option in held[:_SHORTLIST] if option.deviance < account.deviance + _FAULT_PRICE
        )
        return [self._moved(option.positions, option.groups) for option in promising]

    def _revised(self, account: Account) -> list[Account]:
        """An early dipole may have stood in for a fault, or an early fault for a dipole or another fault."""
        positions, groups = account.positions, account.groups
        if not groups:
            return []
        return [
            *(self._moved(np.delete(positions, k, axis=0), groups) for k in range(len(positions))),
            *(self._moved(positions, groups[:k] + groups[k + 1 :]) for k in range(len(groups))),
            *(
                self._moved(positions, (*groups[:k], (Fault.REVERSED, rows), *groups[k + 1 :]))
                for k, (kind, rows) in enumerate(groups)
                if kind == Fault.SPIKE and (Fault.REVERSED, rows.tobytes()) in self._known
            ),
        ]

    def _errors(self, account: Account) -> Floats:
        return ((self.amounts.values - account.predicted) * self.amounts.weights) ** 2 * (account.faults == 0)

    def _weights(self, faults: Ints) -> Floats:
        return self.amounts.weights * ((faults == 0) | (faults == Fault.REVERSED))

    def _rows(self, groups: Groups) -> tuple[Ints, Floats, Floats]:
        """Each row's fault, its weight in the dipoles' fit, and its weighted value with the sign mended."""
        faults = np.zeros(len(self.amounts.values), int)
        for kind, rows in groups:
            faults[rows] = kind
        weights = self._weights(faults)
        return faults, weights, np.where(faults == Fault.REVERSED, -weights, weights) * self.amounts.values

    def _design(self, positions: Floats) -> Floats:
        if not len(positions):
            return self.problem.nuisance
        columns = self.problem.geometry.tensor_columns(positions)[:, 0]
        return np.nan_to_num(np.vstack([*columns, self.problem.nuisance]))

    def _moved(self, positions: Floats, groups: Groups) -> Account:
        if len(positions):
            _, weights, values = self._rows(groups)
            objective = Objective(self.problem, Blocks(weights[None], values[None], np.array([0, 1])))
            positions = objective.descend(positions, tolerance=2e-3, steps=20).positions
        return self._account(positions, groups)

    def _account(self, positions: Floats, groups: Groups, design: Floats | None = None) -> Account:
        design = self._design(positions) if design is None else design
        faults, weights, values = self._rows(groups)
        weighted = design * weights
        lengths = np.maximum(np.linalg.norm(weighted, axis=1), 1e-150)
        elements = lengths[: 6 * len(positions)].reshape(-1, 6)
        elements[:] = elements.max(axis=1, keepdims=True)
        unit = weighted / lengths[:, None]
        # One transmitter leaves a part of each tensor open, which the ridge sets to zero.
        unknowns = np.linalg.solve(unit @ unit.T + 1e-7 * np.eye(len(unit)), unit @ values) / lengths
        predicted = unknowns @ design
        cost, count = float(np.square(values - predicted * weights).sum()), int(np.count_nonzero(weights))
        excess = max(cost / max(count - _UNKNOWNS * len(positions), 1), 1)
        deviance = cost / excess + count * np.log(excess)
        deviance += _DIPOLE_PRICE * len(positions) + _FAULT_PRICE * len(groups)
        for kind, rows in groups:
            if kind != Fault.REVERSED:  # such rows have a variance of their own, and predict nothing
                power = np.mean((self.amounts.values[rows] * self.amounts.weights[rows]) ** 2)
                deviance += len(rows) * (min(power, 1) + np.log(max(power, 1)))
        return Account(deviance, positions, faults, groups, unknowns[: 6 * len(positions)], predicted, excess)


def is_faulty(kind: Fault, amounts: Amounts, rows: Ints, predicted: Floats) -> bool:
    """Whether the `rows` differ from what the others predict (rows,), grossly and in the manner of `kind`."""
    weights, values = amounts.weights[rows], amounts.values[rows]
    found, expected = values * weights, predicted[rows] * weights
    sound = np.delete((amounts.values - predicted) * amounts.weights, rows)[np.delete(amounts.present, rows)]
    excess = max(float(np.median(sound**2)) / chdtri(1, 0.5), 1) if len(sound) else np.inf
    error = np.linalg.norm(found - expected)
    if error**2 < excess * chdtri(len(rows), FALSE_ALARM):
        return False
    if kind == Fault.REVERSED:
        return bool(error > _GROSS * np.linalg.norm(found + expected))
    if kind == Fault.DEAD:
        return bool(np.linalg.norm(expected) > _GROSS * np.linalg.norm(found))
    # A slight shift of the coils turns a null into a signal.
    usual = np.maximum(abs(expected), np.median(abs(predicted)) * weights)
    return bool(np.linalg.norm(found) > _GROSS * np.linalg.norm(usual))


def _candidates(sounding: Sounding, amounts: Amounts) -> list[tuple[Fault, Values]]:
    """The faults that an instrument can have, each with the indices of its rows."""
    array, index = sounding.array, np.arange(len(amounts.values)).reshape(amounts.shape)
    transmitters, receivers = array.pairs.T
    normals = np.array([coil.normal for coil in array.receivers]).round(6)[receivers]
    centers = np.array([coil.center for coil in array.receivers]).round(6)[receivers]

    def parts(labels: Values) -> list[Values]:
        numbers = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
        return [numbers == number for number in range(numbers.max() + 1)]

    coils = [
        index[:, part] for labels in (transmitters, receivers, normals, centers) for part in parts(labels)
    ]
    channels = list(index.T)
    shots = [*index, *(shot for part in parts(transmitters) for shot in index[:, part])]
    groups = {
        Fault.REVERSED: coils,
        Fault.DEAD: coils + channels + shots,
        Fault.SPIKE: coils + shots + list(index.reshape(-1, 1)),
    }
    signal = (amounts.values / amounts.noise) ** 2
    candidates = {}
    for kind, members in groups.items():
        for group in members:
            rows = group[amounts.present[group]]
            if 0 < 2 * len(rows) <= amounts.present.sum():
                is_quiet = signal[rows].sum() < len(rows) + LIMIT * np.sqrt(2 * len(rows))
                if is_quiet == (kind == Fault.DEAD):
                    candidates[kind, rows.tobytes()] = kind, rows
    return list(candidates.values())
