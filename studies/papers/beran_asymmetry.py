"""Beran's figures 5 and 8 on simulated data: asymmetry under metalmapper, with and without regularisation.

Run: python -m studies.papers.beran_asymmetry
"""

import numpy as np

import emilab as em

SCENES = 20
LAWS = [em.PowerLaw(0.02, 0.7, 0.004), em.PowerLaw(0.01, 0.7, 0.003), em.PowerLaw(0.003, 0.7, 0.002)]
#: An item, and its horizontal distance from the array's centre in metres.
CASES = (("37mm", 0.0), ("37mm", 0.5), ("60mm", 0.5), ("clutter", 0.0))


def trial(random, array, name, offset, response):
    """Asymmetry of the truth, the plain fit and both corners; errors in L2 and L3 before and after."""
    bearing = random.uniform(0, 2 * np.pi)
    place = (offset * np.cos(bearing), offset * np.sin(bearing), -0.2), random.standard_normal(3)
    body = em.Dipole(LAWS, *place) if name == "clutter" else em.catalogue_item(name, *place)
    truth = body.principal(array.sampling)
    fit = em.invert(em.Scene(array, body, response=response).measure(random), 1)
    (family,) = em.model_families(fit)
    plain, negative = fit.objects[0].principal, family.chosen("negative")
    errors = [np.mean(abs(values[1:] / truth[1:] - 1)) for values in (plain, negative)]
    return [*map(em.asymmetry, (truth, plain, family.chosen("positive"), negative)), *errors]


def main():
    array = em.SensorArray.preset("metalmapper")
    print("Medians of the asymmetry, and of the mean relative error in L2 and L3")
    print("item     offset response     true    plain positive negative    error: plain, negative")
    for name, offset in CASES:
        for response in ("dipole",) if name == "clutter" else ("dipole", "full"):
            random = np.random.default_rng(0)
            medians = np.median([trial(random, array, name, offset, response) for _ in range(SCENES)], axis=0)
            print(f"{name:8} {offset:6} {response:8}", *(f"{value:8.3f}" for value in medians))


if __name__ == "__main__":
    main()
