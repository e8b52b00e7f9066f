"""What a fit says about each object's polarizabilities, as a few values with their full covariance."""

from typing import NamedTuple

import numpy as np

from emilab.base.arrays import Floats, Values
from emilab.inversion.finish import Linear
from emilab.inversion.fit import Fit
from emilab.inversion.problem import Problem
from emilab.inversion.uncertainty import pose_covariance
from emilab.kernels.linalg import RIDGE
from emilab.soundings.sounding import Sounding


class Measurement(NamedTuple):
    """One object's principal values in bins of gates, free of the bias that clipping at zero causes."""

    #: (3, bins), and their covariance (3 * bins, 3 * bins), which includes that of position and orientation.
    values: Floats
    covariance: Floats
    #: (bins, gates): the weights that turn a curve into binned values.
    bins: Floats
    #: The fitted length and its standard deviation, in metres; NaN where the data do not show one.
    length: float = np.nan
    length_sigma: float = np.nan


def positive_part(principal: Values) -> Floats:
    """Polarizabilities themselves or, for frequencies, the quadrature part, which has one sign."""
    return -principal.imag if np.iscomplexobj(principal) else principal


def dipole_part(fit: Fit) -> Sounding:
    """The fit's sounding, less what it explains beyond its dipoles: their extent, and soil."""
    beyond = fit.predicted - fit.replace(predicted=None).predicted
    return fit.sounding.replace(data=fit.sounding.data - beyond) if beyond.any() else fit.sounding


def measurements(fit: Fit, bins: int) -> list[Measurement]:
    """Solve the fit's linear part again without bounds, at its positions and axes."""
    problem = Problem(dipole_part(fit))
    whitened, count = problem.whitened, len(fit.objects)
    trial = problem.compressed.at(fit.positions, np.array([item.axes for item in fit.objects]))
    linear = Linear(problem, trial)
    columns = (
        np.vstack([linear.columns, problem.with_soil().nuisance]) if "soil" in fit.details else linear.columns
    )
    grams, which, rhs = whitened.normal_equations(columns)
    diagonal = grams.diagonal(axis1=1, axis2=2)
    ridge = RIDGE * (
        diagonal
        + diagonal[:, : 3 * count].mean(axis=1, keepdims=True) * (np.arange(len(columns)) < 3 * count)
    )
    inverses = np.linalg.inv(grams + (ridge + (ridge == 0))[..., None] * np.eye(len(columns)))[
        which, : 3 * count
    ]
    used = slice(1, None, 2) if whitened.is_complex else slice(None)
    sign, scales = -1 if whitened.is_complex else 1, whitened.scales[used]
    values, inverses = sign * (inverses @ rhs[..., None])[used, :, 0], inverses[used, :, : 3 * count]
    slopes, poses = sign * linear.slopes(problem)[used], pose_covariance(problem.compressed, trial)

    present = np.flatnonzero(scales > 0)
    present = present[np.argsort(fit.sounding.array.sampling.values[present], kind="stable")]
    groups = np.array_split(present, min(bins, len(present)))
    excess = max(1.0, float(np.median(trial.energy / np.maximum(problem.compressed.rows - 3 * count, 1))))
    found = []
    for k, item in enumerate(fit.objects):
        own = slice(3 * k, 3 * k + 3)
        weights = np.zeros((len(groups), len(scales)))
        for index, gates in enumerate(groups):
            weights[index, gates] = np.trace(inverses[gates][:, own, own], axis1=1, axis2=2) ** -0.5
        weights /= (weights @ scales)[:, None]
        noise = np.einsum(
            "bg,gij,bc->ibjc", weights**2, inverses[:, own, own], np.eye(len(groups)), optimize=True
        )
        moved = np.tensordot(weights, slopes[:, own], 1).transpose(1, 0, 2).reshape(3 * len(groups), -1)
        # The fit may know of more doubt about the position than the noise alone causes.
        place = slice(6 * k, 6 * k + 3)
        doubts, directions = np.linalg.eigh(item.position_covariance - poses[place, place])
        shifts = moved[:, place] @ directions * np.sqrt(np.maximum(doubts, 0))
        covariance = excess * noise.reshape(len(moved), -1) + moved @ poses @ moved.T + shifts @ shifts.T
        binned = (weights @ values[:, own]).T
        found.append(Measurement(binned, covariance, weights * scales, item.length, item.length_sigma))
    return found
