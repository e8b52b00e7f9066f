"""Time the ground's response, and measure what the clutter's finite reach leaves out."""

from time import perf_counter

import numpy as np
from scipy.spatial.transform import Rotation

import emilab as em
from emilab.simulation.response import principals
from emilab.soundings.geometry import place


def main() -> None:
    random, clutter = np.random.default_rng(0), em.Clutter(10)
    print("preset, soil ms a pose, clutter ms a site, share of the clutter left out")
    for name in ("temtads-2x2", "temtads", "metalmapper", "em61", "gem3"):
        array = em.SensorArray.preset(name)
        line = em.Sites.line(200, 0.1, (0, 0, array.height))
        sites = em.Sites(line.positions, Rotation.from_rotvec(random.normal(0, 0.02, (len(line), 3))))
        em.Ground(0.005, clutter=clutter).predict(array)
        times = []
        for function in (em.soil_coupling, clutter.predict):
            start = perf_counter()
            function(array, sites)
            times.append(1e3 * (perf_counter() - start) / len(sites))
        site, pieces = em.Sites([(0, 0, array.height)]), clutter.pieces((-20, 20), (-20, 20))
        columns = place(array, site).principal_columns(pieces.positions, pieces.axes)[:, 0]
        principal = principals(clutter.bodies, array.sampling)[pieces.bodies]
        wide = np.tensordot(columns, principal, ([0, 1], [0, 1]))
        missing = abs(clutter.predict(array, site)[0] - wide).max(axis=0) / abs(wide).max(axis=0)
        print(f"{name}, {times[0]:.2f}, {times[1]:.2f}, {missing.max():.0e}")


if __name__ == "__main__":
    main()
