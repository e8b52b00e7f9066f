"""Inverting one anomaly of a survey."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from emilab.base.arrays import Floats, Ints
from emilab.inversion.fit import Fit
from emilab.inversion.invert import invert
from emilab.soundings.sounding import Sounding
from emilab.soundings.track import stretches
from emilab.survey.position_spread import (
    across_lone_track,
    error_scale,
    mirror_spread,
    model_spread,
    peak_spread,
    position_spread,
)

#: What errors of position, tilt and the dipole model add to a datum's sigma, as a share of the signal.
RELATIVE_ERROR = 0.05
#: The fall in χ², after `error_scale`, that each unknown of one more object must bring.
EVIDENCE = 2.2
#: Below this `error_scale` a residual is noise.
WHITE = 1.5
#: A spare dipole always absorbs some of the model's error. So unless one more object turns
#: a clear misfit into noise, it must also cut χ² to this share.
SHARE_LEFT = 0.6
#: Under a lone track a second object absorbs errors in many ways, among which the last digit of a position
#: decides. There it must always cut χ² to this share.
SHARE_LEFT_ON_A_LONE_TRACK = 0.25
#: The greatest depth searched, m.
MAX_DEPTH = 2.0


def cut_out(sounding: Sounding, stations: Ints) -> Sounding:
    """The survey's `stations`, in the order travelled, with the relative error added to their sigma."""
    data = sounding.data[stations]
    size = np.abs(np.nan_to_num(data))
    # A slight shift makes a large error where the signal crosses zero, so neighbours set the size too.
    for part in stretches(
        stations - np.arange(len(stations)) + len(sounding.data) * sounding.sites.lines[stations]
    ):
        size[part] = maximum_filter1d(size[part], 3, axis=0)
    sigma = np.hypot(sounding.sigma[stations], RELATIVE_ERROR * size)
    return Sounding(sounding.array, data, sigma, sounding.sites[stations])


def search_box(center: Floats, reach: float) -> tuple[Floats, Floats]:
    """The corners of the ground within `reach` metres of `center` (2,)."""
    return np.append(center - reach, -MAX_DEPTH), np.append(center + reach, 0)


def fit_anomaly(
    sounding: Sounding, center: Floats, reach: float, width: float, max_objects: int, seed: int
) -> Fit:
    """The fewest objects, within `reach` metres of `center` (2,), that the data call for.

    `width` is that of an anomaly. Position covariances allow for correlated errors and other minima.
    """
    region = search_box(center, reach)
    parts = 2 if np.iscomplexobj(sounding.data) else 1
    count, unknowns = parts * np.isfinite(sounding.data).sum(), 6 + 3 * parts * sounding.data.shape[-1]
    across = across_lone_track(sounding, width)
    costs: list[float] = []
    for objects in range(1, max_objects + 1):
        trial = invert(sounding, objects, seed=seed, region=region)
        trial_scale = error_scale(sounding, trial.predicted, width / 2)
        # A trial's own prediction may draw on spare dipoles, which would make its count look better.
        predicted = Fit(sounding, trial.objects).predicted
        cost = float(np.nansum(np.abs((sounding.data - predicted) / sounding.sigma) ** 2))
        cured = trial_scale < WHITE and min(costs, default=0) > 1.25 * count
        share = SHARE_LEFT_ON_A_LONE_TRACK if across is not None else 1 if cured else SHARE_LEFT
        penalty = EVIDENCE * unknowns * trial_scale
        if all(
            cost < min(before - penalty * (objects - fewer), before * share ** (objects - fewer))
            for fewer, before in enumerate(costs, 1)
        ):
            fit, scale = trial, trial_scale
        costs.append(cost)
        if trial_scale < WHITE or objects >= len(fit.objects) + 2 or count < 2 * (objects + 1) * unknowns:
            break

    random = np.random.default_rng(seed)
    widened = []
    for index, found in enumerate(fit.objects):
        spread = position_spread(sounding, fit.predicted, fit.positions, index, scale, width, random)
        if len(fit.objects) > 1:  # that profile holds the others still, and the fit's own covariance does not
            spread += scale * found.position_covariance
        if scale >= WHITE:
            spread += model_spread(sounding, fit.predicted, width) ** 2 * np.eye(3)
        if across is not None:
            spread += mirror_spread(sounding, found.position, across, width)
            if scale >= WHITE and len(fit.objects) == 1:
                spread += peak_spread(found.position, center, across)
        widened.append(found.replace(position_covariance=spread))
    return fit.replace(objects=widened)
