"""The speed of `CoverageObjective` as a ratio to plain NumPy, in the same run and on one thread.

python -m studies.benchmarks.coverage

Both peers take their derivatives from `Scene.jacobian`, whose time is not counted. "dense" forms and inverts
the normal matrix of all gates, as one would first write it. "by gate" eliminates each gate's unknowns first.
"""

import time

import numpy as np
from threadpoolctl import threadpool_limits

import emilab as em
from studies.validation.designs import JOBS, NOISE, job

OBJECTS = 16


def columns(array, sites, body):
    """Whitened derivatives (gates, rows, ...) by four elements of a body of revolution, and by its pose."""
    scene = em.Scene(array, body, sites, NOISE)
    data, slopes, e = scene.predict(), scene.jacobian(), body.axes
    shear = np.outer(e[:, 1], e[:, 2]) + np.outer(e[:, 2], e[:, 1])
    shear = slopes.tensor @ shear[[0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]]
    own = np.concatenate([slopes.principal[:, :, 0], shear], axis=2).reshape(-1, 4)
    pose = np.concatenate([slopes.position, slopes.orientation @ e[:, 1:]], axis=-1)
    weights = 1 / NOISE.sigma(array, scene.sites, data).reshape(len(own), -1).T[..., None]
    return own, pose.reshape(len(own), -1, 5).swapaxes(0, 1), weights, body.principal(array.sampling)


def dense(own, pose, weights):
    gates, rows, _ = pose.shape
    jacobian = np.zeros((gates, rows, 4 * gates + 5))
    for gate in range(gates):
        jacobian[gate, :, 4 * gate : 4 * gate + 4] = own
    jacobian[..., -5:] = pose
    jacobian = (weights * jacobian).reshape(gates * rows, -1)
    normal = jacobian.T @ jacobian
    scale = np.sqrt(normal.diagonal())
    variances = np.linalg.inv(normal / np.outer(scale, scale)).diagonal() / scale**2
    return variances[:-5].reshape(gates, 4), variances[-5:]


def by_gate(own, pose, weights):
    a, b = weights * own, weights * pose
    inverse = np.linalg.inv(a.mT @ a)
    absorbed = inverse @ (a.mT @ b)
    left = b - a @ absorbed
    shared = np.linalg.inv((left.mT @ left).sum(axis=0))
    return np.diagonal(inverse + absorbed @ shared @ absorbed.mT, axis1=1, axis2=2), shared.diagonal()


def figure(peer, own, pose, weights, principal):
    elements, shared = peer(own, pose, weights)
    total = elements @ [1, 1, 1, 2] + 2 * (principal[0] - principal[1]) ** 2 * shared[3:].sum()
    return np.median(np.sqrt(total / np.square(principal).sum(axis=0)))


def fastest(work):
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def compare(name):
    array, sites, objective = job(name)
    objective = objective.replace(samples=2048)
    ours, found = fastest(lambda: objective.coverage(array, sites, NOISE))
    ours /= objective.samples
    placed = zip(*(part[:OBJECTS] for part in objective.placements()), strict=True)
    given = [
        columns(array, sites, objective.bodies[k].replace(position=at, axis=e[:, 0])) for k, at, e in placed
    ]
    for peer in (dense, by_gate):
        theirs, expected = fastest(lambda peer=peer: [figure(peer, *each) for each in given])
        print(
            f"{name}: {1e6 * ours:.0f} µs an object, {theirs / OBJECTS / ours:.0f} times faster than "
            f"{peer.__name__}, differing by {abs(found.uncertainty[:OBJECTS] / expected - 1).max():.0e}"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        for preset in JOBS:
            compare(preset)
