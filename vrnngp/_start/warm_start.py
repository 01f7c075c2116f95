"""The warm start: good active sets, their best theta, the curvature there, and a plausible z.

It uses no random seed of the user's, so every seed samples the same posterior.
"""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from vrnngp._model.default import DefaultModel
from vrnngp._model.priors import LOG_RHO
from vrnngp._model.solvers.exact import ExactSolver
from vrnngp._sampler.problem import Problem, Spec, Start
from vrnngp._start import modes
from vrnngp._start.first_guess import as_observed, first_guess, layer_start
from vrnngp._start.modes import Mode
from vrnngp._start.optimization import Objective, Tick
from vrnngp._start.screening import Explanation, screen
from vrnngp._start.search import Search
from vrnngp._start.solver_choice import (
    LONG_ROWS,
    choose_solver,
    options_for,
    second_choice,
)

TYPICAL_EVALUATIONS = 700  # for the progress bar
_FEW_ROWS, _CHEAP_ROWS = 100, 1000
_QUIET = 2.5  # the logit of gamma above which one more variable may explain the noise


def warm_start(spec: Spec, problem: Problem, narrow: bool, max_rank: int, tick: Tick) -> Start:
    """Find where chains begin. If ``narrow``, use no wider blocks than the data call for."""
    model, data, prior = spec.model, problem.data, problem.set_prior
    guess = first_guess(spec.observation, data)
    layer = layer_start(spec.observation, guess, guess.z, 1.0, len(data.y))
    options = options_for(model, data, max_rank)
    search = Search(spec, problem, narrow and model.fixes_neighbors, tick, layer, options[0])
    search.compile_likeliest()

    screener, per_variable = screener_for(spec, problem), bool(model.layout.each)
    allowed = np.asarray((prior.weights > 0) | prior.forced | (not per_variable))
    z: Any = np.pad(guess.z, (0, len(data.y) - len(guess.z)))
    found = screen(screener, data._replace(y=z), prior, allowed, spec.observation.robust, tick)
    search.layer = layer_start(spec.observation, guess, *found[2:], len(data.y))
    search.relevance = found.relevance
    explanations = [_translated(screener, spec, fit) for fit in found.explanations]
    members, theta, _ = explanations[0]
    if spec.observation.only_bounds:  # labels pass for a function without noise, which z is not
        excess = screener.layout.unflatten(theta)["gamma"] - spec.observation.gamma_prior.mean
        theta = screener.layout.shifted(theta, gamma=-max(excess, 0))
    search.choice, _ = choose_solver(screener, data, [(members, theta, z)], options)
    objective, explanations = search.settle(explanations)
    settled = search.choice
    while len(guess.z) > LONG_ROWS and search.choice != options[-1] and not tick():
        first = search.choice
        search.choice = second_choice(screener, objective, explanations[0], options, first)
        if search.choice in (first, options[-1]):
            break
        objective, explanations[0] = search.refitted(explanations[0])
    if search.choice != settled:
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
        every = modes.heaviest(model.layout, every + others)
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
    if objective.data.num_rows <= LONG_ROWS or objective.tick():
        return modes.heaviest(model.layout, every)
    best, *others = modes.heaviest(model.layout, every + modes.smoothed(objective, every[0]))
    return [modes.matched(objective, best), *others]


def screener_for(spec: Spec, problem: Problem) -> DefaultModel:
    """The exact GP with a range for each variable."""
    model, forced = spec.model, int(problem.data.sizes @ problem.set_prior.forced)
    width = 4 * spec.widest + 16 * (forced // 16)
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
