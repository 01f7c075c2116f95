"""Move a variable into the trend only, out of it, or out of it for a correlated one.

Given z, `linear/trend.py` does this better. It is for `collapsed`, which integrates z out.
"""

import jax.numpy as jnp
from jax import Array

from vrnngp._model.data import Members
from vrnngp._sampler.moves.proposal import Numbers, Proposal, choose
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.tuning.guidance import Guide


def straight(
    numbers: Numbers, spec: Spec, problem: Problem, guide: Guide, members: Members, theta: Array
) -> Proposal:
    """A flip goes by the guide's doubt. A swap picks its leaver uniformly."""
    (active, curved), controls = members, problem.controls
    movable, swaps = ~curved & (guide.doubt > 0), numbers.uniform[0] < 0.4
    j = choose(numbers.uniform[1], movable * jnp.where(swaps, active, guide.doubt))
    k = controls.partners[j, choose(numbers.uniform[2], controls.partner_weights[j])]
    there, back = (
        controls.partner_weights[a] @ (controls.partners[a] == b) for a, b in ((j, k), (k, j))
    )
    possible = movable[j] & (~swaps | (active[j] & movable[k] & ~active[k]))
    index = jnp.arange(len(active))
    proposed = Members(active ^ (index == j) ^ (swaps & (index == k)), curved)
    log_ratio = jnp.where(swaps, jnp.log(back / there), 0)
    return Proposal(proposed, theta, jnp.where(possible, log_ratio, -jnp.inf))
