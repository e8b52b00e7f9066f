"""Whether a sounding holds the response of a magnetic soil, which a search would take for objects."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from emilab.base.arrays import Floats, Values
from emilab.base.errors import InputError
from emilab.inversion.fit import Fit
from emilab.inversion.methods.default.greedy import Search
from emilab.inversion.problem import Objective, Trial
from emilab.inversion.whitening import Blocks
from emilab.kernels.linalg import solve_gates
from emilab.sensors.sampling import Sampling, TimeGates
from emilab.simulation.ground import Ground
from emilab.simulation.soil import soil_coupling
from emilab.soundings.sounding import Sounding

#: A longer survey is levelled instead, and each of its poses would cost a calculation of the soil.
_MOST_SITES = 30
#: Dipoles that leave less than this share of the soil's pattern unexplained may be standing in for it.
_HIDDEN = 0.025
#: The least correlation with a viscous soil's decay: of a first estimate of the soil, of such a dipole, and
#: of the soil once it is fitted.
_POSSIBLE, _SUSPECT, _CERTAIN = 0.9, 0.97, 0.99


def soil_suspected(search: Search, trial: Trial, fitted: Callable[[], Fit]) -> bool:
    """Whether a `trial` leaves the soil's pattern in its residual, or its `fitted` objects may hide it."""
    problem, evidence = search.problem, search.evidence
    array, sites = problem.sounding.array, problem.sounding.sites
    timed = isinstance(array.sampling, TimeGates) and len(array.sampling) >= 3
    if not timed or array.channels < 9 or len(sites) > _MOST_SITES:
        return False
    if trial.size < 2 and evidence.at_noise(trial):
        return False
    try:
        pattern = soil_coupling(array, sites).ravel()
    except InputError:  # a coil touches the ground
        return False
    weights, _, starts = problem.compressed.blocks
    whole = Objective(problem, Blocks(weights, weights * pattern, np.arange(len(weights) + 1)))
    rest = whole.at(trial.positions, slopes=False)
    if rest.cost < _HIDDEN * whole.empty().cost:
        if not evidence.at_noise(trial):
            return _may_decay_like_soil(search, trial, pattern)
        fit = fitted()
        decays = np.array([item.principal.sum(axis=0) for item in fit.objects])
        if len(decays) != trial.size or _likeness(fit.sounding, decays).max() > _SUSPECT:
            return True
    units = rest.residual / np.sqrt(rest.energy + 1e-300)[:, None]
    taken = np.einsum("kn,kn->k", np.repeat(units, np.diff(starts), axis=0), trial.residual) ** 2
    pays = evidence.gain(trial.energy, trial.energy - taken, trial.size) > evidence.price / 3
    return pays and (evidence.at_noise(trial) or _may_decay_like_soil(search, trial, pattern))


def _may_decay_like_soil(search: Search, trial: Trial, pattern: Floats) -> bool:
    """Whether a soil fitted beside the dipoles, where they are, is at all like a viscous one.

    The misfit of a real body is not, and a second search would be wasted on it. Few rows cannot tell.
    """
    if search.has_few_rows:
        return True
    problem = search.problem
    tensors = problem.geometry.tensor_columns(trial.positions).reshape(-1, pattern.size)
    grams, which, rhs = problem.whitened.normal_equations(np.vstack([tensors, pattern]))
    amounts = solve_gates(grams, which, rhs, False)[0][:, -1]
    return bool(_likeness(problem.sounding, problem.whitened.gate_values(amounts)) > _POSSIBLE)


def decays_like_soil(fit: Fit) -> bool:
    """Whether what the fit ascribes to the soil has the sign and the decay of a viscous one."""
    return bool(_likeness(fit.sounding, fit.details["soil"]) > _CERTAIN)


def _likeness(sounding: Sounding, decays: Values) -> Floats:
    """The correlation of `decays` (..., gates) with a viscous soil's, weighted by the noise."""
    sigma = np.where(np.isnan(sounding.data), np.inf, sounding.sigma)
    weights = np.linalg.norm(1 / sigma, axis=(0, 1))
    found, viscous = decays * weights, _viscous(sounding.array.sampling) * weights
    return found @ viscous / (np.linalg.norm(found, axis=-1) * np.linalg.norm(viscous) + 1e-300)


@lru_cache(maxsize=8)
def _viscous(sampling: Sampling) -> Values:
    return Ground(1e-3).law.sample(sampling)
