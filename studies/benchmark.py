"""Speed as ratios to a peer in the same run, on one thread: python studies/benchmark.py."""

import importlib.util
import sys
import time
from pathlib import Path

import numpy as np
from random_scenes import random_scene, score
from threadpoolctl import threadpool_limits

import emilab as em

BASELINE = Path(__file__).resolve().parents[2] / "shared" / "baseline" / "plain_scipy.py"


def load_baseline():
    if not BASELINE.exists():
        print("skipped: the baseline in ../shared is absent")
        sys.exit()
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


def inversion(baseline, scenes=3):
    array = em.SensorArray.preset("temtads")
    lift = np.array([0, 0, array.height])
    for count in (1, 2, 3):
        random = np.random.default_rng(count)
        ours, theirs, right, baseline_right = 0, 0, 0, 0
        for _ in range(scenes):
            scene = random_scene(random, array, count, 0.8)
            sounding = scene.measure(random)
            seconds, fit = timed(em.invert, sounding, repeats=15)
            ours += seconds
            right += score(scene, fit)[0]
            whitened = (sounding.data / sounding.sigma)[0]
            seconds, found = timed(
                baseline.invert, *baseline.temtads(), whitened, count, (-1, -1, -1.36), (1, 1, -0.1)
            )
            theirs += seconds
            gaps = np.linalg.norm(found[:, None] + lift - scene.target.positions, axis=2)
            baseline_right += gaps.min(axis=0).max() < 0.03
        print(
            f"invert, {count} objects: {theirs / ours:.0f} times faster "
            f"({1e3 * ours / scenes:.1f} ms against "
            f"{theirs / scenes:.1f} s); right in {right} of {scenes} scenes, the baseline in {baseline_right}"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        inversion(load_baseline())
