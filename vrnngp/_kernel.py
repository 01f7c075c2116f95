"""The sampler as a NumPyro kernel."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import is_prng_key

from vrnngp._data.given.source import Source
from vrnngp._data.units import to_user_units
from vrnngp._plan.parts import is_composed
from vrnngp._plan.problem import make_setup, prepare
from vrnngp._plan.settings import RUN_SETTINGS, make_settings
from vrnngp._plan.targets import named_targets
from vrnngp._sampler.problem import Position, Problem, Spec
from vrnngp._sampler.pytrees import take
from vrnngp._sampler.sweep import STATISTICS, Chain, sweep
from vrnngp._start.padding import unpadded_draws
from vrnngp._start.warm_start import warm_start
from vrnngp._support.compiled import kept
from vrnngp._support.messages import ConvergenceWarning, warn


class KernelState(NamedTuple):
    """A `Chain` after a sweep. The last six fields can be NumPyro's ``extra_fields``."""

    z: dict[str, Array]  # the draw, on the standardised scale; NumPyro's name, not the latent z
    rng_key: Array
    iteration: Array
    num_warmup: Array
    position: Position
    outlier_sums: Array
    log_density: Array
    accept_prob: Array
    step_size: Array
    diverging: Array
    set_moves_accepted: Array
    failed_factorizations: Array


def _step(spec: Spec, problem: Problem, chain: Chain) -> KernelState:
    chain, draw, notes = sweep(spec, problem, chain)
    return KernelState(draw, *chain, *(notes[name] for name in STATISTICS))


_kept_step = kept(_step, static_argnums=0)  # whose stored code serves outside a caller's own jit


@jax.tree_util.register_pytree_node_class
class VRNNGPKernel(MCMCKernel):
    """Gibbs steps on the terms, add/remove and HMC on any process, and draws of sigma2 and beta.

    Follows Posch et al., "Variable Selection Using Nearest Neighbor Gaussian Processes".
    The constructor checks the table and makes the pilot run, which does all the tuning, so
    ``MCMC`` needs little warm-up. Draws are in the table's units, with beta and rho 0 where a
    variable is inactive. As a pytree, its data are arguments of compiled code.

    Args:
        X: The table, as for `vrnngp.fit`.
        y: Its target.
        preset: "default" or "paper".
        **settings: Those of `vrnngp.fit`, except the ones that ``MCMC`` takes itself.

    Example:
        >>> import jax, numpyro, vrnngp
        >>> X, y = vrnngp.datasets.sine(100, seed=0)
        >>> kernel = vrnngp.VRNNGPKernel(X, y)
        >>> mcmc = numpyro.infer.MCMC(kernel, num_warmup=20, num_samples=200, progress_bar=False)
        >>> with jax.enable_x64(True):
        ...     mcmc.run(jax.random.key(0))
        ...     probabilities = jax.device_get(mcmc.get_samples()["active"].mean(0))
        >>> X.columns[probabilities > 0.5].tolist()
        ['x1', 'x2']
    """

    model = None  # ArviZ's from_numpyro looks for this

    def __init__(self, X: Any, y: Any, preset: str = "default", **settings: Any) -> None:
        for name in set(settings) & set(RUN_SETTINGS):
            raise ValueError(f"{name} is not a setting of the kernel: the MCMC object runs it.")
        given = settings | {"preset": preset}
        X = Source.of(X)
        if named_targets(X, y):
            raise ValueError("A kernel has one target. Use vrnngp.fit, or make a kernel for each.")
        if is_composed(X, y, make_settings(given)):
            raise ValueError(
                "Unordered classes and two-part targets take several fits, and a kernel is one. "
                "Use vrnngp.fit, or make a kernel for each part."
            )
        plan = prepare(X, y, given)
        setup, self._encoding = make_setup(plan.settings, plan.table), plan.table.encoding
        start, self._origins, *_ = warm_start(setup, plan.wishes, lambda: False)
        self.spec, self.problem = setup.assemble(start)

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
    ) -> KernelState:
        """The state of one chain, or of one for each key in a batch, at one of the pilot's ends."""
        if init_params is not None or model_args or model_kwargs:
            raise ValueError("VRNNGPKernel holds its data and start: give MCMC.run only a key.")
        if jnp.result_type(float) != jnp.float64:
            warn(
                "JAX is in float32, which is too coarse for tables with little noise. Run inside "
                "`with jax.enable_x64(True):`, or call numpyro.enable_x64() first.",
                ConvergenceWarning,
            )

        def one_chain(key: Array) -> KernelState:
            key, own_key = jax.random.split(key)
            origins, zero = jax.tree.map(jnp.asarray, _here(self._origins)), jnp.zeros((), "int32")
            position = take(origins, jax.random.randint(own_key, (), 0, len(origins.members)))
            chain = Chain(key, zero, zero + num_warmup, position, jnp.zeros_like(position.fitted))
            shapes = jax.eval_shape(partial(_kept_step, self.spec), _here(self.problem), chain)
            return jax.tree.map(jnp.zeros_like, shapes)._replace(**chain._asdict())

        return one_chain(rng_key) if is_prng_key(rng_key) else jax.vmap(one_chain)(rng_key)

    def sample(self, state: KernelState, model_args: Any = (), model_kwargs: Any = None) -> Any:
        """One sweep of one chain, or of a batch of chains."""

        def one_chain(state: KernelState) -> KernelState:
            chain = Chain(*(getattr(state, name) for name in Chain._fields))
            return _kept_step(self.spec, _here(self.problem), chain)

        return jax.vmap(one_chain)(state) if jnp.ndim(state.iteration) else one_chain(state)

    def postprocess_fn(self, model_args: Any, model_kwargs: Any) -> Callable[[dict], dict]:
        encoding = self._encoding
        return lambda draw: to_user_units(encoding, unpadded_draws(encoding.column_variable, draw))

    def get_diagnostics_str(self, state: KernelState) -> str:
        return f"{state.z['active'].sum(-1).mean():.0f} active"

    def tree_flatten(self) -> tuple[tuple[Problem, Position], Any]:
        return (self.problem, self._origins), (self.spec, self._encoding)

    @classmethod
    def tree_unflatten(cls, static: Any, children: tuple[Problem, Position]) -> Self:
        kernel = cls.__new__(cls)
        (kernel.spec, kernel._encoding), (kernel.problem, kernel._origins) = static, children
        return kernel


def _here(arrays: Any) -> Any:
    """In the caller's precision. JAX's own cast can reuse a float64 copy."""
    return jax.tree.map(
        lambda a: a.astype(jax.dtypes.canonicalize_dtype(a.dtype), copy=False), arrays
    )
