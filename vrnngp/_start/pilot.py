"""Four chains of the real sweep, retuned between short legs. Their draws are never kept."""

from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np
from scipy.special import erfcx

from vrnngp._model.data import Data
from vrnngp._model.default import DefaultModel, in_remainder
from vrnngp._model.spread import Spread
from vrnngp._model.terms.basis import Products
from vrnngp._model.terms.index import PAIRS, WIDTH, Kind
from vrnngp._model.terms.prior import BENDS, LEAST_CURVE, blurred
from vrnngp._sampler.chains import Draws, LocalChains, longest_leg
from vrnngp._sampler.problem import Position, Problem, Spec, Tuning
from vrnngp._sampler.pytrees import concatenate, stack
from vrnngp._sampler.sweep import chains_at
from vrnngp._start import guide, promise
from vrnngp._start.assembly import Setup, Sizes, Start
from vrnngp._start.blur import measure_blur
from vrnngp._start.catalog import Seen, tuned_catalog
from vrnngp._start.first_guess import Guess
from vrnngp._start.padding import longer, resized
from vrnngp._start.screening import Explained

Tick = Callable[[], bool]  # shows progress, and says whether time has run out
NUM_CHAINS = 4
_LEG = 4  # sweeps between tunings of HMC
_SCANS_BESIDE_A_KERNEL = 2
_HELD = 0.3  # less than a half, which each of two near copies has


class Pilot:
    """Its keys are its own, so every seed of the user's samples the same posterior."""

    spec: Spec
    problem: Problem
    surprises: np.ndarray  # (draws, padded rows), of the latest sweeps

    def __init__(self, setup: Setup, target_accept: float, tick: Tick) -> None:
        self.setup, self._aim, self._tick = setup, target_accept, tick
        self.guess, self.hurried, self._turn = Guess(setup.spec.observation, setup.data), False, 0
        self.seen: Draws = {}  # the latest stage's sweeps
        self._pulls = np.tile(self.guess.z, (NUM_CHAINS, 1))
        self._margins = np.zeros((1, len(self.guess.z)))

    def begin(
        self, sizes: Sizes, held: np.ndarray, members: np.ndarray, theta: dict, weights: np.ndarray
    ) -> None:
        """With a first term on for each variable that is ``held``, and this process."""
        terms, latent = np.flatnonzero(held).astype(np.int32), self.guess.latent()
        on = np.full(len(terms), LEAST_CURVE, np.int32)  # the least size that every prior allows
        rest = (
            np.zeros((len(terms), WIDTH)),
            0 * latent.z,
            np.zeros(1 + len(self.setup.data.fixed)),
            members,
            np.zeros(0),
            latent,
        )
        self.positions = stack([Position(terms, on, *rest)] * NUM_CHAINS)
        step = 8 / np.sqrt(float(self.setup.data.num_rows))
        self.start = Start(sizes, weights, self.guess.gauge(), Tuning(None, step))  # type: ignore[arg-type]
        self.with_process(sizes.width, members, theta, weights)

    def with_process(
        self, width: int, members: np.ndarray, theta: dict, weights: np.ndarray
    ) -> None:
        """The noise's parameters stay where the chains have them."""
        count = self.setup.num_variables
        if self.seen:
            theta = self.spec.model.layout.unflatten(self.positions.theta.mean(0)) | theta
        self.start = self.start._replace(
            sizes=self.start.sizes._replace(width=width), neighbor_weights=weights
        )
        self.spec, self.problem = self.setup.assemble(self.start)
        layout, members = self.spec.model.layout, longer(members, count)
        if layout.each and "rho" in theta:
            theta = theta | {"rho": longer(theta["rho"], count, fill=layout.each.prior.mean)}
        flat = layout.flatten(theta, count)
        both = stack([(members, flat)] * NUM_CHAINS)
        num_fixed = 1 + len(self.problem.data.fixed)
        fixed = longer(self.positions.fixed[:, :num_fixed], NUM_CHAINS, num_fixed)
        self.positions = self.positions._replace(members=both[0], theta=both[1], fixed=fixed)
        self._retune(guide=guide.first_guide(self.spec, self.problem, members, flat))
        self.with_slots(self.start.sizes.slots)

    def with_own_neighbors(self) -> bool:
        """Choose the neighbours anew, if the chains have dropped a variable that chose them.

        Rows that are near in a variable tell of its effect, so it could stay out at no loss.
        """
        count = len(weights := self.start.neighbor_weights)
        is_held = self.seen["inclusion"][:, -_LEG:, :count].mean((0, 1)) > _HELD
        if not self.spec.model.solver.num_neighbors or is_held[weights > 0].all():
            return False
        rho = self.seen["rho"][..., :count]
        weights = is_held * np.divide(1, rho, np.zeros_like(rho), where=in_remainder(rho))
        self.start = self.start._replace(neighbor_weights=weights.mean((0, 1)))
        self.spec, self.problem = self.setup.assemble(self.start)
        return True

    def with_spread(self, spread: Spread) -> None:
        """The chains stay where they are, with an even noise."""
        self.start, count = self.start._replace(spread=spread), self.setup.num_variables
        if len(spread.features):
            old = map(self.spec.model.layout.unflatten, self.positions.theta)
            self.spec, self.problem = self.setup.assemble(self.start)
            theta = np.array([self.spec.model.layout.flatten(each, count) for each in old])
            self.positions, members = self.positions._replace(theta=theta), self.positions.members
            self._retune(guide=guide.first_guide(self.spec, self.problem, members[0], theta[0]))

    def without(self, variables: np.ndarray) -> None:
        """Turn off their terms, in each chain whose set the prior would then still allow."""
        positions, prior, basis = self.positions, self.setup.set_prior, self.setup.basis
        assert basis is not None
        sizes, count = positions.sizes.copy(), len(prior.weights)
        for terms, own, members in zip(positions.terms, sizes, positions.members, strict=True):
            ends = basis.makeup.parts(terms * (own > 0)).ends
            stays = (own > 0) & ~np.isin(ends, variables).any(0)
            if prior.allows(members[:count] | np.isin(np.arange(count), ends[:, stays])):
                own *= stays
        self.positions = positions._replace(sizes=sizes)

    def with_explained_rows(self, rows: int) -> None:
        """Begin z anew, if the terms explain some gross values among so many rows."""
        if self.guess.gross.any() and self.guess.release(self.explained(rows, False).columns):
            positions = self.positions._replace(latent=stack([self.guess.latent()] * NUM_CHAINS))
            self.positions = resized(positions, self.start.sizes.slots, len(self.problem.data.y))

    def with_blur(self) -> None:
        """Measure the terms' sizes against the noise and the process that the chains now have."""
        model = self.spec.model
        assert isinstance(model, DefaultModel)
        draws = [{k: v[chain, -1] for k, v in self.seen.items()} for chain in range(NUM_CHAINS)]
        blur = measure_blur(model, self.setup.data_at(self.start), self.problem.data.context, draws)
        self.start = self.start._replace(blur=blur)
        self.spec, self.problem = self.setup.assemble(self.start)

    def with_slots(self, slots: int) -> None:
        self.start = self.start._replace(sizes=self.start.sizes._replace(slots=slots))
        self.positions = resized(self.positions, slots, len(self.problem.data.y))
        self._list_terms()

    def stage(self, sweeps: int) -> None:
        """Run, and then tune everything by what was seen."""
        if self.hurried and self.seen:
            return
        self._turn += 1
        chains, legs = chains_at(self.positions, 2**63 + self._turn, NUM_CHAINS, 0), list[Draws]()
        size = min(sweeps, _LEG if self.positions.theta.size else longest_leg(chains))
        with closing(LocalChains(self.spec, self.problem, "auto", NUM_CHAINS)) as runner:
            while len(legs) * size < sweeps and not (self.hurried and legs):
                chains, draws = runner.advance(chains, size)
                del draws["latent"]
                self._rows(draws.pop("margins"), draws.pop("pull"), len(legs))
                self.surprises = np.concatenate(draws.pop("surprise")[:, -4:])
                legs.append(draws)
                self.positions, self.seen = chains.position, concatenate(legs, axis=1)
                self._tune_steps(draws)
                runner.retune(self.start.gauge, self.start.tuning)
                self.hurried |= self._tick()
        self._list_terms()

    @property
    def shares_noise(self) -> bool:
        return any(term.has_share for term in self.spec.model.noise_terms)

    @property
    def num_terms(self) -> np.ndarray:
        return np.count_nonzero(self.seen["sizes"], axis=-1)

    def explained(self, rows: int, straight: bool) -> Explained:
        """By the terms of the likeliest chain, or only by their ``straight`` parts."""
        basis, data, model, library = (
            self.setup.basis,
            self.setup.data,
            self.spec.model,
            self.problem.library,
        )
        assert basis is not None and library is not None and isinstance(model, DefaultModel)
        chain = np.nan_to_num(self.seen["log_density"][:, -1], nan=-np.inf).argmax()
        draw = {name: values[chain, -1] for name, values in self.seen.items()}
        parts, prior, is_pair = (
            basis.makeup.parts(draw["terms"]),
            library.prior,
            draw["terms"] >= PAIRS,
        )
        variances, bent = (
            basis.variances[parts.kind, draw["sizes"]] * blurred(prior.blur, parts)[:, None],
            BENDS[parts.kind, draw["sizes"]],
        )
        variances[bent & straight, 1:], variances[bent & straight & (parts.kind != Kind.CURVE)] = (
            0,
            0,
        )
        own = np.minimum(prior.own_log_odds[draw["terms"] * ~is_pair], 0)
        odds = np.where(is_pair, prior.pair_log_odds[draw["active"].sum()], own)
        typical = prior.of_sizes(parts.kind, draw["sizes"]).argmax()
        odds += prior.log_shares[typical, parts.kind, draw["sizes"]]
        used, X = variances > 0, np.asarray(data.columns)[:, :rows].T
        B = Products(basis, parts.left[used], parts.right[used], np.arange(X.shape[1]))(X)
        precision = model.fixed_precision(len(data.fixed), draw, np).clip(1e-4)
        columns = np.vstack([B, np.ones(rows), data.fixed[:, :rows]]).T
        columns *= np.sqrt(np.append(variances[used], 1 / precision))
        term, count = np.nonzero(used)[0], columns.shape[1]
        holders = (parts.ends[:, term, None] == np.arange(len(basis.curves.first))).any(0)
        priors = longer(holders, count), longer(odds[term] / used.sum(1)[term], count)
        return Explained(self.positions.latent.z[chain, :rows], columns, model.noise(draw), *priors)

    def _rows(self, margins: np.ndarray, pulls: np.ndarray, earlier_legs: int) -> None:
        """Note each chain's mean pull on each row, and some of the labels' margins."""
        self._pulls = (pulls.mean(1) + (earlier_legs and earlier_legs * self._pulls)) / (
            earlier_legs + 1
        )
        if self.spec.has_stand_ins:
            self._margins = np.concatenate(margins[:, :: -(-margins.shape[1] // 16)])

    def _tune_steps(self, leg: Draws) -> None:
        step = self.start.tuning.warp_step * np.exp(2 * leg["warp_surplus"].mean())
        self._retune(warp_step=step)
        if self.positions.theta.size:
            accepted = leg["accept_prob"].mean()
            self._retune(
                guide=guide.tuned_guide(self.spec, self.problem, self.seen, accepted, self._aim)
            )
        if not self.spec.model.width:  # a process can leave next to no noise, and yet miss rows
            own = leg["sigma2"] * self.spec.model.noise(leg).variances["own"]
            self.start = self.start._replace(
                gauge=self.guess.gauge(np.nanmedian(own[:, -1]) ** 0.5)
            )
            self._retune()

    def _list_terms(self) -> None:
        if self.setup.basis is None:
            return
        assert self.problem.library is not None
        first = np.where(self.positions.sizes > 0, self.positions.terms, -1)
        forced = np.asarray(self.problem.set_prior.forced, float)
        seen = Seen.of(self.seen) if self.seen else Seen(first, forced)
        n = min(int(self.setup.data.num_rows), promise.MOST_ROWS)
        rows = (
            np.asarray(self.problem.library.features)[:, :n],
            promise.standard(self._pulls[:, :n]),
        )
        found = promise.find_promise(self.problem, seen.probabilities, *rows)
        scans = _SCANS_BESIDE_A_KERNEL if self.spec.model.solver.described().name else 1
        self._retune(
            catalog=tuned_catalog(self.problem, seen, found, self.start.sizes.slots, scans)
        )
        stand_ins = (
            _stand_ins(self.problem.data, self._margins) if self.spec.has_stand_ins else None
        )
        self._retune(stand_ins=stand_ins)

    def _retune(self, **changes: Any) -> None:
        self.start = self.start._replace(tuning=self.start.tuning._replace(**changes))
        self.problem = self.problem._replace(gauge=self.start.gauge, tuning=self.start.tuning)


def _stand_ins(data: Data, margins: np.ndarray) -> np.ndarray:
    """The parabolas that have each label's mean slope and curvature over these margins."""
    margins = margins[:, : int(data.num_rows)]
    slopes = np.sqrt(2 / np.pi) / erfcx(-margins / np.sqrt(2))
    weights = (slopes * (slopes + margins)).mean(0) + 1e-4
    values = margins.mean(0) + slopes.mean(0) / weights
    return np.stack([longer(values, len(data.y)), longer(weights, len(data.y), fill=1)])
