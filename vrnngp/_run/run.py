"""A run: its draws, and the chains that can make more."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from vrnngp._data.table import Table
from vrnngp._model.solvers.base import Described
from vrnngp._plan.problem import Plan, make_setup
from vrnngp._plan.settings import Settings
from vrnngp._run.form import Form
from vrnngp._run.monotone import trend_of
from vrnngp._run.posterior import Posterior, latent_stride
from vrnngp._run.trends import Lines
from vrnngp._run.verdict import Verdict, judge
from vrnngp._sampler.chains import Draws
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.pytrees import concatenate
from vrnngp._sampler.sweep import Chain, chains_at
from vrnngp._start.assembly import Setup, Start, has_simple_noise
from vrnngp._start.padding import unpadded_draws
from vrnngp._start.pilot import Tick
from vrnngp._start.warm_start import warm_start
from vrnngp._support.messages import Message, Note, Setting

_FOR_TUNING = ("theta", "gradient", "warp_surplus", "pull", "surprise", "margins", "latent")
_HURRIED = Message(
    Setting("max_seconds"),
    " cut the pilot run short, so even chains that agree may have missed a "
    "driver or a rival explanation. Fit again with more time.",
)


class Chains(NamedTuple):
    """The state to go on from. No result reads it."""

    start: Start
    states: Chain


@dataclass(frozen=True)
class Run:
    table: Table
    settings: Settings
    form: Form
    chains: Chains | None  # None if the sampler that made the draws is gone
    pieces: tuple[Draws, ...] = ()  # the draws after warm-up, in order
    latents: np.ndarray | None = None  # (chain, draw, row): z of `Posterior.kept`, or one for all
    outlier_chances: np.ndarray | None = None  # of each row, in the sampler's order

    @classmethod
    def begin(cls, plan: Plan, tick: Tick) -> Self:
        """Make the pilot run, and place the chains."""
        table, settings, _ = plan
        setup = make_setup(settings, table)
        start, positions, hurried, z, chances = warm_start(setup, plan.wishes, tick)
        states = chains_at(positions, settings.seed, settings.num_chains, settings.num_warmup or 0)
        form, latents = form_of(table, setup, start), None if z is None else z[None, None]
        run = cls(table, settings, form, Chains(start, states), (), latents, chances)
        return run.with_note(_HURRIED) if hurried else run

    @property
    def states(self) -> Chain:
        assert self.chains is not None
        return self.chains.states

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
        return judge(self.table, self.settings, self.form, self.draws)

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior(
            self.table, self.settings, self.form, self.draws, self.latents, self.outlier_chances
        )

    def sampler(self) -> tuple[Spec, Problem]:
        """Made anew for each stretch of sampling, as it is many times the size of the table."""
        assert self.chains is not None
        basis = getattr(self.form.trend, "basis", None)
        return make_setup(self.settings, self.table, basis).assemble(self.chains.start)

    def with_note(self, note: Note) -> Self:
        """A note stays with the fit, in print and in its file."""
        return replace(self, table=replace(self.table, notes=(*self.table.notes, note)))

    def moved(self, states: Chain) -> Self:
        assert self.chains is not None
        return replace(self, chains=self.chains._replace(states=states))

    def advanced(self, states: Chain, new: Draws) -> Self:
        """The run after a further leg of draws."""
        if not np.isfinite(new["log_density"]).any(1).all():
            raise ValueError(
                "The posterior cannot be evaluated at the start. With "
                f"{Setting('preset', 'paper')} this happens when the target is exactly linear in "
                "some columns, or a set has too few distinct rows to tell the range from the "
                "noise. The default preset handles both."
            )
        draws = {name: values for name, values in new.items() if name not in _FOR_TUNING}
        draws = unpadded_draws(self.table.encoding.column_variable, draws)
        run = replace(self.moved(states), pieces=(*self.pieces, draws))
        if self.settings.preset == "paper" or self.settings.condense:  # where z stays as it is
            return run
        done, z = self.num_draws, new["latent"][..., : len(self.table.y)]
        num_chains, count, n = z.shape
        before, stride = (latent_stride(num_chains, total, n) for total in (done, done + count))
        old = z[:, :0] if self.latents is None else self.latents[:, :: stride // before]
        latents = np.concatenate([old, z[:, -done % stride :: stride]], axis=1)
        chances = np.asarray(states.outlier_sums).mean(0)[:n] / (done + count)
        return replace(run, latents=latents, outlier_chances=chances)


def form_of(table: Table, setup: Setup, start: Start) -> Form:
    solver, n, width = setup.spec.model.solver, int(setup.data.num_rows), start.sizes.width
    described = solver.described()
    if setup.basis:
        terms = "condensed terms" if setup.condenses else "terms"
        beside = described._replace(name=f"{terms} and {described.name}")
        simple = has_simple_noise(setup.spec.model, setup.data)
        described = Described(terms, 0, 0) if simple and not width else beside
    trend = trend_of(basis, table) if (basis := setup.basis_at(start)) else Lines()
    neighbors = solver.num_neighbors or n - 1, start.neighbor_weights
    return Form(trend, start.gauge, width, *neighbors, described, spread=start.spread)
