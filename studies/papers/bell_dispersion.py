"""Bell's figures 12 and 13 on simulated data: the least dispersion against SNR, under temtads-2x2.

The noise is estimated from 14 background shots, as at Camp Beale. The search is Bell's: one simplex from each
of four starts.

python -m studies.papers.bell_dispersion
"""

import numpy as np
from scipy.stats import linregress

import emilab as em
from studies.validation.random_scenes import random_scene, score

ITEMS = ("20mm", "37mm", "60mm", "small_pipe")
SCENES = 40
#: A method, an array, the count of objects, and their reach from the centre in metres.
CASES = (
    ("dispersion", "metalmapper", 1, 0.4),
    ("dispersion", "temtads-2x2", 1, 0.3),
    ("residual_fit", "temtads", 2, 0.8),
)


def snr_of(sounding):
    """Bell's SNR over the gates from 0.1 to 0.6 ms."""
    times = sounding.array.sampling.values
    return em.signal_to_noise(sounding)[0, (times >= 1e-4) & (times <= 6e-4)].mean()


def at_snr(scene, snr):
    """The scene with the array's typical noise, scaled so that the clean data have this SNR."""
    array = scene.array
    typical = snr_of(scene.replace(noise=None).measure(0).replace(data=scene.predict()))
    return scene.replace(noise=em.Noise(array.noise_floor * typical / snr, exponent=array.noise_exponent))


def successes(method, array, count, reach, snr, scenes=20):
    """In how many random scenes all objects lie within 3 cm. With no `snr`, the scenes keep their noise."""
    random, found = np.random.default_rng(5), 0
    for _ in range(scenes):
        scene = random_scene(random, em.SensorArray.preset(array), count, reach)
        scene = at_snr(scene, snr) if snr else scene
        found += score(scene, em.invert(scene.measure(1), count, method))[0]
    return found


def trial(random, array, response):
    """The SNR, dispersion, position error and number of evaluations of one random anomaly."""
    position = random.uniform((-0.2, -0.2, -0.35), (0.2, 0.2, -0.1))
    body = em.catalogue_item(ITEMS[random.integers(len(ITEMS))], position, random.standard_normal(3))
    scene = at_snr(em.Scene(array, body, response=response), 10 ** random.uniform(0.5, 3))
    scene = scene.replace(noise=scene.noise.replace(background=100 * scene.noise.floor))
    shots = [scene.replace(target=[]).measure(random, raw=True) for _ in range(14)]
    sounding = em.subtract_background(scene.measure(random, raw=True), shots)
    fit = em.invert(sounding, 1, em.Dispersion(rounds=1, published=True))
    error = np.linalg.norm(fit.positions[0] - position)
    return (
        snr_of(sounding),
        fit.details["dispersion"],
        error,
        fit.details["calls"],
    )


def main():
    array = em.SensorArray.preset("temtads-2x2")
    print("response  SNR       slope         median dispersion  median error (mm)  median calls")
    for response in ("dipole", "full"):
        random = np.random.default_rng(0)
        results = np.array([trial(random, array, response) for _ in range(SCENES)])
        for low, high in ((0, np.inf), (0, 60), (60, np.inf)):
            snr, dispersion, error, calls = results[(results[:, 0] >= low) & (results[:, 0] < high)].T
            line = linregress(np.log(snr), np.log(dispersion))
            print(
                f"{response:8}  {snr.min():3.0f}-{snr.max():<4.0f}  {line.slope:.2f} ± {line.stderr:.2f}"
                f"  {np.median(dispersion):17.2g}  {1e3 * np.median(error):17.1f}  {np.median(calls):12.0f}"
            )
    print("Within 3 cm, of 20: at SNR 50, and with the noise of random_scenes.py")
    for case in CASES:
        print(*case[:2], successes(*case, 50), successes(*case, None))


if __name__ == "__main__":
    main()
