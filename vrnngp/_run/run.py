"""A run in progress: its chains and draws."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from vrnngp._data.table import Table
from vrnngp._plan.padding import unpadded, unpadded_draws
from vrnngp._plan.problem import make_problem
from vrnngp._plan.settings import Settings
from vrnngp._run.chains import Draws, start_chains
from vrnngp._run.posterior import Posterior, latent_stride
from vrnngp._run.verdict import Verdict, judge
from vrnngp._sampler.kernel import SweepKernel
from vrnngp._sampler.problem import Problem
from vrnngp._sampler.pytrees import concatenate
from vrnngp._sampler.sweep import ChainState
from vrnngp._start.optimization import Tick
from vrnngp._support.device import x64


@dataclass(frozen=True)
class Run:
    """All that is needed to report on the chains or to go on with them."""

    table: Table
    settings: Settings
    kernel: SweepKernel
    states: ChainState
    pieces: tuple[Draws, ...] = ()  # the draws after warm-up, in order
    latents: np.ndarray | None = None  # (chain, draw, row): z for the draws in `Posterior.kept`

    @classmethod
    def begin(cls, table: Table, settings: Settings, narrow: bool, tick: Tick) -> Self:
        """Run the warm start and place the chains."""
        kernel = SweepKernel(*make_problem(settings, table, narrow, tick=tick))
        with x64():
            states = start_chains(
                kernel, settings.seed, settings.num_chains, settings.num_warmup or 0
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
    def probabilities(self) -> np.ndarray:
        """That each candidate is active. Conditional odds say it better than 0s and 1s."""
        return self.draws["inclusion"].mean((0, 1))

    @cached_property
    def verdict(self) -> Verdict:
        return judge(self.table.encoding, self.kernel.spec, self.problem, self.draws, self.states)

    @cached_property
    def posterior(self) -> Posterior:
        chances = self.states.outlier_sums.mean(0) / max(self.num_draws, 1)
        spec, problem = self.kernel.spec, self.problem
        return Posterior(self.table, spec, problem, self.draws, self.latents, np.asarray(chances))

    @cached_property
    def problem(self) -> Problem:
        """Without the variables that only pad it."""
        return unpadded(self.kernel.problem)

    def advanced(self, states: ChainState, draws: Draws) -> Self:
        """The run after a further leg of draws."""
        if not np.isfinite(draws["log_density"]).any(1).all():
            raise ValueError(
                "The posterior cannot be evaluated at the start. With preset='paper' this happens "
                "when the target is exactly linear in some columns, or a set has too few distinct "
                "rows to tell the range from the noise. The default preset handles both."
            )
        draws, done = unpadded_draws(self.table.encoding, draws), self.num_draws
        new, latents = draws.pop("latent")[..., : len(self.table.y)], None
        if new.size:
            num_chains, count, n = new.shape
            before, stride = (latent_stride(num_chains, total, n) for total in (done, done + count))
            old = new[:, :0] if self.latents is None else self.latents[:, :: stride // before]
            latents = np.concatenate([old, new[:, -done % stride :: stride]], axis=1)
        return replace(self, states=states, pieces=(*self.pieces, draws), latents=latents)
