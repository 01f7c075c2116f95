"""The warm start: good active sets, their best theta, the curvature there, and a plausible z.

It uses no random seed of the user's, so every seed samples the same posterior.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np

from vrnngp._model.data import Members
from vrnngp._model.default import DefaultModel
from vrnngp._model.priors import LOG_RHO
from vrnngp._model.solvers.exact import ExactSolver
from vrnngp._sampler.adaptation import GRADIENT_MEMORY
from vrnngp._sampler.chunks import chunk_length, run_one
from vrnngp._sampler.kernel import SweepKernel
from vrnngp._sampler.problem import Problem, Spec, Start
from vrnngp._start import modes
from vrnngp._start.assembly import (
    ROOMY,
    needed_widths,
    with_fixed_neighbors,
    with_rank,
    with_widths,
)
from vrnngp._start.associations import linear_drivers
from vrnngp._start.first_guess import as_observed, first_guess, layer_start
from vrnngp._start.modes import Mode
from vrnngp._start.optimization import Objective, Tick
from vrnngp._start.rank import choose_rank
from vrnngp._start.screening import Explanation, screen

TYPICAL_EVALUATIONS = 700  # for the progress bar
_MOST_ROUNDS = 4
_SETTLING_SWEEPS = 8
_VISITED = 3.0  # in log mass below the best mode
_FEW_ROWS, _CHEAP_ROWS = 100, 1000
_QUIET = 2.5  # the logit of gamma above which one more variable may explain the noise


def warm_start(spec: Spec, problem: Problem, narrow: bool, max_rank: int, tick: Tick) -> Start:
    """Find where chains begin. If ``narrow``, use no wider blocks than the data call for."""
    model, data, prior = spec.model, problem.data, problem.set_prior
    guess = first_guess(spec.observation, data.y[: data.num_rows])  # type: ignore[arg-type]
    search = _Search(spec, problem, narrow and model.fixes_neighbors, tick)
    search.layer = layer_start(spec.observation, guess, guess.z, 1.0, len(data.y))
    search.compile_ahead()

    screener, per_variable = _screener(spec, int(prior.forced.sum())), model.layout.each is not None
    allowed = np.asarray((prior.weights > 0) | prior.forced | (not per_variable))
    z: Any = np.pad(guess.z, (0, len(data.y) - len(guess.z)))
    found = screen(screener, data._replace(y=z), prior, allowed, spec.observation.robust, tick)
    search.layer = layer_start(spec.observation, guess, *found[2:], len(data.y))
    search.relevance = found.relevance
    explanations = [_translated(screener, spec, fit) for fit in found.explanations]
    rank_at = partial(choose_rank, model, data, most=max_rank)
    search.rank = max_rank and rank_at(*explanations[0][:2])
    objective, explanations = search.settle(explanations)
    # All rows can show a function that the screening's took for smoother.
    if search.rank and rank_at(*explanations[0][:2], slack=2) not in range(1, search.rank + 1):
        search.rank = rank_at(*explanations[0][:2])
        objective, explanations = search.settle(explanations)

    warp = float(search.layer[1].warp)
    every = [mode._replace(warp=warp) for mode in _modes(objective, explanations)]
    if len(guess.z) <= _FEW_ROWS and (
        plain := as_observed(spec.observation, guess, search.layer[1])
    ):
        # Few rows let a warp or an outlier stand in for a weak variable, and then hide it.
        latent, advantage = plain
        rival = replace(objective, data=objective.data._replace(y=jax.device_put(latent.z)))
        others = _modes(rival, [fit._replace(theta=rival.refine(*fit[:2])) for fit in explanations])
        others = [mode._replace(log_mass=mode.log_mass + advantage) for mode in others]
        if others[0].log_mass > every[0].log_mass:
            search.layer = search.layer[0], latent
        every = modes.heaviest(every + others)
    search.relevance[np.any([mode.members.active for mode in every], axis=0)] = 0.1
    search.relevance[every[0].members.active] = 0.9
    return search.start(objective, every)


def _modes(objective: Objective, explanations: list[Explanation]) -> list[Mode]:
    """The heaviest at and around these, best first."""
    model, every = objective.model, [modes.laplace(objective, *fit[:2]) for fit in explanations]
    noisy = model.layout.unflatten(every[0].theta)["gamma"] < _QUIET
    most_rows = _FEW_ROWS // 2 if noisy else _CHEAP_ROWS
    if model.layout.each and model.solver.num_neighbors is not None:
        every = modes.levelled(objective, every)
    elif model.layout.each and objective.data.num_rows <= most_rows:
        every = modes.explore(objective, every, explanations[0].ranking)
    return modes.heaviest(every)


@dataclass
class _Search:
    """What the warm start has so far."""

    spec: Spec  # with room for any set
    problem: Problem
    narrow: bool
    tick: Tick

    def __post_init__(self) -> None:
        self.relevance = self.weights = np.zeros(len(self.problem.set_prior.weights))
        self.layer: tuple = ()
        self.widths, self.rank = np.zeros(2, np.int32), 0
        model = self.spec.model  # whose table may be longer than the screening's
        self.searches = model.fixes_neighbors and model.solver.num_neighbors is not None

    def compile_ahead(self) -> None:
        """Where the sweep's shapes are known already, it can compile beside the screening."""
        model, data = self.spec.model, self.problem.data
        if (
            not self.searches
            and (model.width <= ROOMY or not self.narrow)
            and jax.default_backend() == "cpu"
        ):
            nobody = np.zeros(len(self.weights), bool)
            objective = Objective(model, data, self.problem.set_prior, self.tick)
            theta = model.layout.flatten({}, len(nobody))
            run_one.prepare(
                *self._pilot(objective, data, Members(nobody, nobody), theta), np.int32(0)
            )

    def settle(self, explanations: list[Explanation]) -> tuple[Objective, list[Explanation]]:
        """Fit the best explanation, and then the others, to all rows and a plausible z.

        The screening's subsample can hide variables. So on long tables the kernel's block is
        filled up with those that promise most, refitted and pruned, until that finds nothing new.
        """
        (members, theta, ranking), *others = explanations
        own = self.spec.model.layout.own
        self.widths = self._needed([fit.members for fit in explanations])
        for _ in range(_MOST_ROUNDS):
            objective, data = self._objective([Explanation(members, theta, ranking), *others])
            members = before = objective.admissible(members, ranking)
            objective.compile_ahead(members, theta)
            objective, members = self._sample(objective, data, members, theta)
            filled, theta = members, theta.copy()
            if self.searches and not self.tick():
                promising = objective.by_promise(members, theta, ranking[~members.curved[ranking]])
                filled = objective.filled(members, promising[:8])
                theta[own][filled.curved & ~members.curved] = 3.0
            theta = objective.refine(filled, theta)
            members = objective.prune(objective.admissible(filled, ranking), theta)
            if (left_out := filled.curved & ~members.curved).any():
                # With many rows, only a range as long as theirs gives a birth any chance.
                theta[own][~filled.curved] = np.median(theta[own][left_out])
            cramped = self._cramped(members)
            if cramped:
                self.widths = np.maximum(self.widths, self._needed([members]))
            if self.tick() or not (cramped or (members.curved & ~before.curved).any()):
                break
        explanations = [Explanation(members, theta, ranking), *others]
        if self.searches:
            objective, _ = self._objective(explanations)
        allowed = [fit for fit in others if objective.log_set_prior(fit.members) > -np.inf]
        refined = [fit._replace(theta=objective.refine(*fit[:2])) for fit in allowed]
        return objective, [explanations[0], *refined]

    def start(self, objective: Objective, found: list[Mode]) -> Start:
        model, rng = objective.model, np.random.default_rng(0)
        gradients, offsets = np.zeros((2, GRADIENT_MEMORY, len(found[0].theta)))
        # HMC's masses must suit every mode that the chains will visit.
        likely = [mode for mode in found if not mode.log_mass < found[0].log_mass - _VISITED]
        for i, mode in enumerate(likely):
            free, rows = objective.free(mode.members), gradients[i :: len(likely)]
            normal = rng.standard_normal((GRADIENT_MEMORY, len(free)))
            rows[:, free] = normal[: len(rows)] @ mode.root.T
            if i == 0:
                offsets[:, free] = np.clip(normal @ np.linalg.inv(mode.root), -1, 1)
        widths = np.array([model.width, model.kernel_width], np.int32)
        arrays: Any = self.relevance, gradients, offsets, self.weights, widths, np.int32(self.rank)
        return Start(modes.as_arrays(model, found), *arrays, *self.layer)

    def _needed(self, sets: list[Members]) -> np.ndarray:
        model, data, prior = self.spec.model, self.problem.data, self.problem.set_prior
        if not self.narrow:
            return np.array([model.width, model.kernel_width])
        active, curved = np.any(sets, axis=0)
        if self.spec.trend_moves and model.width > ROOMY // 2:
            active |= linear_drivers(self._given_z(data), int(self.problem.controls.max_active))
        smallest = int(np.isfinite(prior.log_size).argmax())
        return needed_widths(
            with_rank(self.spec, self.rank), data, Members(active, curved), smallest
        )

    def _cramped(self, members: Members) -> bool:
        """Other widths mean compiling again, so they are kept until they are nearly used up."""
        sizes = np.bincount(self.problem.data.variable)
        spare = self.widths - [sizes @ part for part in members]
        short = spare < [2 + self.spec.widest, 2]
        return bool(short.any() and (self._needed([members]) > self.widths)[short].any())

    def _objective(self, explanations: list[Explanation]) -> tuple[Objective, Any]:
        """With neighbours that suit all these, under the present z. Also its data."""
        layout = self.spec.model.layout
        if layout.each:
            # Variables in the trend only count as little, but break ties.
            self.weights = np.max(
                [
                    np.where(members.curved, np.exp(-theta[layout.own]), 0.01 * members.active)
                    for members, theta, _ in explanations
                ],
                axis=0,
            )
        spec = with_widths(with_rank(self.spec, self.rank), self.widths)
        data = jax.device_put(with_fixed_neighbors(spec, self.problem.data, self.weights))
        return Objective(spec.model, self._given_z(data), self.problem.set_prior, self.tick), data

    def _given_z(self, data: Any) -> Any:
        has_latent = self.spec.observation.has_latent
        return data._replace(y=jax.device_put(self.layer[1].z)) if has_latent else data

    def _sample(
        self, objective: Objective, data: Any, members: Members, theta: np.ndarray
    ) -> tuple[Objective, Members]:
        """Draw z, the warp and the trend's variables, by sweeps that hold the kernel still."""
        if not (self.spec.trend_moves or self.spec.observation.has_latent):
            return objective, members
        kernel, state = self._pilot(objective, data, members, theta)
        for _ in range(
            0, _SETTLING_SWEEPS, count := min(_SETTLING_SWEEPS, chunk_length(len(state.latent.z)))
        ):
            state = run_one(kernel, state, np.int32(count))[0]
        state = jax.device_get(state)
        self.layer = self.layer[0], state.latent
        return replace(objective, data=self._given_z(data)), state.members

    def _pilot(self, objective: Objective, data: Any, members: Members, theta: np.ndarray) -> tuple:
        """A kernel and a state of the chains' own shapes, so one compilation serves."""
        mode = Mode(members, theta, np.eye(len(objective.free(members))), 0.0, self.layer[1].warp)
        zero: Any = np.int32(0)
        controls = self.problem.controls._replace(num_set_moves=zero, num_leapfrog_steps=zero)
        problem = Problem(data, self.problem.set_prior, controls, self.start(objective, [mode]))
        kernel = SweepKernel(replace(self.spec, model=objective.model), problem)
        state = jax.device_get(kernel.init(np.zeros(2, np.uint32), 0))  # type: ignore[arg-type]
        return kernel, state._replace(members=members, theta=theta)


def _screener(spec: Spec, forced: int) -> DefaultModel:
    """The exact GP with a range for each variable."""
    model = spec.model
    width = min(
        model.width, max(ROOMY, 8 * spec.widest, (forced + 16) * bool(forced) * spec.widest)
    )
    if not isinstance(model, DefaultModel):
        model = DefaultModel(ExactSolver(), model.correlation, width, width)
    return replace(model, solver=ExactSolver(), width=width, kernel_width=width)


def _translated(screener: DefaultModel, spec: Spec, fit: Explanation) -> Explanation:
    """With theta in the model's own layout."""
    named, curved, layout = (
        screener.layout.unflatten(fit.theta),
        fit.members.curved,
        spec.model.layout,
    )
    if layout.each is None:
        named["rho"] = named["rho"][curved].mean() if curved.any() else LOG_RHO.mean
    else:
        named["rho"] = np.where(curved, named["rho"], np.minimum(named["rho"], 2.5))
    return fit._replace(theta=layout.flatten(named, len(curved)))
