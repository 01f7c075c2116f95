"""Condense a long table into `Sums`, after a pilot run on a sample of its rows.

What the pilot has found of K and of the warp is then held still. A few passes over all the rows
follow. Each redraws the outliers, lists the terms that promise most, and lets chains try them.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from vrnngp._model.data import Data
from vrnngp._model.noise import context_names, lines
from vrnngp._model.observation.base import Latent
from vrnngp._model.observation.warp import Warp
from vrnngp._model.terms import prior
from vrnngp._model.terms.index import WIDTH
from vrnngp._sampler.chains import Draws, advance
from vrnngp._sampler.chunks import run_one
from vrnngp._sampler.problem import Position, Sums
from vrnngp._sampler.pytrees import stack, take
from vrnngp._sampler.sweep import chains_at
from vrnngp._start.assembly import Begun, Setup, Sizes, Start
from vrnngp._start.catalog import Seen, tuned_catalog, wanted_terms
from vrnngp._start.first_guess import pulled_in
from vrnngp._start.long.misfit import Misfit, cell_means, resembling
from vrnngp._start.long.whole import SAMPLE_ROWS, Whole
from vrnngp._start.padding import longer, resized, slots_for
from vrnngp._start.pilot import NUM_CHAINS, Pilot, Tick
from vrnngp._start.promise import Promise

_CLUMP = 8
_LISTED = 3  # terms for each slot
_STAGES, _MOST_PASSES = (16, 32), 8
_SURE, _LIKELY, _AT_TIMES = 0.95, 0.3, 0.05


def sampled(setup: Setup) -> Setup:
    """Rows that share noise are taken in clumps, or the sample would not show that they do."""
    from scipy.spatial import KDTree

    data, basis, terms = setup.data, setup.basis, setup.spec.model.noise_terms
    assert basis is not None
    n = int(data.num_rows)
    y, shared = np.asarray(data.y)[:n], lines(terms, np.asarray(data.context)[:, :n])
    wanted = [np.array([y.argmin(), y.argmax()])]  # which set the scales of the warp and outliers
    for line in shared:
        line = line + 1e-9 * np.arange(n)[:, None] / n
        seeds = line[:: max(n * _CLUMP * len(shared) // SAMPLE_ROWS, 1)]
        wanted.append(KDTree(line).query(seeds, min(_CLUMP, n))[1].ravel())
    rows = np.sort(
        _first_distinct(np.concatenate([*wanted, range(min(n, SAMPLE_ROWS))]), SAMPLE_ROWS)
    )
    labelled = {term.factor for term in terms}

    def taken(whole: Data) -> Data:
        some = whole.take(rows)
        for name, values in zip(context_names(terms), np.asarray(some.context), strict=True):
            if name in labelled:  # as room is kept for every label up to the greatest
                values[values >= 0] = np.unique(values[values >= 0], return_inverse=True)[1]
        return some

    variances = prior.variances(len(rows), setup.spec.observation.largest_size)
    further = setup.for_neighbors
    return replace(
        setup,
        data=taken(data),
        basis=basis._replace(variances=variances),
        for_neighbors=further and (lambda: taken(further())),
        condenses=False,
        is_sample=True,
    )


def prepare(setup: Setup, pilot: Pilot) -> None:
    """Begin to compile the sweep of a condensed table, as it is without a process or a spread."""
    count, slots = 1 + len(setup.data.fixed), pilot.start.sizes.slots
    shapes: Any = (0, 0), 0, (), (), (count, count), (count, 0), count
    sums = _padded(Sums(np.zeros(0, np.int32), *map(np.zeros, shapes)), _LISTED * slots)
    chain = take(chains_at(resized(pilot.positions, slots, 0), 0, 1, 0), 0)
    run_one.prepare(*setup.assemble(pilot.start._replace(sums=sums)), chain, np.int32(0))


def condensed(setup: Setup, pilot: Pilot, tick: Tick) -> Begun:
    """``pilot`` has run on the `sampled` rows."""
    passes, hurried = _Passes(setup, pilot), pilot.hurried
    passes.of_drivers()
    for turn in range(_MOST_PASSES):
        # A driver that the sample lacks would make outliers of its rows, and then never enter.
        is_settled = passes.of_all(redraw=turn > 0 or hurried)
        if (hurried := hurried or tick()) or (turn > 0 and is_settled):
            break
    z = np.asarray(passes.latent.z)[: int(setup.data.num_rows)]
    return Begun(passes.start, passes.positions, hurried, z, passes.chances)


class _Passes:
    """The sure drivers' terms are chosen first, so that their `Misfit` is known to the others."""

    chances: np.ndarray  # that each row is an outlier

    def __init__(self, setup: Setup, pilot: Pilot) -> None:
        self._setup, self._draws, self._turn = setup, pilot.seen, 0
        p = Seen.of(pilot.seen).probabilities
        leads = p >= p[np.asarray(pilot.problem.controls.partners)[:, 0]]  # of two near copies
        likely = (p > _SURE) | (leads & (p > _LIKELY))
        pilot.without(np.flatnonzero(~likely))
        self._drivers = np.argsort(-p * likely, kind="stable")[: likely.sum()]
        self.start, self.positions = _held(setup, pilot)
        held = take(self.positions, 0)
        self._whole = Whole(setup, self.start, held.members, held.theta)
        self._blurs = pilot.shares_noise or self.start.sizes.width > 0
        self.latent = _first_latent(setup, self.start, held.latent, _trend(self._whole, pilot.seen))
        self._misfit = Misfit(0 * self.latent.value, np.zeros(0), np.zeros(0))  # type: ignore[arg-type]

    def of_drivers(self) -> None:
        promise, _, precision = self._look(redraw=False)
        self._try(promise, precision, among=self._drivers)
        terms, visits = np.unique(seen := Seen.of(self._draws).terms, return_counts=True)
        data, n = self._setup.data, self._whole.num_rows
        alike = resembling(self._values(), np.asarray(data.columns)[:, :n])
        self._misfit = self._misfit._replace(
            terms=terms[(terms >= 0) & (visits > _AT_TIMES * len(seen))],
            variables=np.union1d(self._drivers, data.variable[alike]),
        )

    def of_all(self, redraw: bool) -> bool:
        """Whether the pass has brought nothing new."""
        before, sigma2 = Seen.of(self._draws).terms, self._draws["sigma2"].mean()
        promise, errors, precision = self._look(redraw)
        self._misfit = self._misfit._replace(values=cell_means(self._values(), errors))
        self._try(promise, precision, among=np.arange(self._setup.num_variables))
        terms, change = Seen.of(self._draws).terms, np.log(self._draws["sigma2"].mean() / sigma2)
        is_new = ~np.isin(terms, before) & (terms >= 0)
        roomy = self._slots() == self.start.sizes.slots
        return bool(roomy and is_new.sum(1).mean() < 0.5 and abs(change) < 0.05)

    def _look(self, redraw: bool) -> tuple[Promise, np.ndarray, float]:
        """At what the latest draws leave. Also each row's error given the rest, and a precision."""
        draws, (spec, problem) = self._draws, self._setup.assemble(self.start)
        noise = np.nanmedian(draws["sigma2"] * (1 - draws["gamma"]))
        sigma2 = float(noise / (1 - spec.model.values(self.positions.theta[0])["gamma"]))
        trend = _trend(self._whole, draws)
        latent, self.chances, pulls, precision = self._whole.redrawn(self.latent, trend, sigma2)
        self.latent = latent if redraw else self.latent
        weights: Any = np.tile(latent.weights, (NUM_CHAINS, 1))
        held = self.positions.latent._replace(weights=weights)
        self.positions = self.positions._replace(latent=held)
        return self._whole.promise(problem, Seen.of(draws), pulls), pulls / precision, precision

    def _try(self, promise: Promise, precision: float, among: np.ndarray) -> None:
        """Form the sums of the likeliest terms of these variables, and run chains on them."""
        setup, slots, problem = self._setup, self._slots(), self._setup.assemble(self.start)[1]
        assert problem.library is not None
        terms, _, wanted = wanted_terms(problem, Seen.of(self._draws), promise)
        terms = terms[np.argsort(-wanted, kind="stable")]
        terms = terms[np.isin(problem.library.makeup.parts(terms).ends, among).all(0)]
        on = self.positions.terms[self.positions.sizes > 0]
        listed = _first_distinct(np.r_[on, self._misfit.terms, terms].astype(int), _LISTED * slots)
        sums = self._whole.sums(listed, np.asarray(self.latent.z), self._misfit)
        blur = _blur(setup, sums, precision, self.positions.members[0]) if self._blurs else None
        sizes, sums = self.start.sizes._replace(slots=slots), _padded(sums, _LISTED * slots)
        self.start = self.start._replace(sizes=sizes, sums=sums, blur=blur)
        self.positions = resized(self.positions, slots, 0)
        self._retune(promise)
        for sweeps in _STAGES:
            self._turn += 1
            chains = chains_at(self.positions, 2**62 + self._turn, NUM_CHAINS, 0)
            chains, self._draws = advance(*setup.assemble(self.start), chains, sweeps, "auto")
            self.positions = chains.position
            self._retune(promise)

    def _values(self) -> list[np.ndarray]:
        return [self._whole.values(j) for j in self._drivers]

    def _slots(self) -> int:
        terms = np.count_nonzero(self._draws["sizes"], axis=-1).mean()
        return max(self.start.sizes.slots, slots_for(terms))

    def _retune(self, promise: Promise) -> None:
        problem, seen = self._setup.assemble(self.start)[1], Seen.of(self._draws)
        catalog = tuned_catalog(problem, seen, promise, self.start.sizes.slots, 1)
        self.start = self.start._replace(tuning=self.start.tuning._replace(catalog=catalog))


def _held(setup: Setup, pilot: Pilot) -> tuple[Start, Position]:
    """The process keeps only the variables that are sure to be active, as it cannot drop them."""
    seen, positions, start = pilot.seen, pilot.positions, pilot.start
    members = (pilot.spec.model.members(seen).mean((0, 1)) > 0.5) & (
        Seen.of(seen).probabilities > _SURE
    )
    named = pilot.spec.model.layout.unflatten(start.tuning.guide.center)
    weights = (members * np.exp(-named.get("rho", 0.0)))[: len(start.neighbor_weights)]
    slots = start.sizes.slots
    sizes = Sizes(start.sizes.width * bool(members.any()), slots)
    start = start._replace(sizes=sizes, neighbor_weights=weights, blur=None)
    theta = setup.without_rows(start)[0].layout.flatten(named, len(members))
    warp = np.median(seen["warp"]) if "warp" in seen else np.float64(0)
    one = take(positions := resized(positions, slots, 0), 0)
    one = one._replace(members=members, theta=theta, latent=one.latent._replace(warp=warp))
    fixed = longer(one.fixed[:0], 1 + len(setup.data_at(start).fixed))
    every = stack([one._replace(fixed=fixed)] * NUM_CHAINS)
    return start, every._replace(**{k: getattr(positions, k) for k in Position._fields[:3]})


def _first_latent(setup: Setup, start: Start, held: Latent, trend: np.ndarray) -> Latent:
    """Gross values are pulled in, unless the sample's trend is nearer to them than that."""
    y = np.asarray(setup.data.y)[: int(setup.data.num_rows)]
    seen = Warp(held.warp, start.gauge.knots).forward(y)
    z: Any = pulled_in(seen) if setup.spec.observation.robust else seen
    z = np.where(np.abs(seen - trend) < np.abs(z - trend), seen, z)
    return held._replace(z=z, value=y, outlying=z != seen)  # type: ignore[arg-type]


def _trend(whole: Whole, seen: Draws) -> np.ndarray:
    """The mean of the later half of these draws."""
    later = {name: a[:, a.shape[1] // 2 :] for name, a in seen.items()}
    on = later["sizes"] > 0
    terms, which = np.unique(later["terms"][on], return_inverse=True)
    totals = np.zeros((len(terms), WIDTH))
    np.add.at(totals, which, later["coefficients"][on])
    parts = later["intercept"][..., None], later["adjust_beta"], later["group_effects"]
    return whole.trend(terms, totals / on[..., 0].size, np.concatenate(parts, -1).mean((0, 1)))


def _blur(setup: Setup, sums: Sums, precision: float, members: np.ndarray) -> np.ndarray:
    """As `measure_blur`, but from all the rows. It is 1 for a variable that is not listed."""
    n, sizes = int(setup.data.num_rows), setup.data.sizes
    first = np.asarray(setup.data.columns)[sizes.cumsum() - sizes, :n]
    blur, own = np.ones(len(sizes)), np.flatnonzero(sums.terms < len(sizes))
    told = np.asarray(sums.gram).diagonal()[WIDTH * own].clip(1e-9)
    blur[sums.terms[own]] = (precision * n * first.var(1)[sums.terms[own]] / told).clip(1, n / 5)
    return np.where(members[: len(sizes)], 1, blur)


def _padded(sums: Sums, count: int) -> Sums:
    size = WIDTH * count
    return sums._replace(
        terms=longer(sums.terms, count, fill=-1),
        gram=longer(sums.gram, size, size),
        cross=longer(sums.cross, size),
        shared=longer(sums.shared, len(sums.shared), size),
    )


def _first_distinct(values: np.ndarray, count: int) -> np.ndarray:
    return values[np.sort(np.unique(values, return_index=True)[1])[:count]]
