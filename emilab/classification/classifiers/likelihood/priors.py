"""What the default classifier believes of munitions and of clutter before it sees a site."""

from functools import cache, lru_cache

import numpy as np

from emilab.base.arrays import Floats, Values
from emilab.classification.classifiers.likelihood.hypotheses import Hypotheses, Mixture, Spread
from emilab.classification.library import length_of
from emilab.sensors.sampling import Sampling
from emilab.targets.catalogue import FAMILIES, MUNITIONS, catalogue_item
from emilab.targets.debris import scaled
from emilab.targets.revolution import Revolved
from emilab.targets.scrap import Fragment, scrap

#: A munition of the entry's own mark. Measured entries of one pipe differ by up to 1.5 times in level, and
#: hardly in shape. A simulated entry also has the wrong steel: the measured pipes lie 12% rms from theirs.
SAME_MARK = {
    "measured": Spread(0.02, 0.06, 0.12, 0.03, 0.04, 0.04, 0.02, 0.035),
    "simulated": Spread(0.05, 0.12, 0.15, 0.05, 0.1, 0.12, 0.08, 0.035),
}
#: Another mark of the type, as `studies/validation/munition_spread.py` finds it among the families.
OTHER_MARK = Spread(0.04, 0.33, 0.15, 0.29, 0.17, 0.19, 0.19, 0.035)
#: The tails: a mark twice as unusual, and a munition that is seen poorly, as beside an unresolved neighbour.
TAILS = [(0.08, OTHER_MARK.times(2)._replace(asymmetry=0.06)), (0.02, OTHER_MARK._replace(asymmetry=0.3))]
#: A mark unlike any of its family may be like one of another, at another size. This is the chance of that,
#: and the `_distances` from an entry, a factor of about four, within which other families count.
OTHER_TYPE_SHARE, _NEIGHBOURING = {"measured": 0.08, "simulated": 0.25}, 0.6
_OTHER_TYPE = OTHER_MARK._replace(size=0.2)
#: The weight of an entry itself, against its family's variants. A measured one was chosen for the site.
OWN_SHARE = {"measured": 0.8, "simulated": 0.45}
#: Of each family the classifier knows this many variants. The others are kept for testing it.
_KNOWN_VARIANTS = 4
_item = cache(catalogue_item)

#: Clutter of any kind, irregular or symmetric, as very loose copies of the library's entries.
LOOSELY_ALIKE = [
    (0.22, Spread(0.3, 0.7, 0.7, 0.5, 0.3, 0.4, 0.2, 0.6)),
    (0.08, Spread(0.3, 0.7, 0.7, 0.5, 0.3, 0.6, 0.35, 0.05)),
]
#: A fixed sample of `scrap`: its count, sizes in metres, seed and weight, and what each piece stands for.
_PIECES, _SCRAP_SIZES, _SCRAP_SEED, _SCRAP_WEIGHT = 150, (0.03, 0.35), 271828, 0.7
_NEAR_A_PIECE = Spread(0.2, 0.3, 0.2, 0.12, 0.15, 0.2, 0.1, 0.2)

#: What a dug munition and a dug piece of clutter stand for: their like, and their own errors of measurement.
NEAR_A_DUG: dict[bool, Mixture] = {
    True: [(1, Spread(0.04, 0.12, 0.08, 0.05, 0.08, 0.1, 0.06, 0.06))],
    False: [(0.5, Spread(0.15, 0.25, 0.1, 0.06, 0.08, 0.1, 0.05, 0.05)), (0.5, _NEAR_A_PIECE)],
}
#: The beliefs above count for as much as this many dug objects of each class.
WORTH_IN_DIGS = 30
#: A few dug objects make a spiky density, which overstates what it shows. A ratio that rests on them alone
#: is raised to this power.
TEMPERING = 0.5

#: Large, symmetric bodies of thick metal, as catalogue items with factors on their size. The long ones stand
#: for shells and bombs, and the round ones for cannonballs and mines.
_LONG = {"75mm": (1,), "81mm": (1,), "105mm": (1,), "155mm": (1, 2), "large_pipe": (1, 2), "SP7": (0.8, 1.6)}
_LONG |= {"SP1": (1, 1.6), "AP9": (1,)}
_ROUND = {"SS1": (1.2, 2.2), "SO1": (1, 1.6)}
_LARGE = [(name, size) for name, sizes in (_LONG | _ROUND).items() for size in sizes]
#: The odds that each is a munition and not clutter, if it is like nothing else.
LARGE_ODDS = np.array([20 if name in _LONG else 0.5 for name, _ in _LARGE])
_NEAR_A_LARGE_BODY = Spread(0.2, 0.3, 0.2, 0.15, 0.2, 0.3, 0.15, 0.05)


def other_marks(sampling: Sampling, entry: Values) -> tuple[Values, list[float]]:
    """The curves (n, 3, gates) and lengths of the known variants of an entry's family, if it has one.

    It belongs to the nearest type, if it lies no farther from that than one of the type's own variants.
    """
    families = _families(sampling)
    distances = _distances(families[:, 0], entry)
    nearest = families[distances.argmin()]
    if distances.min() > _distances(nearest, nearest[0]).max():
        return nearest[:0], []
    variants = list(FAMILIES.values())[distances.argmin()][:_KNOWN_VARIANTS]
    return nearest[1:], [length_of(_item(name)) for name in variants]


def other_types(sampling: Sampling, entries: Values) -> Hypotheses | None:
    """The known bodies of every munition's family that has about the size of an entry, if there is one."""
    families = _families(sampling)[np.isin(list(FAMILIES), MUNITIONS)]
    near = families[_distances(families[:, :1], entries).min(axis=1) < _NEIGHBOURING]
    bodies = near.reshape(-1, *entries.shape[1:])
    return (
        Hypotheses(sampling, bodies, [[(1 / len(bodies), _OTHER_TYPE)]] * len(bodies)) if len(near) else None
    )


@lru_cache(maxsize=8)
def _families(sampling: Sampling) -> Values:
    """(types, 1 + known variants, 3, gates)."""
    names = [[name, *variants[:_KNOWN_VARIANTS]] for name, variants in FAMILIES.items()]
    return np.array([[_curves(_item(name), sampling) for name in family] for family in names])


def _distances(curves: Values, other: Values) -> Floats:
    """The mean difference of the curves, relative to their sum: from 0 to 1."""
    return np.mean(abs(curves - other) / (abs(curves) + abs(other) + 1e-300), axis=(-2, -1))


@lru_cache(maxsize=8)
def sampled_scrap(sampling: Sampling) -> Hypotheses:
    """Pieces of `scrap`, each standing for those near it in size and shape."""
    pieces = [scrap([_SCRAP_SEED, index], _SCRAP_SIZES) for index in range(_PIECES)]
    spreads = [
        _NEAR_A_PIECE if isinstance(piece, Fragment) else _NEAR_A_PIECE._replace(asymmetry=0.04)
        for piece in pieces
    ]
    curves = np.array([_curves(piece, sampling) for piece in pieces])  # type: ignore[arg-type]
    mixtures: list[Mixture] = [[(_SCRAP_WEIGHT / _PIECES, spread)] for spread in spreads]
    return Hypotheses(sampling, curves, mixtures, reorder=False)


@lru_cache(maxsize=8)
def large_bodies(sampling: Sampling) -> Hypotheses:
    """Large, symmetric, slowly decaying objects, which may be munitions whatever the library holds."""
    bodies = [scaled(catalogue_item(name), size, 1) for name, size in _LARGE]
    curves = np.array([_curves(body, sampling) for body in bodies])
    return Hypotheses(sampling, curves, [[(1 / len(bodies), _NEAR_A_LARGE_BODY)]] * len(bodies))


def _curves(body: Revolved | Fragment, sampling: Sampling) -> Values:
    """The strongest first. The shipped poles serve any gates here, since the spreads dwarf their error."""
    laws = list(body.poles())
    curves = np.array([law.sample(sampling) for law in laws + laws[-1:] * (3 - len(laws))])
    return curves[np.argsort(-abs(curves).sum(axis=1), kind="stable")]
