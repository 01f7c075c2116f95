"""Carry the screening's explanations over to all rows, and make a `Start` of them."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from vrnngp._model.data import Members
from vrnngp._sampler.chunks import chunk_length, run_one
from vrnngp._sampler.kernel import SweepKernel
from vrnngp._sampler.moves import MOVES
from vrnngp._sampler.problem import Problem, Sizes, Spec, Start
from vrnngp._sampler.tuning.adaptation import GRADIENT_MEMORY
from vrnngp._start import modes
from vrnngp._start.assembly import SETTLED_ROWS, at_sizes, needed_sizes, neighbor_weights, resized
from vrnngp._start.associations import faint_curves, linear_drivers
from vrnngp._start.modes import Mode
from vrnngp._start.optimization import Objective, Tick
from vrnngp._start.screening import Explanation, screened_rows
from vrnngp._start.solver_choice import LONG_ROWS, Choice
from vrnngp._support import device

_MOST_ROUNDS = 20
_SETTLING_SWEEPS, _NEW_RANGES = 8, 8
_VISITED = 3.0  # in log mass below the best mode


@dataclass
class Search:
    """What the warm start has so far."""

    spec: Spec  # with room for any set
    problem: Problem
    narrow: bool
    tick: Tick
    layer: tuple  # the gauge and the latent state
    choice: Choice

    def __post_init__(self) -> None:
        self.relevance = self.weights = np.zeros(len(self.problem.set_prior.weights))
        nobody, model, n = self.weights > 0, self.spec.model, int(self.problem.data.num_rows)
        self.sizes = self._needed([Members(nobody, nobody)], trend=False)
        unseen = model.solver.num_neighbors or n > screened_rows(n)
        self.searches = model.fixes_neighbors and bool(unseen)

    def compile_likeliest(self) -> None:
        """Begin to compile the sweep beside the screening, if its sizes are easy to guess."""
        short = self.problem.data.num_rows <= SETTLED_ROWS
        if short and not self.choice.num_neighbors and device.on_cpu():
            nobody = np.zeros(len(self.weights), bool)
            members, theta = (
                Members(nobody, nobody),
                self.spec.model.layout.flatten({}, len(nobody)),
            )
            objective, data = self._objective([Explanation(members, theta, nobody[:0])])
            run_one.prepare(*self._pilot(objective, data, members, theta), np.int32(0))

    def settle(self, explanations: list[Explanation]) -> tuple[Objective, list[Explanation]]:
        """Fit the best explanation, and then the others, to all rows and a plausible z.

        The screening's subsample can hide variables. So on long tables the kernel's block is
        filled up with those that promise most, refitted and pruned, until that finds nothing new.
        """
        (members, theta, ranking), *others = explanations
        own = self.spec.model.layout.own
        self.sizes, sweeps = self._needed([fit.members for fit in explanations]), True
        for _ in range(_MOST_ROUNDS):
            objective, data = self._objective([Explanation(members, theta, ranking), *others])
            members = before = objective.admissible(members, ranking)
            objective.compile_ahead(members, theta)
            if sweeps:
                objective, members, theta = self._sample(objective, data, members, theta)
            filled, theta = members, theta.copy()
            if self.searches and not self.tick():
                filled = objective.filled(members, _promising(objective, members, theta, ranking))
                theta[own][filled.curved & ~members.curved] = 3.0
            theta = objective.refine(filled, theta)
            members = objective.prune(objective.admissible(filled, ranking), theta)
            if (left_out := filled.curved & ~members.curved).any():
                # With many rows, only a range as long as theirs gives a birth any chance.
                theta[own][~filled.curved] = np.median(theta[own][left_out])
            if cramped := self._cramped(members):
                wider = Sizes(*np.maximum(self.sizes, self._needed([members])))
                # Only more room in the trend repays compiling the sweep again.
                self.sizes, sweeps = wider, bool(wider.width > self.sizes.width)
            grew = (members.curved & ~before.curved).any()
            if self.tick() or not (cramped or grew):
                break
        explanations = [Explanation(members, theta, ranking), *others]
        if self.searches:
            objective, _ = self._objective(explanations)
        allowed = [fit for fit in others if objective.log_set_prior(fit.members) > -np.inf]
        refined = [fit._replace(theta=objective.refine(*fit[:2])) for fit in allowed]
        return objective, [explanations[0], *refined]

    def refitted(self, fit: Explanation) -> tuple[Objective, Explanation]:
        """Its theta alone, which is enough to judge a solver that may not stay."""
        self.sizes = self._needed([fit.members])
        objective, _ = self._objective([fit])
        return objective, fit._replace(theta=objective.refine(*fit[:2]))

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
        arrays: Any = self.relevance, gradients, offsets, self.weights, self.sizes, *self.layer
        return Start(modes.as_arrays(model, found), *arrays, np.True_, np.False_)  # type: ignore[arg-type, call-arg]

    def _needed(self, sets: list[Members], trend: bool = True) -> Sizes:
        model, data, prior = self.spec.model, self.problem.data, self.problem.set_prior
        active, curved = np.any(sets, axis=0)
        if trend and self.narrow and self.spec.trend_moves:
            most = int(self.problem.controls.max_active)
            active |= linear_drivers(self._given_z(data), most)
        fewest = int(np.isfinite(prior.log_size).argmax())
        sizes = needed_sizes(self.spec, data, self.choice, Members(active, curved), fewest)
        full = np.int32(max(model.width, sizes.width))
        return sizes if self.narrow else sizes._replace(width=full, kernel_width=full)

    def _cramped(self, members: Members) -> bool:
        """Other widths mean compiling again, so they are kept until they are nearly used up."""
        sizes, widths = self.problem.data.sizes, np.array(self.sizes[2:4])
        short = widths - [sizes @ part for part in members] < sizes.max() + np.array([2, 1])
        return bool(short.any() and (self._needed([members])[2:4] > widths)[short].any())

    def _objective(self, explanations: list[Explanation]) -> tuple[Objective, Any]:
        """With neighbours that suit all these, under the present z. Also its data."""
        self.weights = neighbor_weights(self.spec, [fit[:2] for fit in explanations])
        spec, data = at_sizes(self.spec, self.problem.data, self.sizes, self.weights)
        self.layer, data = (
            (self.layer[0], resized(self.layer[1], len(data.y))),
            jax.device_put(data),
        )
        return Objective(spec.model, self._given_z(data), self.problem.set_prior, self.tick), data

    def _given_z(self, data: Any) -> Any:
        has_latent = self.spec.observation.has_latent
        return data._replace(y=jax.device_put(self.layer[1].z)) if has_latent else data

    def _sample(
        self, objective: Objective, data: Any, members: Members, theta: np.ndarray
    ) -> tuple[Objective, Members, np.ndarray]:
        """Draw z, the warp and the trend's variables, by sweeps that hold the kernel's set still.

        Labels' z would bear out any ranges that it was drawn under, so there these are drawn too.
        """
        if not (self.spec.trend_moves or self.spec.observation.has_latent):
            return objective, members, theta
        kernel, state = self._pilot(objective, data, members, theta)
        for _ in range(
            0, _SETTLING_SWEEPS, count := min(_SETTLING_SWEEPS, chunk_length(len(state.latent.z)))
        ):
            state = run_one(kernel, state, np.int32(count))[0]
        state = jax.device_get(state)
        self.layer = self.layer[0], state.latent
        return replace(objective, data=self._given_z(data)), state.members, state.theta

    def _pilot(self, objective: Objective, data: Any, members: Members, theta: np.ndarray) -> tuple:
        """A kernel and a state of the chains' own shapes, so one compilation serves."""
        mode = Mode(members, theta, np.eye(len(objective.free(members))), 0.0, self.layer[1].warp)
        only_ranges: Any = {
            "num_set_moves": np.int32(_NEW_RANGES * self.spec.observation.hides_z),
            "move_shares": np.array([float(name == "new_range") for name in MOVES]),
            "num_leapfrog_steps": np.int32(0),
        }
        controls = self.problem.controls._replace(**only_ranges)
        problem = Problem(data, self.problem.set_prior, controls, self.start(objective, [mode]))
        kernel = SweepKernel(replace(self.spec, model=objective.model), problem)
        state = jax.device_get(kernel.init(np.zeros(2, np.uint32), 0))  # type: ignore[arg-type]
        return kernel, state._replace(members=members, theta=theta)


def _promising(
    objective: Objective, members: Members, theta: np.ndarray, ranking: np.ndarray
) -> np.ndarray:
    """A few to try in the kernel. The pull on a long range misses a curve with no slope."""
    others = ranking[~members.curved[ranking]]
    if objective.data.num_rows > LONG_ROWS:
        curves = faint_curves(objective.data, objective.residuals(members, theta))
        if len(curves := curves[np.isin(curves, others)]):
            return curves[:8]
    return objective.by_promise(members, theta, others)[:8]
