"""Compare an accelerator with the CPU, before any chain runs on it.

A faulty driver, or products in low precision, would give draws that look like any others.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vrnngp._model.linalg import gram_matrix
from vrnngp._sampler.problem import Position, Problem, Spec
from vrnngp._support import device

_TOLERANCE = 1e-5  # of the largest value. Rounding in float64 stays far below, and TF32 far above
_COLUMNS = 64
_trusted: set[tuple] = set()


def check_device(spec: Spec, problem: Problem, position: Position) -> None:
    """Once for each model and device. A condensed table's sums come from the CPU."""
    if device.on_cpu() or problem.sums or (key := (spec, device.chosen())) in _trusted:
        return
    arrays = jax.device_get((problem, position))
    with device.x64():
        found = jax.device_get(_first_numbers(spec, *arrays))
        with device.on_host():
            expected = jax.device_get(_first_numbers(spec, *arrays))
    for name, ours in expected.items():
        slack = _TOLERANCE * np.abs(np.nan_to_num(ours)).max(initial=1)
        if not np.allclose(found[name], ours, 0, slack, equal_nan=True):
            raise RuntimeError(
                f"This accelerator and the CPU disagree on {name}, so its draws could be wrong. "
                'Fit inside `with jax.default_device("cpu"):`, or set JAX_PLATFORMS=cpu.'
            )
    _trusted.add(key)


@partial(jax.jit, static_argnums=0)
def _first_numbers(spec: Spec, problem: Problem, position: Position) -> dict[str, Array]:
    model, data, z = spec.model, problem.data, position.latent.z[:, None]
    block, values = model.gather(data, position.members), model.values(position.theta)
    points = model.points(data, block, model.own_neighbors(data, block))
    log_det, squares = model.solver.log_det_and_gram(points, model.covariance(block, values), z)
    columns = problem.library.features if problem.library else data.columns
    columns = (columns[:_COLUMNS] * data.present).astype(z.dtype).T
    white = model.factor(data, position.members, values).whiten(columns)
    return {"the first density": jnp.append(squares, log_det), "a Gram matrix": gram_matrix(white)}
