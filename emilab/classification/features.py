"""A few numbers for each fitted object. For frequencies they are taken from the quadrature part."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from emilab.base import checks
from emilab.base.arrays import Floats, Ints, Values
from emilab.classification.library import Library
from emilab.classification.measurement import positive_part
from emilab.inversion.fit import Fit, FittedObject
from emilab.inversion.methods.regularised import asymmetry
from emilab.sensors.sampling import Sampling, TimeGates

if TYPE_CHECKING:
    import pandas as pd

#: The first and the last gate of the EM61, in seconds.
EM61_GATES = 216e-6, 1266e-6
_COLUMNS = "anomaly object depth amplitude decay asymmetry trace minors determinant coherence misfit"


def invariants(principal: Values) -> Values:
    """The tensor's trace, sum of 2 x 2 principal minors and determinant (3, gates), as in Bell (2013)."""
    a, b, c = principal
    return np.array([a + b + c, a * b + b * c + c * a, a * b * c])


def early_first(sampling: Sampling) -> Ints:
    """The gates' indices from early to late. A low frequency is late, and one of zero has no quadrature."""
    order = np.argsort(sampling.values, kind="stable")
    return (
        order if isinstance(sampling, TimeGates) else order[::-1][: max(np.count_nonzero(sampling.values), 1)]
    )


def checked_window(window: ArrayLike | None) -> tuple[float, float] | None:
    """Two times or frequencies, the smaller first."""
    if window is None:
        return None
    low, high = sorted(checks.all_positive("window", checks.floats("window", window, (2,)), or_zero=True))
    return float(low), float(high)


def decay_gates(sampling: Sampling, window: tuple[float, float] | None = None) -> tuple[int, int]:
    """The early and the late gate of a window: by default the EM61's or, failing those, the band's ends."""
    order, timed = early_first(sampling), isinstance(sampling, TimeGates)
    if window is None and not timed:
        return int(order[0]), int(order[-1])
    logs, ends = (np.log(np.maximum(values, 1e-12)) for values in (sampling.values, window or EM61_GATES))
    early, late = (int(abs(logs - end).argmin()) for end in (ends if timed else ends[::-1]))
    return (int(order[0]), int(order[-1])) if early == late and window is None else (early, late)


def spread_gates(sampling: Sampling, count: int, share: float = 1.0) -> Ints:
    """Up to `count` gates, evenly spread over the earliest `share` of all."""
    order = early_first(sampling)
    return order[np.unique(np.linspace(0, share * (len(order) - 1), count).round().astype(int))]


def log_curves(library: Library, item: FittedObject | None = None, values: Values | None = None) -> Floats:
    """ln L (..., 3, gates), sorted at each gate: of the library, of an `item`, or of other `values` for it.

    A value lost in the noise is raised to half its sigma, and a gate with no data follows the others.
    """
    reference = np.maximum(positive_part(library.principal), 0).max(axis=1)
    typical = np.log(np.maximum(reference, 1e-12 * reference.max())).mean(axis=0)
    least = np.exp(typical) * 1e-6
    if item is None:
        return -np.sort(-np.log(np.maximum(positive_part(library.principal), least)), axis=-2)
    own, sigma = positive_part(item.principal), np.nan_to_num(item.principal_sigma, nan=np.inf, posinf=np.inf)
    known = np.isfinite(sigma).any(axis=0) | (own > 0).any(axis=0)
    # An axis that the array cannot see has a huge sigma, which must not pass for its size.
    floor = np.minimum(sigma / 2, np.maximum(own.max(axis=0), np.nan_to_num(sigma.min(axis=0) / 2, posinf=0)))
    floor = np.maximum(np.where(np.isfinite(sigma), floor, 0), least)
    logs = -np.sort(-np.log(np.maximum(own if values is None else positive_part(values), floor)), axis=-2)
    if known.any() and not known.all():
        gates = library.sampling.values
        nearest = np.flatnonzero(known)[abs(gates[:, None] - gates[known]).argmin(axis=1)]
        logs = logs[..., nearest] + typical - typical[nearest]
    return logs


def has_data(item: FittedObject) -> bool:
    """Whether any polarizability is above zero."""
    return bool((positive_part(item.principal) > 0).any())


def features(fits: Iterable[Fit] | Fit, window: ArrayLike | None = None) -> "pd.DataFrame":
    """One row for each object: Beran's equations 5 to 7, the invariants, and the quality of its fit.

    `decay` is the total polarizability at the late end of `window` (seconds or hertz) over that at the early
    end, where the invariants are taken too. It is NaN if that is zero. A high frequency is early.
    """
    import pandas as pd

    ends, rows = checked_window(window), []
    for anomaly, fit in enumerate(checks.instances("fits", fits, Fit, allow_empty=True)):
        early, late = decay_gates(fit.sounding.array.sampling, ends)
        for index, item in enumerate(fit.objects):
            curves = positive_part(item.principal)
            total = curves.sum(axis=0)
            decay = total[late] / total[early] if total[early] > 0 else np.nan
            shape = total.sum(), decay, asymmetry(curves), *invariants(curves[:, early])
            rows.append((anomaly, index, -item.position[2], *shape, fit.coherence, fit.misfit))
    return pd.DataFrame(rows, columns=_COLUMNS.split())
