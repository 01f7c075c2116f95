"""Random numbers, drawn in a few large calls and then transformed.

Each call of `jax.random` compiles to a loop of its own, and a sweep written with its usual
functions spends a third of its compilation on them.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_TRIES = 10  # each succeeds 95 times in 100 or more
GAMMA_UNIFORMS = 3 * _TRIES + 1
_FEW = 128


def stream(key: Array, number: Array | int) -> Array:
    """Another key. The generators are ciphers, so keys that differ at all are independent."""
    typed = jnp.issubdtype(key.dtype, jax.dtypes.prng_key)
    data = jax.random.key_data(key)
    data += jnp.asarray(number).astype(data.dtype) * (jnp.arange(len(data)) == 0)
    return jax.random.wrap_key_data(data, impl=jax.random.key_impl(key)) if typed else data


def uniforms(key: Array, dtype: np.dtype, *shapes: tuple[int, ...]) -> list[Array]:
    """An array of each shape, strictly between 0 and 1."""
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    u = jax.random.uniform(key, (int(ends[-1]),), dtype, jnp.finfo(dtype).eps / 2)
    parts = jnp.split(lax.optimization_barrier(u), ends[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def normal(u: Array) -> Array:
    """From the two numbers on the first axis (Box and Muller). Quantiles are slow to compile."""
    return jnp.sqrt(-2 * jnp.log(u[0])) * jnp.cos(2 * math.pi * u[1])


def gamma(u: Array, shape: Array) -> Array:
    """Gamma(shape, 1) from `GAMMA_UNIFORMS` numbers on the first axis (Marsaglia and Tsang 2000).

    It is drawn for shape + 1 and then lowered, which serves shapes below 1 too.
    """
    x, d = normal(u[: 2 * _TRIES].reshape(2, _TRIES, *u.shape[1:])), shape + 2 / 3
    v = (1 + x * lax.rsqrt(9 * d)) ** 3
    accepted = jnp.log(u[2 * _TRIES : -1]) < x * x / 2 + d * (1 - v + jnp.log(v))
    drawn = jnp.ones_like(d)
    for i in range(_TRIES):
        drawn = jnp.where(accepted[i], v[i], drawn)
    return d * drawn * u[-1] ** (1 / shape)


def choose(uniform: Array, weights: Array) -> Array:
    """An index drawn in proportion to ``weights``, given a uniform number in [0, 1)."""
    if len(weights) > _FEW:
        cumulative = jnp.cumsum(weights)
    else:  # one operation, where a running sum takes several
        cumulative = jnp.where(np.tri(len(weights), dtype=bool), weights, 0).sum(1)
    return jnp.minimum((cumulative <= uniform * cumulative[-1]).sum(), len(weights) - 1)
