"""One chain's state, and one sweep. Nothing adapts: every sweep is the same Markov kernel."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vrnngp._model.default import DefaultModel
from vrnngp._model.paper.model import PaperModel
from vrnngp._sampler import condensed, default, paper
from vrnngp._sampler.problem import Position, Problem, Spec

STATISTICS = (
    "log_density",
    "accept_prob",
    "step_size",
    "diverging",
    "set_moves_accepted",
    "failed_factorizations",
)
_TRANSITIONS: dict[type, Callable] = {
    DefaultModel: default.transition,
    PaperModel: paper.transition,
}


class Chain(NamedTuple):
    """All that the next sweep reads."""

    rng_key: Array
    iteration: Array
    num_warmup: Array
    position: Position
    outlier_sums: Array  # of each row's chance to be one, since warm-up


def chains_at(positions: Position, seed: int, num_chains: int, num_warmup: int) -> Chain:
    """Chain c takes the positions in turn, and a key that depends on the seed and c alone."""
    turn = np.arange(num_chains) % len(positions.members)
    keys = [np.random.SeedSequence([seed, c]).generate_state(2) for c in range(num_chains)]
    position, zeros = jax.tree.map(lambda a: a[turn], positions), np.zeros(num_chains, np.int32)
    return Chain(np.array(keys), zeros, zeros + num_warmup, position, 0 * position.fitted)  # type: ignore[arg-type]


def sweep(
    spec: Spec, problem: Problem, chain: Chain
) -> tuple[Chain, dict[str, Array], dict[str, Array]]:
    """The chain after it, its draw on the standardised scale, and what it notes of itself."""
    key, own_key = jax.random.split(chain.rng_key)
    transition = next(f for kind, f in _TRANSITIONS.items() if isinstance(spec.model, kind))
    transition = condensed.transition if problem.sums else transition
    position, step, info = transition(own_key, spec, problem, chain.position)
    kept = jnp.where(chain.iteration < chain.num_warmup, 0, step.outlier_chances)
    notes = info._asdict() | {
        "log_density": step.log_density,
        "step_size": problem.tuning.guide.step_size,
        "inclusion": step.inclusion,
        "warp_surplus": step.warp_surplus,
        "pull": step.pull,
        "surprise": step.surprise,
        "margins": step.margins,
    }
    after = Chain(key, chain.iteration + 1, chain.num_warmup, position, chain.outlier_sums + kept)
    return after, step.draw, notes
