"""Speed as ratios to a peer in the same run, with accuracy checked.

python -m studies.benchmarks.speed [PART]...

The parts are inversion, layouts, fields, measure, workers, growth and start. All but `workers` use one
thread. Run it on an idle machine.
"""

import importlib.util
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import cache
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import emilab as em
from emilab.design.objective import Scorer
from emilab.design.variables import Variables, with_sensors
from studies.validation.random_scenes import random_scene, score

BASELINE = Path(__file__).resolve().parents[3] / "shared" / "baseline" / "plain_scipy.py"
TEMTADS = em.SensorArray.preset("temtads")


@cache
def baseline():
    spec = importlib.util.spec_from_file_location("plain_scipy", BASELINE)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def timed(work, *arguments, repeats=1):
    """The median seconds of `repeats` calls, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work(*arguments)
        seconds.append(time.perf_counter() - start)
    return np.median(seconds), result


def from_arrays(sounding):
    """A call that builds the sounding anew from plain arrays, and inverts it."""
    data, sigma = np.array(sounding.data), np.array(sounding.compact_sigma)
    return lambda: em.invert(em.Sounding(TEMTADS, data, sigma))


def inversion(scenes=3):
    plain, lift = baseline(), np.array([0, 0, TEMTADS.height])
    for count in (1, 2, 3, 5):
        random, totals = np.random.default_rng(count), np.zeros(6)
        for _ in range(scenes):
            scene = random_scene(random, TEMTADS, count, 0.8)
            sounding = scene.measure(random)
            ours, fit = timed(from_arrays(sounding), repeats=15)
            rougher = scene.replace(noise=scene.noise.replace(relative=0.02))
            relative, rough_fit = timed(from_arrays(rougher.measure(random)), repeats=9)
            box = (-1, -1, -1.36), (1, 1, -0.1)
            theirs, found = timed(
                plain.invert, *plain.temtads(), (sounding.data / sounding.sigma)[0], count, *box
            )
            gaps = np.linalg.norm(found[:, None] + lift - scene.target.positions, axis=2)
            totals += (
                ours,
                relative,
                theirs,
                score(scene, fit)[0],
                score(rougher, rough_fit)[0],
                gaps.min(axis=0).max() < 0.03,
            )
        ours, relative, theirs, *right = totals
        print(
            f"invert, {count} objects: {theirs / ours:.0f} times faster "
            f"({1e3 * ours / scenes:.1f} ms against "
            f"{theirs / scenes:.1f} s); {relative / ours:.1f} times slower with 2% relative noise. "
            "Right in {:.0f}, {:.0f} and (the baseline) {:.0f}".format(*right)
            + f" of {scenes} scenes",
            flush=True,
        )


def layouts():
    for name, count, objects in (
        ("standalone", 6, "sphere"),
        ("standalone", 6, "elongate"),
        ("line", 3, "elongate"),
        ("grid", 3, "elongate"),
    ):
        array, sites = em.family(name)
        array, objective = with_sensors(array, count), em.LayoutObjective(objects)
        variables = Variables(array, sites, ("positions", "spacing"), em.Constraints(spacing=(0.3, 0.6)))
        scorer, points = (
            Scorer(objective, array, sites),
            np.random.default_rng(0).uniform(variables.low, variables.high, (240, len(variables.low))),
        )
        ours, scores = timed(lambda s=scorer, v=variables, x=points: s(v.layouts(x)), repeats=25)
        array, sites = variables.build(points[0])
        theirs, expected = timed(
            baseline().design_objective,
            np.array([coil.vertices for coil in array.transmitters]),
            np.array([coil.turns for coil in array.transmitters]),
            np.array([coil.center for coil in array.receivers]),
            np.array([coil.normal for coil in array.receivers]),
            np.full(count, array.noise_floor),
            sites.positions * (1, 1, 0),
            objective.control_depths,
            objective.axes * objective.principal @ objective.axes.mT,
            repeats=25,
        )
        ours /= len(points)
        print(
            f"layout objective, {name}, {objects}: {theirs / ours:.0f} times faster "
            f"({1e6 * ours:.0f} µs), differing by {abs(scores[0] / expected - 1):.0e}"
        )


def fields():
    import magpylib
    from geoana.em import static

    points, square = np.random.default_rng(0).standard_normal((100_000, 3)), em.RectangularCoil(1)
    path = square.wires()[0]
    for coil, geoana, magpy in (
        (square, static.LineCurrentWholeSpace(path), magpylib.current.Polyline(vertices=path, current=1)),
        (
            em.CircularCoil(0.5),
            static.CircularLoopWholeSpace(radius=0.5, orientation="z"),
            magpylib.current.Circle(diameter=1, current=1),
        ),
    ):
        ours, field = timed(coil.field, points, repeats=25)
        first, (second, expected) = (
            timed(geoana.magnetic_field, points, repeats=5)[0],
            timed(magpy.getH, points, repeats=5),
        )
        error = np.percentile(
            np.linalg.norm(field - expected, axis=1) / np.linalg.norm(expected, axis=1), 99.9
        )
        print(
            f"field of a {type(coil).__name__}: {min(first, second) / ours:.0f} times faster "
            f"({1e3 * ours:.1f} ms), differing by {error:.0e}"
        )


def measure():
    bodies = [
        em.catalogue_item(name, (x, 0, -0.4), (1, 1, 1)) for name, x in (("81mm", 0.2), ("small_pipe", -0.3))
    ]
    scene, random = em.Scene(TEMTADS, bodies), np.random.default_rng(0)
    theirs = timed(random.standard_normal, (625, 115), repeats=101)[0]
    again, sounding = timed(scene.measure, random, repeats=101)
    fresh = timed(lambda: scene.replace().measure(random), repeats=101)[0]
    spread = np.std((sounding.data - scene.predict()) / sounding.sigma)
    print(
        f"measure: {again / theirs:.2f} times as long as drawing the numbers, "
        f"{fresh / theirs:.2f} for a new scene; noise {spread:.3f} sigma"
    )


def workers():
    study = em.MonteCarloStudy(
        em.Scene(TEMTADS, em.catalogue_item("81mm", (0.1, 0, -0.4), (1, 1, 1))), trials=8000
    )
    study.replace(trials=2).run(1)
    (one, first), (two, second) = (timed(study.run, count) for count in (1, 2))
    print(
        f"Monte Carlo: {one / two:.2f} times faster on two workers ({one:.0f} s on one); "
        f"same result: {first.summary() == second.summary()}"
    )


def growth():
    small, ball = em.SensorArray.preset("temtads-2x2"), em.Sphere(0.05, em.STEEL, (0.1, 0.1, -0.3))

    def gates(count):
        return small.replace(sampling=em.TimeGates.logarithmic(1e-4, 1e-2, count))

    def sounding(array, sites=None):
        return lambda: em.invert(em.Scene(array, ball, sites).measure())

    def survey(length):
        em61 = em.SensorArray.preset("em61")
        balls = [ball.replace(position=(x, 0.1, -0.2)) for x in np.arange(3, length, 6.0)]
        sites = em.Sites.grid((int(length / 0.15), 3), (0.15, 0.5), (length / 2, 0, em61.height))
        data = em.Scene(em61, balls, sites).measure().data[:, 0]
        path = Path(folder) / f"survey-{length}.csv"
        np.savetxt(
            path,
            np.c_[sites.lines, sites.positions[:, :2], data],
            "%.9g",
            ",",
            header="Line,X,Y,Ch1,Ch2,Ch3,Ch4",
            comments="",
        )
        return lambda: em.invert_survey(path, em61)

    with tempfile.TemporaryDirectory() as folder:
        jobs = {
            "sites": lambda k: sounding(gates(20), em.Sites.line(30 * k, 0.2, (0, 0, 0.2))),
            "channels": lambda k: sounding(
                TEMTADS.replace(receivers=em.coil_grid(TEMTADS.receivers[12], (5 * k, 5), (0.4 / k, 0.4)))
            ),
            "gates": lambda k: sounding(gates(115 * k)),
            "survey length": lambda k: survey(12 * k),
            "trials": lambda k: lambda: em.MonteCarloStudy(em.Scene(small, ball), 100 * k).run(1),
        }
        for name, job in jobs.items():
            figures = []
            for work in (job(1), job(10)):
                tracemalloc.start()
                work()
                peak = tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
                figures.append((timed(work, repeats=1 if name == "survey length" else 3)[0], peak))
            seconds, memory = np.divide(figures[1], figures[0])
            print(
                f"ten times the {name}: {seconds:.1f} times the time, {memory:.1f} times the memory",
                flush=True,
            )


def start():
    def run(*arguments, **environment):
        command = [sys.executable, *arguments]
        return subprocess.run(
            command, check=True, capture_output=True, text=True, env=os.environ | environment
        )

    peer = timed(run, "-c", "import numpy, numba", repeats=5)[0]
    for name, arguments in (
        ("import emilab", ("-c", "import emilab")),
        ("emilab --help", ("-m", "emilab", "--help")),
    ):
        print(f"{name}: {timed(run, *arguments, repeats=5)[0] / peer:.2f} times as long as NumPy and Numba")
    job = "import emilab; emilab.load_scenario('test-stand').run()"
    with tempfile.TemporaryDirectory() as folder:
        for name in ("first", "second"):
            seconds, done = timed(lambda: run("-c", job, NUMBA_CACHE_DIR=folder))
            print(f"{name} run of test-stand: {seconds:.1f} s; it says {done.stderr.strip()!r}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("inversion", "layouts", "fields", "measure", "workers", "growth", "start"):
        if part in ("inversion", "layouts") and not BASELINE.exists():
            print(f"{part} skipped: the baseline in ../shared is absent")
            continue
        with threadpool_limits(1):
            globals()[part]()
