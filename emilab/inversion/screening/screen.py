"""An inversion that leaves wild data out."""

from collections.abc import Callable

import numpy as np

from emilab.base.arrays import Floats, Ints, Values
from emilab.base.errors import InputError, warn
from emilab.inversion.fit import Fit, FittedObject
from emilab.inversion.problem import Problem, orthonormal
from emilab.inversion.result import POOR_MISFIT
from emilab.inversion.screening.coils import Amounts, CoilCheck, is_faulty
from emilab.inversion.screening.faults import Fault, fault_notes
from emilab.inversion.screening.signs import OPPOSITE_SIGN, spectrum_note
from emilab.inversion.screening.spikes import LIMIT, lacks_spike, normal_scale, spikes_in_decays, stuck
from emilab.kernels.screening import peak_index, residual_sums
from emilab.soundings.geometry import place
from emilab.soundings.sounding import Sounding

#: Large spikes can hide smaller ones, so the search is repeated up to this many times.
_ROUNDS = 3
#: A share of an object's distance from the coils, within which it is at the surface or has a position.
_VAGUE = 0.1
#: Misfits that are this near to 1 differ by chance.
_CHANCE = 0.2
#: The least share of a datum's variance that is taken to show in its residual.
_LEAST_SHOWN = 0.01
_POOR = "The fit does not reach the noise"

Solver = Callable[[Problem], Fit]


def residual_size(fit: Fit) -> tuple[float, bool]:
    """A fit's misfit, and whether noise alone would leave such residuals. Every inversion pays for this."""
    data = fit.sounding.data
    parts, predicted = data.view(float), np.asarray(fit.predicted, data.dtype).view(float)
    weights = 1 / np.fmax(fit.sounding.compact_sigma, 1e-300)  # a missing datum may have any sigma
    if np.iscomplexobj(data):  # a NaN in either part makes both missing
        weights = np.where(np.isnan(data), np.nan, weights)
    weights = weights.repeat(parts.shape[2] // weights.shape[2], axis=2)
    energy, count, beyond = residual_sums(parts, predicted, weights, LIMIT)
    return energy / max(count, 1), not beyond and energy <= count + LIMIT / 2 * (2 * count) ** 0.5


def noted(fit: Fit, misfit: float, notes: list[str]) -> Fit:
    """The fit with `notes` and one on a poor `misfit` before the method's own, each once."""
    if misfit > POOR_MISFIT and not any(note.startswith(_POOR) for note in fit.notes):
        notes = [
            *notes,
            f"{_POOR}: χ² per datum is {misfit:.3g}. Either sigma is too small, or the data hold "
            "something that the model lacks.",
        ]
    notes = [note for note in notes if note not in fit.notes]
    return fit.replace(notes=(*notes, *fit.notes)) if notes else fit


class Screen:
    """Inverts a `problem` with `solve`, and again without any wild data.

    A method that needs every datum is given, in place of the wild ones, what `stand_in` predicts there.
    """

    def __init__(self, problem: Problem, solve: Solver, stand_in: Solver) -> None:
        self.problem, self.sounding, self.solve, self.stand_in = problem, problem.sounding, solve, stand_in
        self.is_negated = False

    def fit(self) -> Fit:
        """The fit to the sound data, with notes on the rest."""
        # A fit to data with an odd peak is slow, and of no use.
        fit = None if _has_odd_peak(self.sounding) else self.solve(self.problem)
        misfit, is_noise = (np.inf, False) if fit is None else residual_size(fit)
        faults = None
        if fit is None or self._is_doubtful(fit, is_noise):
            fit, faults = self._without_wild(fit)
            misfit = residual_size(fit)[0]
        notes = []
        sign = spectrum_note(fit) if np.iscomplexobj(fit.predicted) else None
        if sign := sign or OPPOSITE_SIGN * self.is_negated:
            notes.append(sign)
            if sign not in fit.notes:
                warn(sign)
        if faults is not None and faults.any():
            data, wild = self.sounding.data, faults > 0
            notes += fault_notes(self.sounding.array, faults, np.isnan(data))
            record = {"wild_index": np.argwhere(wild), "wild_data": data[wild], "wild_kind": faults[wild]}
            fit = fit.replace(details={**fit.details, **record})
        return noted(fit, misfit, notes)

    def _is_doubtful(self, fit: Fit, is_noise: bool) -> bool:
        """Whether wild data may be in a fit's residual, or in its objects."""
        return not is_noise or bool(_spiky_objects(fit)) or self._may_mimic_fault(fit, is_noise)

    def _may_mimic_fault(self, fit: Fit, is_noise: bool) -> bool:
        """Whether a spare object may stand in for a faulty coil.

        It seldom reaches the noise, and then only from right under the coil or from nowhere in particular.
        """
        if len(fit.objects) < 2 or self.sounding.array.channels == 1:
            return False
        if not is_noise:
            return True
        region, positions = self.problem.region, fit.positions
        spreads = np.sqrt([item.position_covariance.trace() for item in fit.objects])
        margins = _VAGUE * region.distance(positions)
        return bool(((spreads > margins) | (positions[:, 2] > region.high[2] - margins)).any())

    def _without_wild(self, first: Fit | None) -> tuple[Fit, Ints]:
        """The last fit, and the `Fault` of each datum that it leaves out."""
        data = self.sounding.data
        fits = {} if first is None else {np.zeros(data.shape, bool).tobytes(): first}

        def fit_without(faults: Ints) -> Fit:
            key = (faults > 0).tobytes()
            if key not in fits:
                fits[key] = self._solve_without(faults > 0)
            return fits[key]

        faults = self._plain_faults()
        fit = fit_without(faults)
        if fit.predicted.shape != data.shape:  # a user's method may fit a part of the data
            return fit, faults
        for _ in range(_ROUNDS):
            is_noise = residual_size(fit)[1]
            if not self._is_doubtful(fit, is_noise):
                break
            found = self._coil_faults(fit, faults, self._may_mimic_fault(fit, is_noise))
            if found.any():
                other = fit_without(faults + found)
                found = found if _is_much_better(other, fit) else self._upheld(found, faults, other)
            if not found.any():
                found = Fault.SPIKE * self._worst_spikes(fit, faults)
            if not found.any():
                break
            faults = faults + found
            fit = fit_without(faults)

        if faults.any():
            faults = np.where(self._acquitted(fit, faults == Fault.SPIKE), 0, faults)
        return fit_without(faults), faults

    def _acquitted(self, fit: Fit, suspects: Values) -> Values:
        """The suspected spikes that a fit to the other data predicts after all, or misses only smoothly."""
        residual = self.sounding.data - fit.predicted
        scores = abs(residual) / self.sounding.sigma
        scores /= np.fmax(normal_scale(fit.residual.real.ravel()), 1)  # sigma may be too small
        is_near = (abs(residual) < abs(fit.predicted) / 2) & ~self._spikes(residual)
        # A row that is off at most of its gates agrees at the others by chance.
        is_wild_row = (suspects & (scores > LIMIT / 2) & ~is_near).mean(axis=2, keepdims=True) > 0.5
        return suspects & ((scores < LIMIT) | is_near) & ~is_wild_row

    def _kept(self, wild: Values) -> Sounding:
        return self.sounding.replace(data=np.where(wild, np.nan, self.sounding.data))

    def _problem_of(self, sounding: Sounding) -> Problem:
        return Problem(sounding, (self.problem.low, self.problem.high))

    def _solve_without(self, wild: Values) -> Fit:
        if not wild.any():
            return self.solve(self.problem)
        kept = self._kept(wild)
        try:
            return self.solve(self._problem_of(kept))
        except InputError:
            filled = np.where(wild, self.stand_in(self._problem_of(kept)).predicted, kept.data)
            fit = self.solve(self._problem_of(kept.replace(data=filled)))
            note = "The method needs every datum, so the default method's prediction stood in for wild data."
            return fit.replace(sounding=fit.sounding.replace(data=kept.data), notes=(note, *fit.notes))

    def _in_order(self, test: Callable[..., Values], *parts: Values) -> Values:
        """A `test` of rows with their gates in order, applied to `parts` (sites, channels, gates)."""
        order = np.argsort(self.sounding.array.sampling.values, kind="stable")
        rows = (part.reshape(-1, len(order))[:, order] for part in parts)
        return test(*rows)[:, np.argsort(order)].reshape(parts[0].shape)

    def _spikes(self, values: Values) -> Values:
        """Which of `values` (sites, channels, gates) lie on no smooth decay."""
        return self._in_order(spikes_in_decays, values, self.sounding.sigma)

    def _plain_faults(self) -> Ints:
        """The faults that show without a fit."""
        data = self.sounding.data
        repeated = stuck(data)
        is_constant = (repeated | np.isnan(data)).all(axis=(0, 2), keepdims=True)
        faults = repeated * np.where(is_constant, Fault.DEAD, Fault.SATURATED)
        faults[self._spikes(np.where(repeated, np.nan, data))] = Fault.SPIKE
        # Wild data are the few that disagree with the many.
        return faults * (2 * np.count_nonzero(faults) < np.count_nonzero(~np.isnan(data)))

    def _worst_spikes(self, fit: Fit, faults: Ints) -> Values:
        """Spikes in a fit's residual. A spike pulls its gate's other residuals too, but by less."""
        data = self.sounding.data
        residual = np.where(faults > 0, np.nan, data - fit.predicted)
        if spiky := _spiky_objects(fit):
            residual += Fit(fit.sounding, spiky).predicted
        scaled = residual / np.sqrt(np.maximum(1 - _leverage(fit), _LEAST_SHOWN))
        wild = self._spikes(scaled)
        if not wild.any():
            return wild
        # Where the data are smooth, it is the prediction that is rough.
        is_smooth = self._in_order(lacks_spike, data, self.sounding.sigma, abs(residual))
        rows = wild.all(axis=2, keepdims=True) & (is_smooth.mean(axis=2, keepdims=True) < 0.5)
        wild &= ~is_smooth
        size = np.where(wild, abs(scaled) / self.sounding.sigma, 0)
        return wild & (2 * size >= size.max(axis=(0, 1))) | rows

    def _coil_faults(self, fit: Fit, faults: Ints, may_mimic: bool) -> Ints:
        """The faults of whole rows, among the data that have none yet. It also notices a wrong sign."""
        kept = self._kept(faults > 0)
        amounts = Amounts(kept)
        if not amounts.present.any() or (not may_mimic and amounts.are_explained_by(fit.predicted)):
            return np.zeros_like(faults)
        check = CoilCheck(self.problem, amounts, fit.positions)
        account = check.best()
        found = check.confirmed(account).reshape(*amounts.shape, 1) * ~np.isnan(kept.data)
        if len(account.positions) and check.absorbed_power(account) < 0 and not self.is_negated:
            sound = self._kept(faults + found > 0)
            self.is_negated = self._fits_better_negated(sound)
        return found

    def _fits_better_negated(self, sound: Sounding) -> bool:
        if np.iscomplexobj(sound.data):
            return False  # a spectrum's own shape tells
        given, negated = (
            self.stand_in(self._problem_of(sound.replace(data=sign * sound.data))) for sign in (1, -1)
        )
        return bool(negated.objects) and _is_much_better(negated, given)

    def _upheld(self, found: Ints, faults: Ints, fit: Fit) -> Ints:
        """Those of the faults just `found` that the method's own `fit` to the other data bears out."""
        amounts = Amounts(self._kept(faults > 0))
        predicted = amounts.of(fit.predicted)
        upheld = np.zeros_like(found)
        for kind in Fault:
            rows = np.flatnonzero((found == kind).any(axis=2))
            if len(rows) and (self.is_negated or is_faulty(kind, amounts, rows, predicted)):
                upheld[found == kind] = kind
        return upheld


def _is_much_better(fit: Fit, other: Fit) -> bool:
    """Whether a fit leaves far less above the noise than the `other`."""
    return other.misfit - 1 > POOR_MISFIT * max(abs(fit.misfit - 1), _CHANCE)


def _leverage(fit: Fit) -> Floats:
    """The share of each datum's error that the polarizabilities at its gate take up, and so hide."""
    sounding, shape = fit.sounding, fit.predicted.shape
    if not fit.objects:
        return np.zeros(shape)
    axes = np.array([item.axes for item in fit.objects])
    columns = place(sounding.array, sounding.sites).principal_columns(fit.positions, axes)
    basis = orthonormal(columns.reshape(3 * len(axes), -1))
    products = (basis[:, None] * basis).reshape(len(basis) ** 2, -1)
    precision = np.where(np.isnan(sounding.data), np.inf, sounding.sigma).reshape(-1, shape[2]) ** -2.0
    inverses = np.linalg.pinv((products @ precision).T.reshape(-1, len(basis), len(basis)), hermitian=True)
    return (products.T @ inverses.reshape(shape[2], -1).T * precision).reshape(shape)


def _has_odd_peak(sounding: Sounding) -> bool:
    """Whether the largest datum is far beyond a gate next to it, or its channel has it several times."""
    data = sounding.data
    parts = data.view(float)
    row, column = divmod(peak_index(parts.ravel()), parts.shape[2])
    site, channel = divmod(row, parts.shape[1])
    gate, size = column * data.shape[2] // parts.shape[2], abs(parts[site, channel, column])
    if not size > LIMIT * sounding.sigma[site, channel, gate]:
        return False
    around = abs(data[site, channel, max(gate - 1, 0) : gate + 2])
    return bool(size > LIMIT * around.min() or np.count_nonzero(abs(parts[:, channel]) == size) > 2)


def _spiky_objects(fit: Fit) -> list[FittedObject]:
    """The objects that show far more at one gate than at the next, as one fitted to a spike does."""
    spiky = []
    for item in fit.objects:
        scores = np.square(abs(item.principal) / np.maximum(item.principal_sigma, 1e-100)).sum(axis=0)
        gate = int(scores.argmax())
        if scores[gate] > LIMIT * scores[max(gate - 1, 0) : gate + 2].min():
            spiky.append(item)
    return spiky
