"""Measured curves, classified: python -m studies.validation.measured_munitions [EACH] [SEED].

Soundings are simulated from the curves under three instruments, inverted blind, and classified with the
default library. `EACH` soundings of a pipe span the unit factors from 2.1 to 2.8, and lie among 10 times
as many pieces of scrap. The instruments get the gates and the assumed waveform of the measurements.

"Pipes" are the two of library.csv. "Types" are the middles of the bands in classes.png, traced from its
pixels: rough stand-ins for measured munitions of other sizes, half of them of types that emilab lacks.
"""

import sys

import numpy as np

import emilab as em
from studies.validation.munition_bands import FOLDER, GATES, PANELS, pixels

ARRAYS = "temtads", "temtads-2x2", "metalmapper"
TYPES = {name: PANELS[name] for name in ("20mm", "37mm", "57mm", "75mm", "81mm", "105mm", "large_pipe")}
TYPES |= {"2.36-in": (0, 1), "2.95-in": (0, 3), "3-in": (0, 6), "4-in": (1, 3), "4.2-in": (1, 5)}
TYPES |= {"4.52-in": (2, 0), "6-in": (8, 0)}


def pipes():
    """The gates, and each pipe's curves (3, gates) on them."""
    library = em.Library.from_csv(FOLDER / "library.csv")
    gates = library.sampling.replace(waveform=GATES.waveform)
    return gates, {name: curves for name, curves in library.items.items() if "pipe" in name}


def traced(row, column):
    """A parabola in log-log through the middle of the axial pixels, and one through the transverse ones."""
    (values, *parts), times = pixels(row, column), np.log(GATES.values)
    curves = []
    for drawn in parts:
        seen = drawn.any(axis=0)
        middles = [np.median(np.log(values[own])) for own in drawn.T[seen]]
        curves.append(np.exp(np.polyval(np.polyfit(times[seen], middles, 2), times)))
    return np.array(curves)[[0, 1, 1]]


def fitted(array, body, random):
    place = (*random.uniform(-0.2, 0.2, 2), -random.uniform(0.15, 0.45))
    body = body.replace(position=place, axis=random.normal(size=3))
    return em.invert(em.Scene(array, body, noise=em.Noise(relative=0.02)).measure(random))


def munition_fits(array, items, each, random):
    times = array.sampling.values
    bodies = [
        em.Dipole([em.Tabulated(times, curve / unit) for curve in curves])
        for curves in items.values()
        for unit in np.linspace(2.1, 2.8, each)
    ]
    return [fitted(array, body, random) for body in bodies]


def scrap_fits(array, count, random):
    return [fitted(array, em.scrap(random), random) for _ in range(count)]


def outcome(munitions, scrap, method=None):
    """The munitions dug, and the shares of the scrap dug in all and before the last munition."""
    library = em.Library.from_targets(scrap[0].sounding.array.sampling)
    digs, labels = (
        em.classify(munitions + scrap, library, method),
        np.arange(len(munitions + scrap)) < len(munitions),
    )
    return digs.dig[labels], digs.dig[~labels].mean(), em.roc(digs.scores, labels).clutter_fraction


def main(each=24, seed=1):
    gates, measured = pipes()
    types = {name: traced(*panel) for name, panel in TYPES.items()}
    print("array        items  classifier   dug       scrap dug  before the last  left")
    for name in ARRAYS:
        array, random = em.SensorArray.preset(name).replace(sampling=gates), np.random.default_rng(seed)
        scrap = scrap_fits(array, 10 * each, random)
        for title, items, count in (("pipes", measured, each), ("types", types, 4)):
            munitions = munition_fits(array, items, count, random)
            for method in ("likelihood", "size_shape"):
                dug, share, before = outcome(munitions, scrap, method)
                left = sorted(set(np.repeat(list(items), count)[~dug].tolist()))
                counts = f"{dug.sum()} of {len(dug)}"
                print(
                    f"{name:12} {title}  {method:12} {counts:9} {share:9.1%} {before:16.1%} ",
                    *left,
                    flush=True,
                )


if __name__ == "__main__":
    if not FOLDER.is_dir():
        sys.exit("skipped: the reference data in ../shared are absent")
    main(*map(int, sys.argv[1:]))
