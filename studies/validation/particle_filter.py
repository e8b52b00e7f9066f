"""The particle filter on random scenes of one dipole, and on the mirror images across a line.

python -m studies.validation.particle_filter [SCENES] [SEED].
"""

import sys
import time

import numpy as np

import emilab as em

ITEMS = ("37mm", "60mm", "81mm", "105mm", "small_pipe", "S3", "A2")


def any_item(random, low, high):
    return em.catalogue_item(random.choice(ITEMS), random.uniform(low, high), random.normal(size=3))


def main(scenes="30", seed="0"):
    random, errors, covered, seconds = np.random.default_rng(int(seed)), [], [], []
    for _ in range(int(scenes)):
        body = any_item(random, (-0.5, -0.5, -0.6), (0.5, 0.5, -0.3))
        sounding = em.Scene("metalmapper", body, noise=em.Noise(relative=0.01)).measure(random)
        start = time.process_time()
        (found,) = em.invert(sounding, 1, "particle_filter", random).objects
        seconds.append(time.process_time() - start)
        errors.append(np.linalg.norm(found.position - body.position))
        covered.append(
            np.linalg.norm(np.linalg.solve(found.ellipsoid(), found.position - body.position)) <= 1
        )
    print(
        f"metalmapper: {np.sum(np.array(errors) < 0.03)} of {scenes} within 3 cm, {sum(covered)} in "
        "their 95% "
        f"ellipsoids, in {np.median(seconds):.1f} s each"
    )
    shares = []
    for _ in range(int(scenes) // 3):
        body = any_item(random, (-0.2, 0.2, -0.5), (0.2, 0.5, -0.3))
        sounding = em.Scene("em61", body, em.Sites.line(15, 0.2, (0, 0, 0.3))).measure(random)
        shares.append(
            np.mean(em.invert(sounding, 1, "particle_filter", random).details["particles"][:, 0, 1] > 0)
        )
    print(
        f"em61 on a line: {min(shares):.2f} to {max(shares):.2f} of the weight on the true side, in "
        f"{len(shares)} scenes"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
