"""The likelihood of a measurement y = L₀ exp(δ) + noise, where δ and the noise are Gaussian.

With the covariances C of δ and N of the noise, and L = L₀ exp(δ) at the most probable δ, the vector
y - L (1 - δ) is nearly Gaussian with the covariance N + diag(L) C diag(L). This is Laplace's method.
"""

from math import exp, log

import numpy as np

from emilab.base.arrays import Floats, Ints
from emilab.kernels.compile import kernel
from emilab.kernels.linalg import inverse_root

#: Gauss-Newton steps towards the most probable δ: their most, the limits of one, and one that ends them.
_MOST_STEPS, _DOWN, _UP, _SETTLED = 6, -3.0, 1.0, 0.1


@kernel
def log_likelihoods(
    measured: Floats,
    noise: Floats,
    means: Floats,
    modes: Floats,
    masks: Floats,
    tables: Floats,
    which: Ints,
) -> Floats:
    """ln p(y), less a constant, for each row of L₀ in `means` (hypotheses, n). All are in units of σ.

    A hypothesis with the `modes` u, v and w, each (n,), and k = `which` has
    C = tables[k] + u uᵀ + v vᵀ + masks[k] w wᵀ, where the last product is element by element.
    """
    count, size = means.shape
    logs, prior, total = np.empty(count), np.empty((size, size)), np.empty((size, size))
    delta, curves, gap, pull = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for h in range(count):
        u, v, w, k = modes[h, 0], modes[h, 1], modes[h, 2], which[h]
        for i in range(size):
            for j in range(size):
                prior[i, j] = tables[k, i, j] + u[i] * u[j] + v[i] * v[j] + masks[k, i, j] * w[i] * w[j]
            # The measured value itself is the start, which is exact at high SNR.
            delta[i] = log(max(measured[i], min(means[h, i], 1.0)) / means[h, i])
        for _ in range(_MOST_STEPS):
            for i in range(size):
                curves[i] = means[h, i] * exp(delta[i])
                gap[i], pull[i] = measured[i] - curves[i] * (1 - delta[i]), 0.0
                for j in range(i + 1):
                    total[i, j] = noise[i, j] + curves[i] * prior[i, j] * curves[j]
            root, logs[h] = inverse_root(total), 0.0
            for i in range(size):
                whitened = 0.0
                for j in range(i + 1):
                    whitened += root[i, j] * gap[j]
                for j in range(i + 1):
                    pull[j] += root[i, j] * whitened * curves[j]
                logs[h] += log(max(root[i, i], 1e-300)) - whitened**2 / 2
            greatest = 0.0
            for i in range(size):
                step = -delta[i]
                for j in range(size):
                    step += prior[i, j] * pull[j]
                delta[i] += min(max(step, _DOWN), _UP)
                greatest = max(greatest, abs(step))
            if greatest < _SETTLED:
                break
    return logs
