"""The course of the pilot run, in which the model gets its sizes, and any remainder or spread."""

from typing import Any, NamedTuple

import numpy as np

from vrnngp._model.noise import Noise, by_name
from vrnngp._start import screening
from vrnngp._start.assembly import Begun, Setup, Sizes
from vrnngp._start.first_guess import smallest_set
from vrnngp._start.long import condensing
from vrnngp._start.maps import find_maps
from vrnngp._start.padding import slots_for
from vrnngp._start.pilot import Pilot, Tick
from vrnngp._start.screening import Explained, Found
from vrnngp._start.spread import find_spread
from vrnngp._support.device import x64
from vrnngp._support.threads import one_blas_thread

_USUAL_SLOTS, _LONG_ROWS = 32, 5120  # on a longer table, spare slots cost more than compiling
_WIDTHS = np.array([8, 16, 24, 32, 48, 64])
_FIRST_STAGES, _LATER_STAGES = (2, 2, 4, 8, 16), (24, 48, 96, 192)  # sweeps
_PROCESS_STAGES = 8, 8, 16
_SPREAD_ROWS = 10_000
_WORTHWHILE = 3.0, 10.0  # nats that a remainder must gain: on 60 rows it is cheaper than on 200
_AIMED_ERROR, _LEAST_SHARE = 0.02, 0.125  # of the draws that reach that error, spent on tuning


class Wishes(NamedTuple):
    """The settings that only the pilot run reads."""

    remainder: bool | str
    spread: bool
    target_accept: float
    least_room: int  # the number of active variables that must fit, whatever the pilot sees


def warm_start(setup: Setup, wishes: Wishes, tick: Tick) -> Begun:
    with x64(), one_blas_thread():
        rows = condensing.sampled(setup) if setup.condenses else setup
        pilot = Pilot(rows, wishes.target_accept, tick)
        if setup.basis is None:
            _of_the_paper(pilot)
            return Begun(pilot.start, pilot.positions, pilot.hurried)
        _begin(pilot, wishes)
        if setup.condenses:
            condensing.prepare(setup, pilot)
        _find_form(pilot, wishes)
        if setup.condenses:
            return condensing.condensed(setup, pilot, tick)
        _tune(pilot)
    return Begun(pilot.start, pilot.positions, pilot.hurried)


def _begin(pilot: Pilot, wishes: Wishes) -> None:
    setup, n = pilot.setup, int(pilot.setup.data.num_rows)
    if wishes.remainder:
        screening.prepare()
    held = smallest_set(setup.set_prior, _ranking(setup, pilot.guess.z))
    least = max(slots_for(max(held.sum(), wishes.least_room)), _USUAL_SLOTS * (n <= _LONG_ROWS))
    terms = setup.spec.model.noise_terms
    rows = by_name(terms, np.asarray(setup.data.context))
    theta = {name: value for term in terms for name, value in term.first(rows).items()}
    pilot.begin(Sizes(0, least), held, held & False, theta, 0.0 * held)


def _find_form(pilot: Pilot, wishes: Wishes) -> None:
    n = int(pilot.setup.data.num_rows)
    for turn, sweeps in enumerate(_FIRST_STAGES):
        _stage(pilot, sweeps, settled=sweeps >= _FIRST_STAGES[-1] or n <= _LONG_ROWS)
        if turn == 1 and not pilot.hurried:
            pilot.with_explained_rows(min(n, _LONG_ROWS))
    if pilot.shares_noise:
        pilot.with_blur()
        _stage(pilot, _FIRST_STAGES[-2])
    if wishes.remainder and (wishes.remainder is True or not pilot.hurried):
        _try_remainder(pilot, wishes)
    if wishes.spread and not pilot.hurried:
        _try_spread(pilot)


def _tune(pilot: Pilot) -> None:
    for sweeps in _LATER_STAGES if pilot.setup.data.num_rows <= _LONG_ROWS else ():
        if _is_tuned(pilot) and sweeps > _LATER_STAGES[0]:
            break
        _stage(pilot, sweeps)


def _stage(pilot: Pilot, sweeps: int, settled: bool = True) -> None:
    """It is repeated with more slots while the chains come near to filling them.

    Until they have ``settled``, they hold terms that they will drop, and must come nearer.
    """
    pilot.stage(sweeps)
    while not pilot.hurried:
        if pilot.with_own_neighbors():
            pilot.stage(sweeps)
            continue
        counts = pilot.num_terms
        held = counts.mean(1).max() if settled else 0.65 * counts[:, -1].mean()
        held -= 2 * (pilot.setup.data.num_rows > _LONG_ROWS)  # where spare slots are dear
        held *= 0.75 if pilot.setup.is_sample else 1  # whose terms need not mix well
        if slots_for(held) <= pilot.start.sizes.slots:
            return
        growth = max(counts[:, -1].mean() - counts[:, 0].mean(), 0)  # each size has to be compiled
        pilot.with_slots(slots_for(counts.mean(1).max() + 4 * growth))
        pilot.stage(sweeps)


def _is_tuned(pilot: Pilot) -> bool:
    """Whether the chains agree so well that further tuning would cost more than it saves."""
    halves = np.concatenate(
        [part.mean(1) for part in np.array_split(pilot.seen["inclusion"], 2, 1)]
    )
    error = halves.std(0, ddof=1).max() / len(halves) ** 0.5
    return bool(2 * (_AIMED_ERROR / max(error, 1e-9)) ** 2 > _LEAST_SHARE)


def _try_remainder(pilot: Pilot, wishes: Wishes) -> None:
    """From all variables, as three switches can act only together, and from the active ones.

    Further fits have the process in the place of the curves and pairs, or of any maps.
    """
    setup, data = pilot.setup, pilot.setup.data
    rows, d = screening.num_rows(data), len(setup.set_prior.weights)
    p, explained = pilot.seen["inclusion"].mean((0, 1))[:d], pilot.explained(rows, False)
    ranking = _ranking(setup, explained.z)
    if not len(ranking := ranking[~np.isin(ranking, setup.unpaired)]):
        return
    ranking = ranking[np.argsort(-p[ranking].round(1), kind="stable")]
    likely = ranking[p[ranking] > 0.3]
    attempts = [(explained, ranking), (pilot.explained(rows, True), likely)]
    attempts += [(explained, likely)] * (len(likely) < len(ranking) / 2)
    pair, maps = find_maps(data, ranking, p)
    attempts += [(explained.without(maps), pair)] * len(maps[:1])
    needed = float(np.interp(rows, (60, 200), _WORTHWHILE))
    found = screening.screen(data, attempts, np.log(2 * d / (1 + p.sum())), needed)
    # Curves and pairs that use up about as many rows as they leave, leave too few to judge by.
    crowded = rows - explained.freedom < 12 + explained.freedom - attempts[1][0].freedom
    # An NNGP pools the noise of only m rows, which loses up to 1 / 2m nats a row. That is worth
    # it for a variable that the terms lack or wrongly hold, but not for a slightly closer fit.
    is_member = found.inverse_ranges > 0
    if not np.where(p > 0.5, found.needless & ~is_member, is_member).any():
        needed += rows / 2 / (setup.spec.model.solver.num_neighbors or np.inf)
    if not (wishes.remainder is True or crowded or found.gain > needed):
        return
    members = _members(pilot, found)
    sizes = data.sizes
    room = max(sizes @ members + 2, np.sort(sizes)[::-1][: wishes.least_room].sum())
    width = max(_WIDTHS[_WIDTHS.searchsorted(room).clip(max=len(_WIDTHS) - 1)], room)
    inverse = np.where(members, found.inverse_ranges, 1 / 3)
    theta = {"gamma": found.logit_gamma, "rho": -np.log(inverse)}
    pilot.with_process(int(width), members, theta, inverse * members)
    pilot.without(maps[found.needless[maps]])
    for sweeps in _PROCESS_STAGES:
        _stage(pilot, sweeps)
        if wishes.remainder == "auto" and not pilot.start.neighbor_weights.any() and members.any():
            pilot.with_process(0, members & False, {}, 0.0 * members)
            return _stage(pilot, sweeps)
        pilot.with_blur()


def _try_spread(pilot: Pilot) -> None:
    basis, library = pilot.setup.basis, pilot.problem.library
    assert basis is not None and library is not None
    sizes = pilot.surprises[:, : min(int(pilot.setup.data.num_rows), _SPREAD_ROWS)]
    found = find_spread(sizes, np.asarray(library.features), basis.makeup.factors)
    pilot.with_spread(found)
    for sweeps in _PROCESS_STAGES * bool(len(found.features)):
        _stage(pilot, sweeps)


def _members(pilot: Pilot, found: Found) -> np.ndarray:
    """Those of the fit that leave the set of every chain one that the prior allows."""
    prior, d = pilot.setup.set_prior, len(found.inverse_ranges)
    members, actives = np.zeros(d, bool), pilot.seen["active"][:, -1, :d] > 0
    for j in np.argsort(-found.inverse_ranges)[: np.count_nonzero(found.inverse_ranges)]:
        members[j] = True
        members[j] = all(prior.allows(active | members) for active in actives)
    return members


def _of_the_paper(pilot: Pilot) -> None:
    """From the variables that a process with a range for each would keep."""
    setup, data, z = pilot.setup, pilot.setup.data, pilot.guess.z
    d, ranking, rows = len(setup.set_prior.weights), _ranking(setup, z), screening.num_rows(data)
    noise = Noise.of((), {"gamma": 0.0})  # type: ignore[dict-item]
    explained = Explained(z[:rows], np.ones((rows, 1)), noise, np.zeros((1, d), bool), np.zeros(1))
    found = screening.screen(
        data, [(explained, ranking), (explained, ranking[:8])], np.log(d), -np.inf
    )
    inverse, members = found.inverse_ranges, np.array(setup.set_prior.forced)
    X = np.asarray(data.columns)[:, :rows]
    for j in ranking[np.argsort(-inverse[ranking], kind="stable")]:
        is_whole = setup.set_prior.allows(members) and setup.set_prior.weights[members].any()
        if is_whole and (
            inverse[j] <= 0.2 * inverse.max()
            or not setup.set_prior.allows(members | (np.arange(d) == j))
        ):
            break
        block = X[members[data.variable] | (data.variable == j)]
        members[j] |= len(block) <= rows - 3 and np.linalg.matrix_rank(block, 1e-4) == len(block)
    ranges = 1 / inverse[members].clip(0.1)
    theta: dict[str, Any] = {"gamma": min(found.logit_gamma, 6.0), "rho": np.log(ranges).mean()}
    pilot.begin(Sizes(setup.spec.model.width, 0), members & False, members, theta, 0.0 * members)
    for sweeps in _PROCESS_STAGES + _PROCESS_STAGES[-1:] * int(data.num_rows <= _LONG_ROWS):
        pilot.stage(sweeps)


def _ranking(setup: Setup, z: np.ndarray) -> np.ndarray:
    """The variables that can be active, by how well their columns or the squares of those fit z."""
    rows, prior = screening.num_rows(setup.data), setup.set_prior
    X, z = np.asarray(setup.data.columns)[:, :rows], z[:rows] - z[:rows].mean()
    scores = sum((a @ z) ** 2 / (a.var(1) + 1e-9) for a in (X, X**2))
    order = np.argsort(-np.bincount(setup.data.variable, scores) / setup.data.sizes, kind="stable")
    possible = prior.forced | (prior.weights > 0) | (setup.controls.proposal_weights > 0)
    return order[possible[order]]
