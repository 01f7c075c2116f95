"""The sweep as a NumPyro kernel, on the standardised scale."""

from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import is_prng_key

from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.sweep import ChainState, initial_state, sweep
from vrnngp._support.compiled import kept
from vrnngp._support.messages import ConvergenceWarning, warn

_initial_state = kept(initial_state, static_argnums=1)
_sweep = jax.jit(sweep, static_argnums=0)


@jax.tree_util.register_pytree_node_class
class SweepKernel(MCMCKernel):
    """As a pytree, its data are arguments of compiled code and not constants in it."""

    model = None  # ArviZ's from_numpyro looks for this

    def __init__(self, spec: Spec, problem: Problem) -> None:
        self.spec, self.problem = spec, problem

    @property
    def sample_field(self) -> str:
        return "z"

    @property
    def default_fields(self) -> tuple[str, ...]:
        return ("z", "diverging")

    def init(
        self,
        rng_key: Array,
        num_warmup: int,
        init_params: Any = None,
        model_args: Any = (),
        model_kwargs: Any = None,
    ) -> ChainState:
        """The state of one chain, or of one chain for each key in a batch."""
        if init_params is not None or model_args or model_kwargs:
            raise ValueError("VRNNGPKernel holds its data and start: give MCMC.run only a key.")
        if jnp.result_type(float) != jnp.float64:
            warn(
                "JAX is in float32, which is too coarse for tables with little noise. Run inside "
                "`with jax.enable_x64(True):`, or call numpyro.enable_x64() first.",
                ConvergenceWarning,
            )

        def one_chain(key: Array) -> ChainState:
            return _initial_state(key, self.spec, self._arrays(), num_warmup)

        return one_chain(rng_key) if is_prng_key(rng_key) else jax.vmap(one_chain)(rng_key)

    def sample(self, state: ChainState, model_args: Any = (), model_kwargs: Any = None) -> Any:
        """One sweep of one chain, or of a batch of chains."""

        def one_chain(state: ChainState) -> ChainState:
            return _sweep(self.spec, self._arrays(), state)

        return jax.vmap(one_chain)(state) if jnp.ndim(state.iteration) else one_chain(state)

    def get_diagnostics_str(self, state: ChainState) -> str:
        size, step = state.z["active"].sum(-1).mean(), state.step_size.mean()
        return f"{size:.0f} active, step size {step:.2g}"

    def _arrays(self) -> Problem:
        """The problem in the caller's precision. JAX's own cast can reuse a float64 copy."""
        return jax.tree.map(
            lambda a: a.astype(jax.dtypes.canonicalize_dtype(a.dtype), copy=False), self.problem
        )

    def tree_flatten(self) -> tuple[tuple[Problem], Any]:
        return (self.problem,), self.spec

    @classmethod
    def tree_unflatten(cls, static: Any, children: tuple[Problem]) -> Self:
        return cls(static, *children)
