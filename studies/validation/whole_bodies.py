"""Whole bodies, inverted blind: python -m studies.validation.whole_bodies [SCENES] [SEED].

One to three of the catalogue's plain munitions lie close under each multi-coil preset, with the full response
and 1% noise. `SCENES` are drawn for each array and count. The munitions run under release 39e3bc0 too.
"""

import sys
import time
import warnings
from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.stats import chi2

import emilab as em

ARRAYS = {"temtads": 0.5, "metalmapper": 0.35, "temtads-2x2": 0.3}  # and how far from the middle objects lie
NAMES = "37mm", "60mm", "81mm", "105mm", "155mm", "small_pipe", "medium_pipe", "large_pipe"
OTHERS = "ring", "SO3", "AO4", "rocket"  # a copper ring, a steel and an aluminium plate, and a long round
RIGHT = 0.05


def length_of(body):
    return np.ptp(np.vstack(body.outlines)[:, 1])


def close_scene(random, array, count, names=NAMES):
    """Bodies with 3 to 25 cm of cover, whose bounding spheres are apart and centres 25 cm or more."""
    while True:
        bodies = []
        for name in random.choice(names, count):
            body = em.catalogue_item(name, axis=random.normal(size=3))
            depth = body.top + random.uniform(0.03, 0.25)
            bodies.append(body.replace(position=(*ARRAYS[array] * random.uniform(-1, 1, 2), -depth)))
        if all(
            np.linalg.norm(a.position - b.position) > max(0.25, (length_of(a) + length_of(b)) / 2)
            for a, b in combinations(bodies, 2)
        ):
            return em.Scene(array, bodies, noise=em.Noise(relative=0.01), response="full")


def scenes(count, seed):
    """Scenes with their soundings."""
    random = np.random.default_rng(seed)
    drawn = [close_scene(random, array, n) for array in ARRAYS for n in (1, 2, 3) for _ in range(count)]
    return [(scene, scene.measure(random)) for scene in drawn]


def judged(scene, fit):
    """Whether the fit is right, and a row of figures for each body that it places."""
    bodies, rows = scene.target.members, []
    gaps = np.linalg.norm(scene.target.positions[:, None] - fit.positions, axis=2)
    for i, j in zip(*linear_sum_assignment(gaps), strict=True):
        body, found = bodies[i], fit.objects[j]
        true = body.principal(scene.array.sampling)
        true = true[np.argsort(-true.sum(axis=1))]
        errors, offset = abs(found.principal - true), body.position - found.position
        seen = true > 3 * found.principal_sigma
        inside = offset @ np.linalg.solve(found.position_covariance, offset) < chi2.ppf(0.95, 3)
        length, sigma = getattr(found, "length", np.nan), getattr(found, "length_sigma", np.nan)
        rows.append(
            {
                "error": np.linalg.norm(errors) / np.linalg.norm(true),
                "gate error": np.median(errors / true),
                "covered": np.mean(errors < 1.96 * found.principal_sigma),
                "covered where seen": np.mean((errors < 1.96 * found.principal_sigma)[seen])
                if seen.any()
                else np.nan,
                "ellipsoid": inside if "pipe" in body.name else np.nan,
                "distance": (scene.array.height - body.position[2]) / length_of(body),
                "length error": length / length_of(body) - 1,
                "length score": (length - length_of(body)) / sigma,
            }
        )
    return len(fit.objects) == len(bodies) and gaps.min(axis=1).max() < RIGHT, rows


def report(title, results):
    right, rows, seconds = zip(*results, strict=True)
    rows = [row for own in rows for row in own]
    column = {key: np.array([row[key] for row in rows], float) for key in rows[0]}
    shares = (np.nanmean(column[key]) for key in ("covered", "covered where seen", "ellipsoid"))
    print(
        f"{title:16} {np.mean(right):5.0%} {np.median(column['error']):6.1%}",
        f"{np.median(column['gate error']):7.1%}",
        *(f"{share:8.0%}" for share in shares),
        f"{1e3 * np.mean(seconds):8.0f}",
        flush=True,
    )
    return column


def main(count=12, seed=1, drawn=None):
    warnings.simplefilter("ignore")
    groups, others = {}, drawn is None
    drawn = drawn or scenes(count, seed)
    for _, sounding in drawn[:: len(drawn) // 9]:
        em.invert(sounding)  # compiles, and fills the caches
    for scene, sounding in drawn:
        start = time.process_time()
        fit = em.invert(sounding)
        result = time.process_time() - start
        groups.setdefault(f"{scene.array.name}, {len(scene.target.members)}", []).append(
            (*judged(scene, fit), result)
        )
    print("array, bodies    right  error  by gate  covered  if seen  ellipsoid   ms")
    for title, results in groups.items():
        report(title, results)
    column = report("all", [result for results in groups.values() for result in results])
    print("distance / length   bodies  with a length  median error  within 2 sigma")
    for low, high in ((0, 1.5), (1.5, 2.5), (2.5, 4), (4, 9)):
        own = (column["distance"] >= low) & (column["distance"] < high)
        shown = own & np.isfinite(column["length error"])
        errors, scores = (abs(column[key][shown]) for key in ("length error", "length score"))
        print(f"{low:4} to {high:<4} {own.sum():13} {shown.sum():14}", end=" ")
        print(f"{np.median(errors):13.0%} {np.mean(scores < 2):15.0%}" if shown.any() else "")
    if others:
        print("one body that is no munition")
        random = np.random.default_rng(seed)
        for name in [name for name in OTHERS if name in em.catalogue]:
            drawn = [close_scene(random, array, 1, [name]) for array in ARRAYS for _ in range(count)]
            report(name, [(*judged(scene, em.invert(scene.measure(random))), np.nan) for scene in drawn])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
