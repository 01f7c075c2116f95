"""The ladder of outlier sizes: row i is off by N(0, s_c^2) for its class c, and s_0 is 0."""

from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array

CONCENTRATIONS = (30.0, *[0.1] * 7)  # of the Dirichlet prior on the classes' weights


def make_ladder(error_scale: float, largest: float) -> np.ndarray:
    """From three typical errors, below which a class would only trade with the noise."""
    near = error_scale * np.array([3, 10, 30])
    far = np.geomspace(100 * error_scale, max(3000 * error_scale, largest), 4)
    return np.concatenate([[0], near, far])


def log_error_density(error: Array, ladder: Array, weights: Array) -> Array:
    """Of an outlier's error with its class summed out, up to a constant."""
    sds = ladder[1:, None]
    density = weights[1:, None] / sds * jnp.exp(-0.5 * (error / sds) ** 2)
    return jnp.log(reduce(jnp.add, density))  # XLA's own sum is slow over a short first axis
