"""A run in progress: its chains and draws."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import jax
import numpy as np

from vrnngp._data.table import Table
from vrnngp._run.chains import Draws, start_chains
from vrnngp._run.plan import make_problem
from vrnngp._run.posterior import Posterior
from vrnngp._run.settings import Settings
from vrnngp._run.verdict import Verdict, judge
from vrnngp._sampler.kernel import SweepKernel
from vrnngp._sampler.pytrees import concatenate
from vrnngp._sampler.sweep import ChainState
from vrnngp._start.optimization import Tick


@dataclass(frozen=True)
class Run:
    """All that is needed to report on the chains or to go on with them."""

    table: Table
    settings: Settings
    kernel: SweepKernel
    states: ChainState
    pieces: tuple[Draws, ...] = ()  # the draws after warm-up, in order

    @classmethod
    def begin(cls, table: Table, settings: Settings, narrow: bool, tick: Tick) -> Self:
        """Run the warm start and place the chains."""
        kernel = SweepKernel(*make_problem(settings, table, narrow, tick=tick))
        with jax.enable_x64(True):
            states = start_chains(
                kernel, settings.seed, settings.num_chains, settings.num_warmup or 0
            )
        if not np.isfinite(states.log_density).all():
            raise ValueError(
                "The posterior cannot be evaluated at the start. With preset='paper' this happens "
                "when the target is exactly linear in some columns, or a set has too few distinct "
                "rows to tell the range from the noise. The default preset handles both."
            )
        return cls(table, settings, kernel, states)

    @property
    def num_sweeps(self) -> int:
        return int(self.states.iteration[0])

    @property
    def num_draws(self) -> int:
        return sum(piece["gamma"].shape[1] for piece in self.pieces)

    @cached_property
    def draws(self) -> Draws:
        if len(self.pieces) < 2:
            return self.pieces[0] if self.pieces else {}
        return concatenate(self.pieces, axis=1)

    @cached_property
    def verdict(self) -> Verdict:
        return judge(self.table.encoding, self.kernel.spec, self.kernel.problem, self.draws)

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior(self.table, self.kernel.spec, self.kernel.problem, self.draws)

    def advanced(self, states: ChainState, draws: Draws) -> Self:
        """The run after a further leg of draws."""
        return replace(self, states=states, pieces=(*self.pieces, draws))
