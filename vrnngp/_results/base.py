"""What the parts of `Fit` share."""

from collections.abc import Callable
from numbers import Real
from typing import Any, TypeVar

from vrnngp._data.encoding import Encoding
from vrnngp._run.posterior import Posterior
from vrnngp._run.run import Run

T = TypeVar("T")


class Results:
    _run: Run
    _memory: tuple[Run, dict[str, Any]] | None = None

    @property
    def _encoding(self) -> Encoding:
        return self._run.table.encoding

    def _once(self, compute: Callable[[Posterior], T]) -> T:
        """``compute(posterior)``, kept for as long as the draws are the same."""
        if self._memory is None or self._memory[0] is not self._run:
            self._memory = self._run, {}
        known, name = self._memory[1], compute.__qualname__
        if name not in known:
            known[name] = compute(self._run.posterior)
        return known[name]


def share(name: str, value: float) -> float:
    """``value`` as a float between 0 and 1, or an error that names it."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be between 0 and 1, not {value!r}.")
    return float(value)
