"""The sampler as a NumPyro kernel."""

from collections.abc import Callable
from typing import Any, Self

import jax

from vrnngp._data.units import to_user_units
from vrnngp._plan.padding import unpadded_draws
from vrnngp._plan.parts import is_composed
from vrnngp._plan.problem import make_problem, prepare
from vrnngp._plan.settings import RUN_SETTINGS, make_settings
from vrnngp._sampler.kernel import SweepKernel
from vrnngp._sampler.problem import Problem


@jax.tree_util.register_pytree_node_class
class VRNNGPKernel(SweepKernel):
    """Moves on the active set, HMC on the covariance, and Gibbs draws of sigma2 and beta.

    Follows Posch et al., "Variable Selection Using Nearest Neighbor Gaussian Processes".
    The constructor checks the table and runs the warm start. Draws are in the table's units,
    with beta and rho 0 where a variable is inactive.

    Args:
        X: The table, as for `vrnngp.fit`.
        y: Its target.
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

    def __init__(self, X: Any, y: Any, preset: str = "default", **settings: Any) -> None:
        for name in set(settings) & set(RUN_SETTINGS):
            raise ValueError(f"{name} is not a setting of the kernel: the MCMC object runs it.")
        given = settings | {"preset": preset}
        if is_composed(X, y, make_settings(given)):
            raise ValueError(
                "Unordered classes and two-part targets take several fits, and a kernel is one. "
                "Use vrnngp.fit, or make a kernel for each part."
            )
        table, resolved, narrow = prepare(X, y, given)
        self._encoding = table.encoding
        super().__init__(*make_problem(resolved, table, narrow))

    def postprocess_fn(self, model_args: Any, model_kwargs: Any) -> Callable[[dict], dict]:
        return lambda draw: to_user_units(self._encoding, unpadded_draws(self._encoding, draw))

    def tree_flatten(self) -> tuple[tuple[Problem], Any]:
        return (self.problem,), (self.spec, self._encoding)

    @classmethod
    def tree_unflatten(cls, static: Any, children: tuple[Problem]) -> Self:
        kernel = cls.__new__(cls)
        (kernel.spec, kernel._encoding), (kernel.problem,) = static, children
        return kernel
