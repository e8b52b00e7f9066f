"""`hap`, `nsms` and the library fit with the full response, on random scenes.

python -m studies.validation.equivalent_sources [SEED] [locators | bodies | classifiers]...

The SNR is that of the loudest datum. The library bodies' data come from the forward model that fits them.
"""

import sys
import time

import numpy as np
from scipy.special import chdtri

import emilab as em

PLAIN = [name for name in em.catalogue if name[-2] != "_"]
#: Munitions of like sizes, which are the hardest to tell apart.
ALIKE = ["57mm", "60mm", "medium_pipe", "75mm", "81mm", "rocket"]


def placed(name, random, reach, cover):
    """An item at any angle within `reach` in x and y, with its top `cover` (least, most) under the ground."""
    body = em.catalogue_item(name, (0, 0, 0), random.standard_normal(3))
    depth = body.top + random.uniform(cover[0], max(cover[1] - body.top, cover[0] + 0.05))
    return body.replace(position=(*(reach * random.uniform(-1, 1, 2)), -depth))


def measured(array, body, snr, response, random):
    shape = em.Noise(1.0, exponent=array.noise_exponent)
    scene = em.Scene(array, body, noise=shape, response=response)
    loudest = abs(scene.predict() / shape.floor_for(array, scene.sites)).max()
    return scene.replace(noise=shape.scaled_for(array, loudest / snr)).measure(random)


def locators(seed):
    print(
        "array, response, SNR, scenes, method: within 5 and 10 cm; median and worst cm; in the 95% ellipsoid"
    )
    for case, (preset, response, snr, scenes) in enumerate(
        [
            ("temtads", "dipole", 1000, 100),
            ("temtads", "full", 1000, 100),
            ("temtads", "dipole", 20, 50),
            ("metalmapper", "full", 1000, 50),
            ("mpv", "dipole", 1000, 50),
        ]
    ):
        array, random = em.SensorArray.preset(preset), np.random.default_rng([seed, case])
        names, reach = PLAIN if response == "dipole" else em.MUNITIONS, np.ptp(array.outline, axis=0)[:2] / 2
        rows = {"hap": [], "nsms": []}
        for _ in range(scenes):
            body = placed(str(random.choice(names)), random, reach, (0, 0.8))
            sounding = measured(array, body, snr, response, random)
            for method, own in rows.items():
                start = time.process_time()
                (item,) = em.invert(sounding, 1, method, screen=False).objects
                error = item.position - body.position
                is_inside = error @ np.linalg.solve(item.position_covariance, error) < chdtri(3, 0.05)
                own.append((100 * np.linalg.norm(error), is_inside, time.process_time() - start))
        for method, own in rows.items():
            errors, inside, seconds = np.transpose(own)
            print(
                f"{preset}, {response}, {snr}, {scenes}, {method}: {sum(errors <= 5)}, {sum(errors <= 10)}; "
                f"{np.median(errors):.1f}, {errors.max():.1f}; {inside.sum():.0f}; "
                f"{np.median(seconds):.2f} s",
                flush=True,
            )


def bodies(seed, scenes=30):
    print("array, model: right; median misfit of the right body; median and least of best wrong over right")
    for case, preset in enumerate(["temtads-2x2", "metalmapper"]):
        array, random = em.SensorArray.preset(preset), np.random.default_rng([seed, 10 + case])
        library = em.Library.from_targets(array.sampling, ALIKE)
        rows = {"library_fit, dipole alone": [], "library_fit, with the extent": [], "library_body_fit": []}
        for number in range(scenes):
            name = ALIKE[number % len(ALIKE)]
            sounding = measured(array, placed(name, random, 0.2, (0, 0)), 300, "full", random)
            fit = em.invert(sounding, 1, screen=False)
            starts = em.Fit(sounding, fit.objects), fit
            ranks = [{key: em.library_fit(start, library.items[key]) for key in ALIKE} for start in starts]
            for own, fits in zip(rows.values(), [*ranks, em.rank_library_bodies(fit, ALIKE)], strict=True):
                right = fits.pop(name).misfit
                own.append((right, min(each.misfit for each in fits.values()) / right))
        for model, own in rows.items():
            misfits, ratios = np.transpose(own)
            print(
                f"{preset}, {model}: {sum(ratios > 1)} of {scenes}; {np.median(misfits):.2f}; "
                f"{np.median(ratios):.1f}, {ratios.min():.2f}",
                flush=True,
            )


def classifiers(seed, anomalies=100):
    print("site, classifier: AUC; munitions left at the stop; share of the clutter dug there")
    for site in ("easy", "realistic"):
        names = ["size_shape", "nsms", "body_match"] if site == "easy" else ["size_shape", "nsms"]
        study = em.RoundTripStudy(
            "temtads-2x2", anomalies, population=site, classifiers=names, training=0, seed=seed
        )
        result = study.run(1)
        truth = result.site.is_munition
        for name, digs in result.dig_lists.items():
            print(
                f"{site}, {name}: {em.roc(digs.scores, truth, resamples=1).auc:.3f}; "
                f"{sum(truth & ~digs.dig)} of {truth.sum()}; {digs.dig[~truth].mean():.0%}",
                flush=True,
            )


def main(seed="1", *parts):
    for part in (locators, bodies, classifiers):
        if not parts or part.__name__ in parts:
            part(int(seed))


if __name__ == "__main__":
    main(*sys.argv[1:])
