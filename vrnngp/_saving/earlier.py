"""A run of format 1, 2 or 3 as one of today.

Their default model was a linear trend plus a process, which results can still read. Its sampler is
gone, so such a run has no chains. The paper preset's posterior is as it was, and its chains go on.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from vrnngp._data.given.source import Source
from vrnngp._data.table import Table
from vrnngp._model.data import padded_length
from vrnngp._model.observation.base import Gauge, Latent
from vrnngp._model.solvers.base import Described
from vrnngp._model.terms.index import WIDTH
from vrnngp._model.terms.makers import BOUNDED_LINE
from vrnngp._plan.problem import Plan, make_setup, make_spec
from vrnngp._plan.set_prior import for_candidates
from vrnngp._plan.settings import Settings
from vrnngp._run.form import Form
from vrnngp._run.posterior import MAX_DENSE_ROWS
from vrnngp._run.run import Chains, Run, form_of
from vrnngp._run.trends import Lines
from vrnngp._run.verdict import MAX_CRAMPED_SHARE, MAX_DIVERGENT_SHARE
from vrnngp._sampler.problem import Guide, Position, Tuning
from vrnngp._sampler.sweep import Chain
from vrnngp._saving.bends import BentLines
from vrnngp._saving.storage import Arrays
from vrnngp._saving.table_schema import same_table
from vrnngp._start.assembly import Sizes, Start
from vrnngp._start.guide import rates
from vrnngp._support.messages import DataWarning, ModelWarning, listing, warn

_NO_WARP = {"knots": np.array([-1.0, 1.0, 0.0, -0.5, 0.5]), "ladder": np.zeros(1)}
_HEAVY_MODE = 0.1
NEW_MODEL = (
    "This run was begun by an earlier version, whose default model is no longer sampled. Today's "
    "model is sampled in its place, from the start."
)


def with_chains(run: Run, begin: Callable[[Plan], Run]) -> Run:
    """The run, or if its sampler is gone a new one on the same table."""
    if run.chains is not None:
        return run
    warn(f"{NEW_MODEL} The earlier draws are dropped here, but not from a file.", ModelWarning)
    plan = Plan(run.table, replace(run.settings, max_rank=BOUNDED_LINE), True)
    return begin(plan).with_note(NEW_MODEL)


def as_it_was_planned(
    table: Table, settings: Settings, plan: Plan, given: Collection[str], X: Source, y: Any
) -> Plan:
    """A paper-preset plan with a checkpoint's defaults, and its table if that came from X and y.

    ``given`` names the call's own keywords.
    """
    stated = {name: value for name, value in asdict(plan.settings).items() if name in given}
    plan = plan._replace(settings=replace(settings, **stated))
    if same_table(table, plan.table) or not _was_read_from(table, plan.table, X, y):
        return plan
    warn(
        "The checkpoint is of an earlier version, and goes on with the table as that read it: "
        "codes for 'missing' are numbers, and identifiers are candidates.",
        DataWarning,
    )
    return plan._replace(table=table)


def _was_read_from(saved: Table, now: Table, X: Source, y: Any) -> bool:
    then = saved.encoding
    try:
        rows, usable = then.rows(X, skip=True)
        target = then.target.encode(then.read_target(X.target(y))[saved.rows])
        found = np.hstack([rows.X[usable.cumsum()[saved.rows] - 1], target])
    except (ValueError, IndexError):
        return False
    same = then.names == now.encoding.names and np.isin(now.rows, saved.rows).all()
    return bool(same and np.allclose(found, np.column_stack([saved.X, saved.y]), 0, 1e-8))


def warn_of_new_file(path: Path) -> None:
    warn(f"{NEW_MODEL} The run goes to {path}, and leaves the old file alone.", ModelWarning)


def from_record(table: Table, settings: Settings, groups: dict[str, Arrays], version: int) -> Run:
    start, states, draws, n = groups["start"], groups["states"], groups["draws"], len(table.y)
    paper, m = settings.preset == "paper", settings.num_neighbors or 0
    if version == 1:
        start, states, draws = _from_format_1(start, states, draws, paper)
    if version < 3:
        (width, kernel_width), rank = start["widths"], start["rank"]
        sizes = {"width": width, "kernel_width": kernel_width, "rank": rank, "bend_places": 0}
        sizes["num_neighbors"] = 0 if rank or m == n - 1 else m
        start = start | {f"size_{name}": size for name, size in sizes.items()}
        draws = draws and draws | {"inclusion": draws["active"].astype(float)}
    gauge, pieces = Gauge(start["knots"], start["ladder"]), (draws,) if draws else ()  # type: ignore[arg-type]
    chains = None
    if paper:
        form, chains = _of_the_paper(table, settings, gauge, start, states)
    else:
        form = _form(table, settings, gauge, start)
    if draws:
        recalled = np.count_nonzero(states.get("recalls", 0))
        remark = f"{recalled} of {settings.num_chains} had to be put back at the warm start."
        faults = tuple(_faults(table, settings, form.solver, start, states, draws))
        form = replace(form, faults=faults, remarks=(remark,) * bool(recalled))
    chances = None
    if draws and states["outlier_sums"].size:
        chances = states["outlier_sums"].mean(0)[:n] / draws["gamma"].shape[1]
    return Run(
        table, settings, form, chains, pieces, groups.get("latents", {}).get("latent"), chances
    )


def _from_format_1(start: Arrays, states: Arrays, draws: Arrays, paper: bool) -> tuple[Arrays, ...]:
    """There every active variable is curved, z is y, and theta is one array."""
    modes = start["mode_sets"][: start["num_modes"]]
    shares = np.append(1.0, np.full(len(modes) - 1, 1e-3))
    sizes = {"widths": np.array([start["width"]] * 2), "rank": np.zeros((), int)}
    start = start | _NO_WARP | sizes | {"mode_active": modes, "mode_shares": shares}
    named = {"active": "point.active", "tuned_step_size": "tuning.step_size"}
    states = (
        states | {new: states[old] for new, old in named.items()} | {"outlier_sums": np.zeros(0)}
    )
    for i, name in enumerate(("gamma", "rho") * paper):
        states[f"theta.{name}"] = states["point.theta"][..., i]
        states[f"gradients.{name}"] = states["tuning.gradients"][..., i]
    if draws:
        none = np.zeros((*draws["gamma"].shape, 0))
        more = {} if paper else {"curved": draws["active"], "group_effects": none}
        draws = draws | more | {"adjust_beta": none}
    return start, states, draws


def _form(table: Table, settings: Settings, gauge: Gauge, start: Arrays) -> Form:
    """Results take the exact GP in place of a low rank, and on a long table the NNGP."""
    rank, m, n = int(start["size_rank"]), int(start["size_num_neighbors"]), len(table.y)
    name = " and ".join(["low rank"] * bool(rank) + ["NNGP"] * bool(m)) or "exact GP"
    places = int(min(start["size_bend_places"], start["size_kernel_width"]))
    trend = BentLines(places, int(start["size_bend_degree"])) if places else Lines()
    now = m if m and not rank else n - 1 if n <= MAX_DENSE_ROWS else settings.num_neighbors
    weights = start["neighbor_weights"][: len(table.encoding.candidates)]
    return Form(trend, gauge, int(start["size_width"]), now or 0, weights, Described(name, rank, m))


def _of_the_paper(
    table: Table, settings: Settings, gauge: Gauge, start: Arrays, states: Arrays
) -> tuple[Form, Chains]:
    """All chains take the tuning that the first had reached."""
    setup, members, count = make_setup(settings, table), states["active"], settings.num_chains
    theta, gradients = (
        np.stack([states[f"{a}.{name}"] for name in ("gamma", "rho")], -1)
        for a in ("theta", "gradients")
    )
    proposals = rates(np.asarray(setup.controls.proposal_weights), start["relevance"])
    guide: Any = states["tuned_step_size"][0], gradients[0], theta[0], *proposals
    sizes, weights = Sizes(setup.spec.model.width, 0), np.zeros(members.shape[1])
    new = Start(sizes, weights, gauge, Tuning(Guide(*guide), np.ones(())))  # type: ignore[arg-type]
    rows, none = np.zeros((count, padded_length(len(table.y)))), np.zeros((count, 0), np.int32)
    latent: Any = rows, rows, rows > 0, np.zeros(count), np.ones((count, 1))
    position = Position(
        none,
        none,
        np.zeros((count, 0, WIDTH)),
        rows,
        np.zeros((count, 1)),
        members,
        theta,
        Latent(*latent),
    )
    clock: Any = states["rng_key"], states["iteration"], states["num_warmup"]
    return form_of(table, setup, new), Chains(new, Chain(*clock, position, rows))  # type: ignore[call-arg]


def _faults(
    table: Table,
    settings: Settings,
    solver: Described,
    start: Arrays,
    states: Arrays,
    draws: Arrays,
) -> Iterator[str]:
    """Those that the draws alone do not show."""
    encoding, active = table.encoding, draws["active"]
    diverging = (draws["diverging"].mean(1) * states.get("hmc_interval", 1)).clip(max=1).mean()
    if diverging > MAX_DIVERGENT_SHARE >= draws["diverging"].mean():
        yield f"{diverging:.1%} of the HMC steps diverged. Fit again."
    usual, observation = active.mean((0, 1)) > 0.5, make_spec(settings, table).observation
    # Where y hides z, the first mode is heavy merely because z was drawn under it.
    hidden = observation.information < 1 or not (
        observation.exact or observation.robust or observation.warped
    )
    for members, share in list(
        zip(start["mode_active"][:, : len(usual)], start["mode_shares"], strict=True)
    )[hidden:]:
        differ = members != usual
        rival = share > _HEAVY_MODE and (differ & members).any() and (differ & usual).any()
        if rival and ((active[..., differ] == members[differ]).mean(-1) > 0.5).mean() < 0.01:
            yield (
                f"The set {listing(encoding.candidate_names(np.flatnonzero(members)), 8)} seems to "
                "explain the target about as well, but the chains stay away from it. Fit again."
            )
            break
    if start.get("too_coarse", False):
        yield f"The solver, {solver}, is too far from the exact GP here. Fit again."
    sizes, curved = np.bincount(encoding.column_variable), draws.get("curved", active)
    movable = sizes * (for_candidates(settings.prior_weights, encoding) > 0)
    waiting = (active == 0) & (active.sum(-1, keepdims=True) < settings.max_active)
    full = (waiting * movable).max(-1) + active @ sizes > start["size_width"]
    full |= ((waiting | (active > curved)) * movable).max(-1) + curved @ sizes > start[
        "size_kernel_width"
    ]
    if full.mean() > MAX_CRAMPED_SHARE:
        yield f"In {full.mean():.0%} of the draws some variable had no room to enter. Fit again."
