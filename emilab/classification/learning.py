"""What the classifiers that learn have in common: their examples, given or simulated."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from emilab.base.arrays import Floats, Ints, Values
from emilab.base.errors import InputError
from emilab.classification.classifier import Judgement, Training, best_object
from emilab.classification.features import has_data, log_curves, spread_gates
from emilab.classification.library import Library
from emilab.inversion.fit import Fit, FittedObject
from emilab.inversion.invert import invert
from emilab.inversion.methods.default import Default
from emilab.soundings.sounding import Sounding
from emilab.targets.scrap import scrap

#: As many anomalies as Beran's training set had.
_SIMULATED = 174
_SIZE_SPREAD, _DECAY_SPREAD = 0.05, 0.1
#: The simulated anomalies hold neither soil nor an extent.
_AS_DIPOLES = Default(soil=False, extended=False)


class Examples(NamedTuple):
    """Labelled objects. The library's items come first, as test-stand measurements would."""

    #: (objects, 3, gates), as `log_curves` gives them.
    curves: Floats
    labels: NDArray[np.bool_]
    #: Each object's anomaly, or -1 for a library item.
    anomalies: Ints


def examples(
    fits: Sequence[Fit], library: Library, training: Training | None, random: np.random.Generator
) -> Examples:
    """Every object of the clutter, and of each munition's anomaly the one nearest the library."""
    if training is None:
        training = simulate_training(fits, library, random)
    known = log_curves(library)
    rows = [(curves, True, -1) for curves in known]
    for anomaly, (fit, label) in enumerate(zip(training.fits, training.labels, strict=True)):
        own = [log_curves(library, item) for item in fit.objects if has_data(item)]
        if label and own:
            own = [min(own, key=lambda curves: _distances(library, known, curves).min())]
        rows += [(curves, label, anomaly) for curves in own]
    found = Examples(*map(np.array, zip(*rows, strict=True)))
    if len(set(found.labels[len(known) :])) < 2:
        raise InputError("training must hold both classes among the fits that have an object")
    return found


def object_curves(fits: Sequence[Fit], library: Library) -> Floats:
    """`log_curves` of every object in turn, (objects, 3, gates)."""
    return np.array([log_curves(library, item) for fit in fits for item in fit.objects])


def by_anomaly(fits: Sequence[Fit], library: Library, curves: Floats, scores: Floats) -> list[Judgement]:
    """The judgements that follow from every object's `curves` and `scores`."""
    known = log_curves(library)
    matches = [library.names[_distances(library, known, each).argmin()] for each in curves]
    objects = zip(scores.tolist(), matches, strict=True)
    return [
        best_object(
            [Judgement(*next(objects), index, has_data(item)) for index, item in enumerate(fit.objects)]
        )
        for fit in fits
    ]


def simulate_training(fits: Sequence[Fit], library: Library, random: np.random.Generator) -> Training:
    """Library items and scrap, half each, measured as `fits` were and inverted blind as one dipole.

    Each takes the place and the noise of a fitted object of similar strength, and nothing else from it.
    """
    places = [(fit, item) for fit in fits for item in fit.objects]
    strengths = np.log([abs(item.principal).sum() + 1e-300 for _, item in places])
    times = np.log(np.maximum(library.sampling.values, 1e-9))
    tilt = (times - times.min()) / (np.ptp(times) or 1)
    simulated, labels = [], np.arange(_SIMULATED) % 2 == 0
    for index, is_munition in enumerate(labels):
        if is_munition:
            size, decay = random.normal(size=2) * (_SIZE_SPREAD, _DECAY_SPREAD)
            principal = library.principal[index // 2 % len(library)] * np.exp(3 * size + decay * tilt)
        else:
            principal = scrap(random).principal(library.sampling)
        offered = random.integers(len(places), size=6)
        fit, item = places[offered[abs(strengths[offered] - np.log(abs(principal).sum())).argmin()]]
        simulated.append(
            invert(_measured(fit.sounding, item.position, principal, random), 1, _AS_DIPOLES, random)
        )
    return Training(simulated, labels)


def _distances(library: Library, known: Floats, curves: Floats) -> Floats:
    gates = spread_gates(library.sampling, 8, 0.75)
    return abs(known[..., gates] - curves[:, gates]).sum(axis=(1, 2))


def _measured(like: Sounding, position: Floats, principal: Values, random: np.random.Generator) -> Sounding:
    axes = Rotation.from_quat(random.normal(size=4)).as_matrix()
    clean = Fit(
        like, [FittedObject(position, np.zeros((3, 3)), axes, principal, 0 * abs(principal))]
    ).predicted
    missing = np.isnan(like.data)
    variance, power = np.where(missing, 0, like.sigma) ** 2, abs(np.nan_to_num(like.data)) ** 2
    # The part of sigma that grows with the signal belongs to the old object, so it is found and moved.
    least = np.where(missing, np.inf, variance).min(axis=(0, 1))
    least[np.isinf(least)] = 1
    relative = np.sum((variance - least).clip(0) * power / least**2) / (np.sum((power / least) ** 2) or 1)
    relative = min(relative, 0.3**2)
    sigma = np.sqrt(np.maximum(variance - relative * power, least / 2) + relative * abs(clean) ** 2)
    noise = random.standard_normal(clean.view(float).shape).view(clean.dtype)
    return like.replace(data=np.where(missing, np.nan, clean + sigma * noise), sigma=sigma)
