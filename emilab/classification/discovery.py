"""Finding repeated objects on a site by their size and shape mismatches (Bell, 2013)."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from emilab.base import checks
from emilab.base.arrays import Values
from emilab.classification.classifiers.size_shape import figure_of_merit
from emilab.classification.classify import check_gates
from emilab.classification.features import spread_gates
from emilab.classification.library import Library
from emilab.classification.measurement import positive_part
from emilab.inversion.fit import Fit
from emilab.inversion.methods.regularised import asymmetry

_GATES = 10


class Cluster(NamedTuple):
    """Objects that are alike. Munitions repeat and are axisymmetric; fragments are rarely either."""

    #: Each member's fit and its object in that fit, by index.
    members: tuple[tuple[int, int], ...]
    #: The members' median (3, gates), fit to be a library item, and its asymmetry.
    principal: Values
    asymmetry: float
    #: The library item that it matches, or "" for a type that the library lacks.
    match: str


def discover(
    fits: Iterable[Fit], library: Library, *, threshold: float = -0.8, min_members: int = 3
) -> list[Cluster]:
    """Groups of `min_members` or more objects, the largest first, by average linkage of figures of merit.

    The default `threshold` joins objects that differ by 5% in size and 6% in shape.
    """
    fits = checks.instances("fits", fits, Fit, allow_empty=True)
    check_gates("fits", fits, checks.instance("library", library, Library))
    threshold, min_members = (
        checks.number("threshold", threshold),
        checks.count("min_members", min_members, 2),
    )
    gates = spread_gates(library.sampling, _GATES, 0.8)

    def terms(principal: Values) -> Values:
        return np.sort(positive_part(principal)[..., gates], axis=-2).reshape(-1, 3 * len(gates))

    found = {
        (i, k): item.principal
        for i, fit in enumerate(fits)
        for k, item in enumerate(fit.objects)
        if np.mean(terms(item.principal) > 0) >= 0.5
    }
    if len(found) < min_members:
        return []
    members, curves = list(found), np.array(list(found.values()))
    rows = terms(curves)
    merits = np.array([figure_of_merit(row, rows) for row in rows]).clip(max=100)
    pairs = np.exp((merits + merits.T)[np.triu_indices(len(rows), 1)] / 2)
    labels = fcluster(linkage(pairs, "average"), np.exp(min(threshold, 100)), "distance")
    clusters = []
    for label in np.flatnonzero(np.bincount(labels) >= min_members):
        own = np.flatnonzero(labels == label)
        ranks = np.argsort(-np.cbrt(abs(curves[own])).sum(axis=2), axis=1)
        aligned = np.take_along_axis(curves[own], ranks[..., None], axis=1)
        principal = np.median(aligned.real, axis=0)
        if np.iscomplexobj(aligned):
            principal = principal + 1j * np.median(aligned.imag, axis=0)
        known = figure_of_merit(terms(principal)[0], terms(library.principal))
        match = library.names[known.argmin()] if known.min() <= threshold else ""
        clusters.append(Cluster(tuple(members[i] for i in own), principal, asymmetry(principal), match))
    return sorted(clusters, key=lambda cluster: -len(cluster.members))
