"""Draw one variable's range afresh. Its curve can be the kernel's, or its own bend's."""

import jax.numpy as jnp
from jax import Array

from vrnngp._model.data import Members
from vrnngp._sampler.moves.add_remove import with_range
from vrnngp._sampler.moves.proposal import Numbers, Proposal, choose
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.tuning.guidance import Guide


def new_range(
    numbers: Numbers, spec: Spec, problem: Problem, guide: Guide, members: Members, theta: Array
) -> Proposal:
    """A death and a birth in one."""
    j = choose(numbers.uniform[0], members.curved.astype(theta.dtype))
    given = numbers.uniform[1], numbers.normal[0], spec, guide, theta, j
    (_, of_death), (theta, of_birth) = (with_range(*given, jnp.array(a)) for a in (True, False))
    return Proposal(members, theta, jnp.where(members.curved[j], of_death + of_birth, -jnp.inf))
