"""The sampler as a NumPyro kernel."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import is_prng_key

from vrnngp._data.table import Table, prepare_table
from vrnngp._data.units import to_user_units
from vrnngp._messages import ConvergenceWarning, warn
from vrnngp._run.limits import check_limits
from vrnngp._run.plan import make_problem, make_spec, resolve
from vrnngp._run.settings import RUN_SETTINGS, Settings, make_settings
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.sweep import ChainState, initial_state, sweep

_initial_state = jax.jit(initial_state, static_argnums=1)
_sweep = jax.jit(sweep, static_argnums=0)


def prepare(X: Any, y: Any, given: dict[str, Any]) -> tuple[Table, Settings, bool]:
    """The checked table, the explicit settings, and whether the warm start may narrow the block.

    Raises all the errors that come before any work.
    """
    settings = make_settings(given)
    narrow = settings.max_active is None
    table = prepare_table(X, y, settings.missing, settings.repeated_rows, settings.categorical)
    settings = resolve(settings, table)
    check_limits(settings, make_spec(settings, table), table)
    return table, settings, narrow


@jax.tree_util.register_pytree_node_class
class VRNNGPKernel(MCMCKernel):
    """Moves on the active set, HMC on the covariance, and Gibbs draws of sigma2 and beta.

    Follows Posch et al., "Variable Selection Using Nearest Neighbor Gaussian Processes".
    The constructor checks the table and runs the warm start. Draws are in the table's units,
    with beta and rho 0 where a variable is inactive.

    Args:
        X, y: The table, as for `vrnngp.fit`.
        preset: "default" or "paper".
        **settings: Those of `vrnngp.fit`, except the ones that ``MCMC`` takes itself.

    Example:
        >>> import jax, numpyro, vrnngp
        >>> X, y = vrnngp.datasets.sine(100, seed=0)
        >>> kernel = vrnngp.VRNNGPKernel(X, y)
        >>> mcmc = numpyro.infer.MCMC(kernel, num_warmup=200, num_samples=200, progress_bar=False)
        >>> with jax.enable_x64(True):
        ...     mcmc.run(jax.random.key(0))
        ...     probabilities = jax.device_get(mcmc.get_samples()["active"].mean(0))
        >>> X.columns[probabilities > 0.5].tolist()
        ['x1', 'x2']
    """

    model = None  # ArviZ's from_numpyro looks for this
    _spec: Spec
    _problem: Problem

    def __init__(self, X: Any, y: Any, preset: str = "default", **settings: Any) -> None:
        for name in set(settings) & set(RUN_SETTINGS):
            raise ValueError(f"{name} is not a setting of the kernel: the MCMC object runs it.")
        table, resolved, narrow = prepare(X, y, settings | {"preset": preset})
        self._encoding = table.encoding
        self._spec, self._problem = make_problem(resolved, table, narrow)

    @classmethod
    def _from_table(
        cls, table: Table, settings: Settings, narrow: bool = False, **options: Any
    ) -> Self:
        """``options`` go to `make_problem`."""
        spec, problem = make_problem(settings, table, narrow, **options)
        kernel = cls.tree_unflatten(spec, (problem,))
        kernel._encoding = table.encoding
        return kernel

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
            return _initial_state(key, self._spec, self._arrays(), num_warmup)

        return one_chain(rng_key) if is_prng_key(rng_key) else jax.vmap(one_chain)(rng_key)

    def sample(self, state: ChainState, model_args: Any = (), model_kwargs: Any = None) -> Any:
        """One sweep of one chain, or of a batch of chains."""

        def one_chain(state: ChainState) -> ChainState:
            return _sweep(self._spec, self._arrays(), state)

        return jax.vmap(one_chain)(state) if jnp.ndim(state.iteration) else one_chain(state)

    def postprocess_fn(self, model_args: Any, model_kwargs: Any) -> Callable[[dict], dict]:
        return lambda draw: to_user_units(self._encoding, draw)

    def get_diagnostics_str(self, state: ChainState) -> str:
        size, step = state.z["active"].sum(-1).mean(), state.step_size.mean()
        return f"{size:.0f} active, step size {step:.2g}"

    def _arrays(self) -> Problem:
        """The problem in the caller's precision. JAX's own cast can reuse a float64 copy."""
        return jax.tree.map(
            lambda a: a.astype(jax.dtypes.canonicalize_dtype(a.dtype), copy=False), self._problem
        )

    def tree_flatten(self) -> tuple[tuple[Problem], Spec]:
        """As a pytree, the data are arguments of compiled code and not constants in it."""
        return (self._problem,), self._spec

    @classmethod
    def tree_unflatten(cls, spec: Spec, children: tuple[Problem]) -> Self:
        kernel = cls.__new__(cls)
        kernel._spec, (kernel._problem,) = spec, children
        return kernel
