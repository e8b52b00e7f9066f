"""Monte Carlo spreads against the covariance, and the gain from a second worker.

python -m studies.validation.monte_carlo [--trials N] [--speed]
"""

import argparse
import time

import numpy as np

import emilab as em

ERRORS = {
    "none": None,
    "position": em.PositioningError(position=5e-4),
    "attitude": em.PositioningError(attitude=3e-3),
    "drift": em.PositioningError(position_drift=1e-3, attitude_drift=1e-3),
}


def scene_with(positioning: em.PositioningError | None) -> em.Scene:
    """An object with three distinct axes under a line of three sites, at high SNR."""
    laws = [
        em.Poles([rate, 10 * rate], [size, size]) for rate, size in ((150, 4e-4), (250, 2e-4), (400, 1e-4))
    ]
    target = em.Dipole(laws, (0.05, 0.1, -0.3), axis=(2, 1, 1), roll=0.4)
    array = em.SensorArray.preset("temtads-2x2").replace(sampling=em.TimeGates(np.geomspace(2e-4, 4e-3, 6)))
    sites = [(x, 0, 0.2) for x in (-0.3, 0, 0.3)]
    return em.Scene(array, target, sites, em.Noise(relative=0.005), positioning)


def agreement(trials: int) -> None:
    print("positioning | spread / predicted: x, y, z | polarizabilities | coverage")
    for name, positioning in ERRORS.items():
        (outcome,) = em.MonteCarloStudy(scene_with(positioning), trials, objects=1, seed=1).run().outcomes
        ratios = np.array(outcome.position_spread)[:, 0] / outcome.prediction.position_sigma[0]
        principal = outcome.principal_spread.value[..., 0] / outcome.prediction.principal_sigma
        position = ", ".join("{:.3f} [{:.3f}, {:.3f}]".format(*ends) for ends in ratios.T)
        ends = f"{principal.min():.2f} to {principal.max():.2f}"
        print(f"{name} | {position} | {ends} | {outcome.coverage.value[0]:.3f}", flush=True)


def speed(trials: int) -> None:
    study = em.MonteCarloStudy(scene_with(None), trials, objects=1)
    study.replace(trials=2).run(1)
    seconds = []
    for workers in (1, 2):
        start = time.perf_counter()
        study.run(workers)
        seconds.append(time.perf_counter() - start)
    print(
        f"One worker {seconds[0]:.1f} s, two {seconds[1]:.1f} s: {seconds[0] / seconds[1]:.2f} times as fast"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--speed", action="store_true", help="time one worker against two")
    arguments = parser.parse_args()
    (speed if arguments.speed else agreement)(arguments.trials)
