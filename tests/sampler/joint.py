"""The default model as a simulator of parameters and data, in plain NumPy."""

from dataclasses import dataclass, replace

import jax
import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from tests import plain
from tests.sampler.problems import CUTS, KNOTS, SLOTS, blank_problem, blank_setup
from tests.sampler.stated import SIZES, StatedPrior
from vrnngp._model.default import DefaultModel
from vrnngp._model.noise import by_name
from vrnngp._model.observation.base import Latent
from vrnngp._model.observation.response import Response
from vrnngp._model.spread import Spread
from vrnngp._sampler.problem import Position

ALPHA = 1e-3  # for a whole test, shared among its checks
CONCENTRATIONS = np.array([30] + [0.1] * 7)
IDENTITY = 0.5  # for the product's 0.9, which would leave few warped replicates
DOF, SCATTER, PRECISION = 8, 12, 0.25
LARGEST = 3  # a term's size. Larger ones would pin the terms, and leave the test little to see
PRIORS = {"roughness": (0, 3), "time_range": (2, 2.5), "rho": (np.log(3), 1.25)}
PRIORS |= {f"{name}_ratio": (0, 2.5) for name in ("group", "group2", "time", "exposure", "gap")}
PRIORS |= dict.fromkeys(["slope1_ratio", "slope2_ratio", "place_ratio"], (0, 2.5))
PRIORS |= dict.fromkeys(["place1_range", "place2_range"], (-0.5, 1.25))
PRIORS |= {f"spread_{k}": (0, 1) for k in range(4)}
GAMMA_PRIORS = {"continuous": (2, 4), "bounded": (1.5, 2.5), "binary": (0.5, 1)}
GAMMA_PRIORS |= dict.fromkeys(["count", "rate", "ordinal"], (1, 1.5))


@dataclass(frozen=True)
class ProperModel(DefaultModel):
    """A fixed ladder and warp give z a scale and a place, so these need priors to draw from."""

    def trend_prior(self, data, values):
        return super().trend_prior(data, values)._replace(scatter=SCATTER, dof=DOF)


def calibrated(p_values):
    return p_values.min() > ALPHA / len(p_values)


def share_p_value(happened, expected):
    """Of two independent samples of yes and no."""
    return stats.fisher_exact([[a.sum(), (~a).sum()] for a in (happened, expected)]).pvalue


class Joint:
    def __init__(self, n, d, remainder=False, extras=False, **settings):
        self.rng, self.n, self.d = np.random.default_rng(0), n, d
        rng = self.rng
        frame = pd.DataFrame(rng.normal(size=(n, d - 1))).assign(kind=np.arange(n) % 5 % 3)
        frame[1] += frame[0]
        if extras:
            frame = frame.assign(age=rng.normal(size=n))
            settings |= {
                "groups": np.minimum(np.arange(n) // 3, 2),
                "time": rng.integers(0, 9, n) ** 1.5,
                "sample_weight": rng.uniform(0.4, 3, n),
                "gap_noise": rng.uniform(0, 2, n) * (np.arange(n) % 3 == 0),
                "adjust_for": ["age"],
            }
        if "location" in settings:
            frame = frame.assign(east=rng.normal(size=n), north=rng.random(n))
            frame.loc[n - 1, "north"] = np.nan
        y = np.arange(n) % {"binary": 2, "ordinal": len(CUTS) + 1}.get(settings.get("outcome"), n)
        y = y.clip(*settings.setdefault("target_bounds", None) or (0, n))
        table, setup = blank_setup(frame, y, categorical=["kind"], **settings)
        self.outcome, spec, basis = table.encoding.outcome, setup.spec, setup.basis
        self.monotone = list(settings.get("monotone", ()))
        self.proper = spec.observation.has_scale
        if self.proper:
            model = ProperModel(**vars(spec.model) | {"intercept_precision": PRECISION})
            spec = replace(spec, model=model)
        basis = basis._replace(
            variances=basis.variances.clip(max=LARGEST**2), blur=0.5 ** np.arange(d) * 1.5
        )
        spread = Spread(np.zeros(d), basis.makeup.factors[1, :3]) if extras else None
        setup = replace(setup, spec=spec, basis=basis)
        self.spec, self.problem = blank_problem(setup, remainder, spread=spread)
        self.stated = StatedPrior(basis, setup.linear_probability, remainder)
        self.data, self.X = self.problem.data, setup.data.columns.T[:n]
        self.B = self.stated.columns(self.X)
        self.fixed = np.vstack([np.ones(n), self.data.fixed[:, :n]])
        layout, priors = self.spec.model.layout, PRIORS | {"gamma": GAMMA_PRIORS[self.outcome]}
        every = [priors[p.name] for p in layout.shared + (layout.each,) * d if p]
        self.theta_prior = np.reshape(every, (-1, 2)).T

    def prior(self, count):
        """Draws of all parameters, among those whose terms have room in the slots."""
        rng, observation, chances = self.rng, self.spec.observation, 0.6 ** np.arange(self.d + 1.0)
        sizes = rng.choice(self.d + 1, 2 * count, p=chances / chances.sum())
        active = rng.random((2 * count, self.d)).argsort(1) < sizes[:, None]
        states, members = self.stated.draw(active, rng)
        paired = (states[:, self.stated.is_pair] > 0) @ self.stated.holds[self.stated.is_pair]
        allowed = ~(paired | members)[:, self.monotone].any(1)
        kept = np.flatnonzero(allowed & ((states > 0).sum(1) <= SLOTS))[:count]
        draw = {
            "states": states[kept],
            "members": members[kept],
            "theta": rng.normal(*self.theta_prior, (count, self.theta_prior.shape[1])),
            "warp": rng.normal(0, 4, count) * (rng.random(count) > IDENTITY) * observation.warped,
            "weights": rng.dirichlet(CONCENTRATIONS[: 8 if observation.robust else 1], count),
            "sigma2": SCATTER / rng.chisquare(DOF, count) if self.proper else np.ones(count),
        }
        if self.outcome == "ordinal":
            shares = rng.dirichlet(np.full(len(CUTS) - 1, 2), count).cumsum(1)
            draw["cuts"] = CUTS[0] + np.ptp(CUTS) * np.pad(shares, ((0, 0), (1, 0)))
        sds = self.coefficient_sds(draw)
        return draw | {name: sd * rng.normal(size=sd.shape) for name, sd in sds.items()}

    def values(self, draw):
        """theta by name, gamma, and each noise term's variance as a share of 1 - gamma."""
        named = self.spec.model.layout.unflatten(draw["theta"])
        absent = np.full(len(draw["theta"]), -np.inf)
        names = "group", "group2", "slope1", "slope2", "place", "time", "exposure", "gap"
        ratios = {name: np.exp(named.get(f"{name}_ratio", absent)) for name in names}
        own = 1 / (1 + sum(ratios[name] for name in names[:-1]))
        shares = {name: own * ratio for name, ratio in ratios.items()} | {"own": own}
        return named, expit(named.get("gamma", absent)), shares

    def coefficient_sds(self, draw):
        (_, gamma, shares), model = self.values(draw), self.spec.model
        noise, vague = draw["sigma2"] * (1 - gamma), 1 + model.num_adjusters
        second = sum(term.num_effects for term in model.noise_terms if term.name == "group2")
        variances = [draw["sigma2"] / PRECISION] * vague
        variances += [noise * shares["group"]] * (len(self.fixed) - vague - second)
        variances += [noise * shares["group2"]] * second
        of_terms = (noise / (1 - 0.75 * gamma))[:, None, None] * self.stated.variances(
            draw["states"]
        )
        return {"coefficients": np.sqrt(of_terms), "fixed": np.sqrt(variances).T}

    def root(self, draw):
        """The Cholesky factor of z's covariance."""
        (named, gamma, shares), identity = self.values(draw), np.eye(self.n)
        share = {name: values[:, None, None] for name, values in shares.items()}
        rows = by_name(self.spec.model.noise_terms, self.data.context[:, : self.n])
        slopes = [name for name in named if name.startswith("spread")]
        share["own"] = share["own"] * np.exp(sum(named[k][:, None, None] * rows[k] for k in slopes))
        noise = sum(share[k] * identity * rows[k] for k in ("own", "gap") if k in rows)
        noise = noise + share["exposure"] * np.diag(np.exp(-self.data.recorded.offset[: self.n]))
        for name in {"group", "group2"} & set(rows):
            same = rows[name][:, None] == rows[name]
            noise = noise + share[name] * same * rows[f"{name}_in_kernel"]
        if "time" in rows:
            lags = np.abs(rows["time"][:, None] - rows["time"])
            drift = np.exp(-lags / np.exp(named["time_range"])[:, None, None])
            noise = noise + share["time"] * drift * (rows["group"][:, None] == rows["group"])
        for name in {"slope1", "slope2"} & set(rows):
            same = rows["group"][:, None] == rows["group"]
            noise = noise + share[name] * same * np.outer(rows[name], rows[name])
        if "place1" in rows:
            steps = [
                (rows[k][:, None] - rows[k]) / np.exp(named[f"{k}_range"])[:, None, None]
                for k in ("place1", "place2")
            ]
            distance = np.sqrt(3) * np.hypot(*steps)
            noise = noise + share["place"] * (1 + distance) * np.exp(-distance)
        K = (1 - gamma)[:, None, None] * noise
        if "rho" in named:
            rho = np.where(draw["members"], np.exp(named["rho"]), 1e100)[:, self.data.variable]
            K += gamma[:, None, None] * plain.covariance(
                self.X, rho, 1.0, expit(named["roughness"])
            )
        if self.spec.model.solver.num_neighbors:
            K = plain.nngp_covariance(K, self.data.neighbors[: self.n])
        return np.linalg.cholesky(K) * np.sqrt(draw["sigma2"])[:, None, None]

    def mean(self, draw):
        fitted = np.einsum("ctw,twn->cn", draw["coefficients"], self.B)
        return fitted, fitted + draw["fixed"] @ self.fixed

    def simulate(self, draw):
        """y or its `Response`, and the sampler's position."""
        rng, (fitted, mean) = self.rng, self.mean(draw)
        z = mean + (self.root(draw) @ rng.normal(size=(*mean.shape, 1)))[..., 0]
        rung = (rng.random((*z.shape, 1)) > draw["weights"].cumsum(1)[:, None, :-1]).sum(-1)
        value = seen = z + self.problem.gauge.ladder[rung] * rng.normal(size=z.shape)
        if self.spec.observation.warped:
            value = plain.unwarp(seen, draw["warp"][:, None], KNOTS)
        y, edge = self.record(value, draw)
        if edge is not None:  # the sampler's coordinate for rows with an open end
            beyond = seen - plain.warp(edge, draw["warp"][:, None], KNOTS)
            value = np.where(np.isnan(edge), value, edge + beyond)

        def padded(rows):
            return np.pad(rows, ((0, 0), (0, len(self.data.y) - self.n)))

        rows = map(padded, (z, value, rung > 0))
        latent = Latent(*rows, draw["warp"], draw["weights"], draw.get("cuts"))
        terms = self.stated.in_slots(draw["states"], SLOTS, draw["coefficients"])
        position = Position(
            *terms, padded(fitted), draw["fixed"], draw["members"], draw["theta"], latent
        )
        return jax.tree.map(padded, y), position

    def record(self, value, draw):
        """What the table holds of these values. Also the bound of rows with an open end, or NaN."""
        if self.outcome == "bounded":  # by turns a detection limit, a cap, and both with rounding
            turn = np.arange(self.n) % 3
            low, high = np.array([1.5, -np.inf, -1])[turn], np.array([np.inf, 0.5, 5])[turn]
            lower = np.where(turn == 2, 2 * np.floor((value + 1) / 2) - 1, value)
            upper = np.where(
                value < low, low, np.where(value > high, np.inf, lower + 2 * (turn == 2))
            )
            lower = np.where(value < low, -np.inf, np.where(value > high, high, lower))
            edge = np.where(value < low, low, np.where(value > high, high, np.nan))
            return Response(lower, upper, 0 * value), edge
        if self.outcome == "rate":
            offset = self.data.response.offset[: self.n] + 0 * value
            y = np.floor(np.exp(offset) * value.clip(0) ** 2 + 0.25)
            return Response(y, y, offset), np.where(y == 0, np.sqrt(0.75 / np.exp(offset)), np.nan)
        if self.outcome == "ordinal":
            return (value[..., None] > draw["cuts"][:, None]).sum(-1) * 1.0, None
        y = {"binary": value > 0, "count": np.floor(value).clip(0)}.get(self.outcome, value)
        return y * 1.0, None

    def read(self, position, reported):
        """The parameters of a batch of chains, from their positions and their draws."""
        slots = reported["terms"], reported["sizes"]
        fixed = reported["intercept"][:, None], reported["adjust_beta"], reported["group_effects"]
        return {
            "states": self.stated.from_slots(*slots, reported["sizes"]),
            "coefficients": self.stated.from_slots(*slots, reported["coefficients"]),
            "members": position.members,
            "theta": position.theta,
            **({"cuts": reported["cuts"]} if "cuts" in reported else {}),
            "warp": position.latent.warp,
            "weights": position.latent.weights,
            "sigma2": reported["sigma2"],
            "fixed": np.hstack(fixed),
        }

    def events(self, draw):
        states, members = draw["states"], draw["members"]
        active = self.stated.active(states, members)
        events = {f"size {k}": active.sum(1) == k for k in range(self.d + 1)}
        events |= {f"variable {j}": active[:, j] for j in range(self.d)}
        events |= {f"member {j}": members[:, j] for j in range(self.d)}
        events |= {f"term {t}": states[:, t] > 0 for t in range(states.shape[1])}
        return events | {f"a term of size {s}": (states == s).any(1) for s in range(1, SIZES)}

    def p_values(self, draw, latent, inclusion):
        """Of the hypothesis that these come from the prior."""
        observation, count = self.spec.observation, len(inclusion)
        errors = latent.z[:, : self.n] - self.mean(draw)[1]
        white = np.linalg.solve(self.root(draw), errors[..., None])[..., 0]
        standard = (draw["theta"] - self.theta_prior[0]) / self.theta_prior[1]
        normals, sds = self.spec.model.layout.unflatten(standard), self.coefficient_sds(draw)
        if "rho" in normals:
            normals["rho"] = normals["rho"][draw["members"]]
        used = sds["coefficients"] > 0
        normals |= {
            "coefficients": draw["coefficients"][used] / sds["coefficients"][used],
            "first error": white[:, 0],
            "last error": white[:, -1],
            "errors": stats.norm.ppf(stats.chi2(self.n).cdf((white**2).sum(1))),
        }
        normals |= {f"fixed {j}": a for j, a in enumerate((draw["fixed"] / sds["fixed"]).T)}
        shares = {}
        if self.proper:
            normals["sigma2"] = stats.norm.ppf(stats.chi2(DOF).cdf(SCATTER / draw["sigma2"]))
        if observation.warped:
            normals["warp"] = draw["warp"][draw["warp"] != 0] / 4
            shares["identity"] = draw["warp"] == 0, IDENTITY
        if observation.robust:
            normals["weight"] = stats.norm.ppf(stats.beta(0.7, 30).cdf(1 - draw["weights"][:, 0]))
            shares["no outliers"] = ~latent.outlying.any(1), stats.betabinom(self.n, 0.7, 30).pmf(0)
        if "cuts" in draw:
            for k, share in enumerate(np.diff(draw["cuts"]).T / np.ptp(CUTS)):
                normals[f"width {k}"] = stats.norm.ppf(stats.beta(2, 2 * len(CUTS) - 4).cdf(share))
        p_values = {name: stats.kstest(values, "norm").pvalue for name, values in normals.items()}
        for name, (happened, p) in shares.items():
            p_values[name] = stats.binomtest(int(happened.sum()), count, p).pvalue
        expected = self.events(self.prior(20 * count))
        for name, happened in self.events(draw).items():
            p_values[name] = share_p_value(happened, expected[name])
        for j, chances in enumerate(inclusion.T):
            test = stats.ttest_ind(chances, 1.0 * expected[f"variable {j}"], equal_var=False)
            p_values[f"reported probability {j}"] = test.pvalue
        return pd.Series(p_values)
