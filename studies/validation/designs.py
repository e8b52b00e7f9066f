"""Buildable designs against three instruments, and the paper's elongate layout over all directions.

python -m studies.validation.designs [receivers|everything|poor|elongate] [SEED] [PRESET ...].

A design keeps the instrument's footprint, height, channels, power, copper and sites. Its "receivers" move;
with "everything" its transmitters also change their sides, place and tilt. "poor" starts from huddled
receivers.
"""

import sys
import time

import numpy as np

import emilab as em
from emilab.design.numbering import sensors_of
from emilab.design.room import bounding_box
from studies.papers.published_layouts import TABLES, published

MUNITIONS, NOISE = ["37mm", "60mm", "81mm"], em.Noise(relative=0.02)
#: Each instrument's sites, and half the sides of its box of ground, which reaches from 0.1 to 1.2 m deep.
JOBS = {
    "temtads-2x2": (None, (0.3, 0.3)),
    "metalmapper": (None, (0.4, 0.4)),
    "ultratem": (em.Sites.line(7, 0.4, (0, 0, 0.28)), (0.2, 1.2)),
}
EVERYTHING = ["positions", "transmitter_sides", "transmitter_position", "transmitter_tilt"]


def job(name, seed=0):
    """An instrument, its sites, and the objective of its job."""
    sites, (x, y) = JOBS[name]
    objective = em.CoverageObjective(MUNITIONS, ((-x, -y, -1.2), (x, y, -0.1)), samples=8192, seed=seed)
    return em.SensorArray.preset(name), sites, objective


def huddled(array):
    """The array with its sensors side by side, from the middle towards one corner."""
    sensors, coils = sensors_of(array), list(array.receivers)
    across = int(np.ceil(np.sqrt(len(sensors))))
    for index, members in enumerate(sensors):
        place = 0.1 + 0.115 * np.array(divmod(index, across))
        for member in members:
            coils[member] = coils[member].moved((*(place - coils[member].center[:2]), 0))
    return array.replace(receivers=coils)


def instrument(name, seed, free, poor):
    array, sites, objective = job(name, seed)
    sides = np.ptp(bounding_box(array), axis=0)
    limits = em.Constraints(clearance=0.01, footprint=sides[:2], height=sides[2])
    start = time.process_time()
    result = em.DesignStudy(
        huddled(array) if poor else array,
        sites=sites,
        noise=NOISE,
        objective=objective,
        free=free,
        constraints=limits,
        seed=seed,
    ).run(workers=1)
    seconds, found = time.process_time() - start, result.coverage
    rows = {"instrument": objective.coverage(array, sites, NOISE), "design": found}
    power = em.data_sheet(result.array).power / em.data_sheet(array).power
    print(f"{name}, in {seconds:.0f} s, with {power:.6f} of the power")
    for label, own in (rows | ({"start": result.start_coverage} if poor else {})).items():
        print(
            f"  {label:10} {own.share:.1%} known, median {own.median:.2%}, to {own.depth:.2f} m", flush=True
        )


def elongate(seed):
    array, sites, _, _ = published()["standalone-5-elongate"]
    dense = em.LayoutObjective("elongate", orientations=20_000)
    for orientations in ("mean", 60):
        changes = {"study.objective.orientations": orientations, "study.receiver_counts": [], "seed": seed}
        start = time.process_time()
        result = em.load_scenario("layout-standalone-5-elongate", changes).run(workers=1)
        seconds = time.process_time() - start
        seven, every = (
            objective(result.array) / objective(array, sites)
            for objective in (em.LayoutObjective("elongate"), dense)
        )
        print(
            f"{orientations}: {seven:.2f} on the seven, {every:.2f} on 20,000, in {seconds:.0f} s", flush=True
        )


def main(what="receivers", seed="0", *names):
    if what != "elongate":
        for name in names or JOBS:
            instrument(name, int(seed), EVERYTHING if what == "everything" else ["positions"], what == "poor")
    elif TABLES.exists():
        elongate(int(seed))
    else:
        print("skipped: the tables in ../shared are absent")


if __name__ == "__main__":
    main(*sys.argv[1:])
