"""Ordered classes, between cut points that are learnt."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri

from vrnngp._model.observation.base import First, Latent
from vrnngp._model.observation.discrete import Interval
from vrnngp._model.observation.response import Response
from vrnngp._model.observation.warp import Warp, place_knots
from vrnngp._model.priors import Normal

CONCENTRATION = 2.0  # of the Dirichlet prior on how the inner classes share their span


@dataclass(frozen=True)
class Ordinal(Interval):
    """cut[y - 1] <= z + outlier error < cut[y], for the classes 0, 1, ...

    The first and the last cut stay where they start, and give z its place and its scale.
    """

    gamma_prior = Normal(1.0, 1.5)
    num_steps = 6

    def reported(self, latent: Latent) -> dict[str, Array]:
        return super().reported(latent) | {"cuts": jnp.asarray(latent.parameters)}

    def first(self, response: Response) -> First:
        """A standard normal, cut so that each class has its share of the rows."""
        classes = response.lower.astype(int)
        cuts = ndtri(np.bincount(classes).cumsum()[:-1] / len(classes))
        heights = np.pad(np.exp(-(cuts**2) / 2), 1) / np.sqrt(2 * np.pi)
        values = (-np.diff(heights) / np.bincount(classes) * len(classes))[classes]
        return First(values, Warp(0.0, place_knots(values)), cuts)

    def bounds(
        self, response: Response, warp: Warp, parameters: Array | None
    ) -> tuple[Array, Array]:
        edges = jnp.pad(jnp.asarray(parameters), 1, constant_values=(-jnp.inf, jnp.inf))
        classes = response.lower.astype(jnp.int32)
        return edges[classes], edges[classes + 1]

    def outlier_unit(self, error_scale: float, sd: float, tied: bool) -> float:
        return sd

    def propose(
        self, u: Array, normal: Array, response: Response, present: Array, latent: Latent
    ) -> tuple[Latent, Array]:
        """Stretch one class against the others. Each row keeps its place within its class.

        Given z, a cut could only move as far as the nearest row.
        """
        cuts, classes = jnp.asarray(latent.parameters), response.lower.astype(jnp.int32)
        every, widths = jnp.arange(len(cuts) + 1), jnp.diff(cuts)
        sizes = ((classes == every[:, None]) & present).sum(1, dtype=normal.dtype)
        chosen = every == (u * len(every)).astype(jnp.int32)
        logs = jnp.where(chosen, 1.5 * normal / jnp.sqrt(sizes + CONCENTRATION), 0)
        logs -= jnp.log(widths @ jnp.exp(logs[1:-1]) / widths.sum())
        inner = cuts[0] + jnp.cumsum(widths * jnp.exp(logs[1:-1]))[:-1]
        moved, anchors = cuts.at[1:-1].set(inner), jnp.maximum(classes - 1, 0)
        value = moved[anchors] + jnp.exp(logs)[classes] * (latent.value - cuts[anchors])
        log_ratio = sizes @ logs + CONCENTRATION * logs[1:-1].sum()
        return latent._replace(value=value * present, parameters=moved), log_ratio
