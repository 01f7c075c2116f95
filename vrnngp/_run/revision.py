"""A run whose draws show its blocks too narrow, or its solver too coarse, goes on with larger ones.

The draws so far are of another posterior, so the chains warm up again from where they are.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from vrnngp._model.data import Members
from vrnngp._plan.problem import make_problem, make_spec
from vrnngp._run.chains import start_chains
from vrnngp._run.run import Run
from vrnngp._run.verdict import MAX_CRAMPED_SHARE, cramped
from vrnngp._sampler.kernel import SweepKernel
from vrnngp._sampler.problem import Sizes, Start
from vrnngp._sampler.pytrees import take
from vrnngp._start.assembly import needed_sizes, neighbor_weights, resized
from vrnngp._start.solver_choice import Choice, choose_solver, options_for
from vrnngp._start.warm_start import screener_for
from vrnngp._support.device import x64


def revised(run: Run, may_restart: bool) -> Run:
    """The run with no draws and larger sizes, or else with what it knows about its solver."""
    problem, settings, states = run.kernel.problem, run.settings, run.states
    if not (problem.start.revisable and run.kernel.spec.model.fixes_neighbors):
        return run
    spec, data, old = make_spec(settings, run.table), problem.data, problem.start.sizes
    positions = [take((states.members, states.theta), c) for c in range(settings.num_chains)]
    options = options_for(spec.model, data, settings.max_rank or 0)
    current = Choice(int(old.rank), int(old.num_neighbors))
    with x64():
        model = screener_for(spec, problem)
        responses = [z if len(z) else data.y for z in states.latent.z[:4]]
        seen: Any = [(*position, z) for position, z in zip(positions, responses, strict=False)]
        choice, fair = choose_solver(model, data, seen, options, current)

    sizes = old
    if choice != current or cramped(run.kernel.spec, run.problem, run.draws) > MAX_CRAMPED_SHARE:
        sizes = needed_sizes(spec, data, choice, _largest(run), 0)
        widths = {name: max(getattr(s, name) for s in (old, sizes)) for name in Sizes._fields[2:4]}
        sizes = sizes._replace(**widths)
    if sizes != old and may_restart:
        weights = neighbor_weights(spec, positions)
        return _restarted(run, _at(problem.start, sizes, len(spec.model.layout.shared), weights))
    start = problem.start._replace(too_coarse=np.bool_(choice != current or not fair))  # type: ignore[arg-type]
    if start.too_coarse == problem.start.too_coarse:
        return run
    return replace(run, kernel=SweepKernel(run.kernel.spec, problem._replace(start=start)))


def _largest(run: Run) -> Members:
    """The widest set among the draws, and the widest kernel."""
    sizes = run.kernel.problem.data.sizes
    parts = (run.draws[name].reshape(-1, run.draws[name].shape[-1]) for name in Members._fields)
    widest = (sets[(sets @ sizes[: sets.shape[1]]).argmax()] for sets in parts)
    return Members(*(np.pad(part, (0, len(sizes) - len(part))) > 0 for part in widest))


def _at(start: Start, sizes: Sizes, num_shared: int, weights: Any) -> Start:
    modes, free = start.modes, min(len(start.theta), num_shared + sizes.kernel_width)
    roots: Any = np.tile(np.eye(free), (len(modes.roots), 1, 1))
    roots[:, : modes.roots.shape[1], : modes.roots.shape[1]] = modes.roots
    return start._replace(
        modes=modes._replace(roots=roots),
        sizes=sizes,
        neighbor_weights=weights,
        latent=resized(start.latent, sizes.rows),
    )


def _restarted(run: Run, start: Start) -> Run:
    settings, old = run.settings, run.states
    kernel = SweepKernel(*make_problem(settings, run.table, False, start))
    with x64():
        states = start_chains(kernel, settings.seed, settings.num_chains, settings.num_warmup or 0)
    states = states._replace(
        rng_key=old.rng_key,
        members=old.members,
        theta=old.theta,
        latent=resized(old.latent, start.sizes.rows),
    )
    return Run(run.table, settings, kernel, states)
