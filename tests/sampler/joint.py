"""The default model as a simulator of parameters and data, in plain NumPy."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit

from tests import plain
from tests.sampler.problems import CUTS, KNOTS, blank_problem, members_of, theta_prior
from vrnngp._model.default import DefaultModel
from vrnngp._model.noise import by_name
from vrnngp._model.observation.base import Latent
from vrnngp._model.observation.censored import MostlyCensored
from vrnngp._model.observation.discrete import Binary
from vrnngp._model.observation.response import Response

ALPHA = 1e-3  # for a whole test, shared among its checks
CONCENTRATIONS = np.array([30] + [0.1] * 7)
IDENTITY = 0.5  # for the product's 0.9, which would leave few warped replicates
DOF, SCATTER, PRECISION = 8, 12, 0.25
_LIKE_LABELS = Binary, MostlyCensored


@dataclass(frozen=True)
class ProperModel(DefaultModel):
    """A fixed ladder and warp give z a scale and a place, so these need priors to draw from."""

    def trend_prior(self, data, block, values):
        return super().trend_prior(data, block, values)._replace(scatter=SCATTER, dof=DOF)


def calibrated(p_values):
    return p_values.min() > ALPHA / len(p_values)


class Joint:
    """Without a latent response, any sigma2 and intercept serve: their priors are invariant."""

    def __init__(self, n, d, count, ratio=0.6, extras=False, **settings):
        self.rng, self.n, self.d, self.count = np.random.default_rng(0), n, d, count
        rng = self.rng
        frame = pd.DataFrame(rng.normal(size=(n, d - 1))).assign(kind=np.arange(n) % 5 % 3)
        frame[1] += frame[0]
        if extras:
            frame = frame.assign(age=rng.normal(size=n))
            settings |= {
                "groups": np.minimum(np.arange(n) // 3, 2),
                "time": rng.integers(0, 9, n) ** 1.5,
                "sample_weight": rng.uniform(0.4, 3, n),
                "adjust_for": ["age"],
            }
        y = np.arange(n) % {"binary": 2, "ordinal": len(CUTS) + 1}.get(settings.get("outcome"), n)
        settings.setdefault("target_bounds", None)
        table, spec, self.problem = blank_problem(frame, y, categorical=["kind"], **settings)
        self.outcome = table.encoding.outcome
        self.proper = spec.observation.has_latent and spec.observation.has_scale
        if self.proper:
            model = ProperModel(**vars(spec.model) | {"intercept_precision": PRECISION})
            spec = replace(spec, model=model)
        self.spec, self.data = spec, self.problem.data
        self.linear = float(self.problem.set_prior.linear_probability)
        self.sizes = ratio ** np.arange(settings.get("max_active", d) + 1.0)
        self.sizes /= self.sizes.sum()
        self.Z = np.column_stack([np.ones(n), self.data.columns.T[:n], self.data.fixed.T[:n]])
        self.theta_prior = theta_prior(spec.model, d, self.outcome)

    def prior(self):
        """A draw of all parameters, under the sampler's names."""
        rng, count, observation = self.rng, self.count, self.spec.observation
        sizes = rng.choice(len(self.sizes), count, p=self.sizes)
        active = rng.random((count, self.d)).argsort(1) < sizes[:, None]
        draw = {
            "part": active * (1 + (rng.random(active.shape) >= self.linear)),
            "theta": rng.normal(*self.theta_prior, (count, self.theta_prior.shape[1])),
            "warp": rng.normal(0, 4, count) * (rng.random(count) > IDENTITY) * observation.warped,
            "weights": rng.dirichlet(CONCENTRATIONS[: 8 if observation.robust else 1], count),
            "sigma2": np.full(count, 1.0 if observation.has_latent else 1e8),
        }
        if self.proper:
            draw["sigma2"] = SCATTER / rng.chisquare(DOF, count)
        if self.outcome == "ordinal":
            shares = rng.dirichlet(np.full(len(CUTS) - 1, 2), count).cumsum(1)
            draw["cuts"] = CUTS[0] + np.ptp(CUTS) * np.pad(shares, ((0, 0), (1, 0)))
        sds = self.coefficient_sds(draw)
        return draw | {"coefficients": sds * rng.normal(size=sds.shape)}

    def values(self, draw):
        named = self.spec.model.layout.unflatten(draw["theta"])
        absent = np.full(self.count, -np.inf)
        ratios = [np.exp(named.get(f"{k}_ratio", absent)) for k in ("group", "time", "exposure")]
        return named, *(ratio / (1 + sum(ratios)) for ratio in ratios)

    def coefficient_sds(self, draw):
        named, of_groups, *_ = self.values(draw)
        ones, num_groups = (
            np.ones((self.count, 1)),
            len(self.data.fixed) - self.spec.model.num_adjusters,
        )
        least = (self.linear > 0) * (4 if isinstance(self.spec.observation, _LIKE_LABELS) else 1)
        slopes = np.exp(2 * named["tau"]) + least * expit(-named["gamma"])
        sds = [
            ones * self.spec.observation.has_latent * PRECISION**-0.5,
            np.sqrt(slopes)[:, None] * (draw["part"] > 0)[:, self.data.variable],
            ones * np.full(self.spec.model.num_adjusters, PRECISION**-0.5),
            np.sqrt(expit(-named["gamma"]) * of_groups)[:, None] * np.ones(num_groups),
        ]
        return np.hstack(sds) * np.sqrt(draw["sigma2"])[:, None]

    def root(self, draw):
        """The Cholesky factor of z's covariance."""
        named, of_groups, of_time, of_counting = self.values(draw)
        rho = np.where(draw["part"] == 2, np.exp(named["rho"]), 1e100)[:, self.data.variable]
        gamma, X = expit(named["gamma"]), self.data.columns.T[: self.n]
        K = plain.covariance(X, rho, gamma, expit(named["roughness"]))
        identity, solver = np.eye(self.n), self.spec.model.solver.described()
        signal = K - (1 - gamma)[:, None, None] * identity
        first = signal[:, : solver.rank]
        anchors = first[..., : solver.rank] + np.finfo(float).eps ** 0.5 * np.eye(solver.rank)
        low_rank = first.mT @ np.linalg.solve(anchors, first)
        if len(self.data.context):
            rows = by_name(self.spec.model.noise_terms, self.data.context[:, : self.n])
            context = (rows.get(k, np.zeros(self.n)) for k in ("group", "group_in_kernel", "time"))
            shares = of_groups, of_time, np.exp(named.get("time_range", 0))
            noise = plain.noise_covariance(*context, 1 / rows["own"], *shares)
            inverse_exposure = np.exp(-self.data.recorded.offset[: self.n])
            noise += of_counting[:, None, None] * np.diag(inverse_exposure - rows["own"])
            K += (1 - gamma)[:, None, None] * (noise - identity)
        if solver.num_neighbors:
            K = low_rank + plain.nngp_covariance(K - low_rank, self.data.neighbors[: self.n])
        elif solver.rank:
            K += np.where(identity, 0, low_rank - signal)
        for j in range(min(self.d, self.spec.model.bend_places)):
            variance = (draw["part"][:, j] == 2) * np.exp(2 * named["bend"]) * (1 - gamma)
            K += variance[:, None, None] * plain.bend_covariance(X[:, j])
        return np.linalg.cholesky(K) * np.sqrt(draw["sigma2"])[:, None, None]

    def simulate(self, draw):
        """y or its `Response`, and the sampler's position: members, theta and the latent state."""
        rng, shape = self.rng, (self.count, self.n)
        z = (
            draw["coefficients"] @ self.Z.T
            + (self.root(draw) @ rng.normal(size=(*shape, 1)))[..., 0]
        )
        rung = (rng.random((*shape, 1)) > draw["weights"].cumsum(1)[:, None, :-1]).sum(-1)
        value = seen = z + self.problem.start.gauge.ladder[rung] * rng.normal(size=shape)
        if self.spec.observation.warped:
            value = plain.unwarp(seen, draw["warp"][:, None], KNOTS)
        y, edge = self.record(value, draw)
        if edge is not None:  # the sampler's coordinate for rows with an open end
            beyond = seen - plain.warp(edge, draw["warp"][:, None], KNOTS)
            value = np.where(np.isnan(edge), value, edge + beyond)

        def padded(rows, kept=True):
            return np.pad(rows, ((0, 0), (0, len(self.data.y) - self.n)))[:, : None if kept else 0]

        rows = (padded(a, self.spec.observation.has_latent) for a in (z, value, rung > 0))
        latent = Latent(*rows, draw["warp"], draw["weights"], draw.get("cuts"))
        return jax.tree.map(padded, y), members_of(draw["part"]), draw["theta"], latent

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

    def read(self, state):
        """The parameters of a batch of chain states. Works on traced ones too."""
        z, names = state.z, ("beta", "adjust_beta", "group_effects")
        return {
            "part": state.members.active + state.members.curved.astype(int),
            "theta": state.theta,
            **({"cuts": z["cuts"]} if "cuts" in z else {}),
            "warp": state.latent.warp,
            "weights": state.latent.weights,
            "sigma2": z["sigma2"],
            "coefficients": jnp.concatenate([z["intercept"][..., None], *map(z.get, names)], -1),
        }

    def p_values(self, draw, reported, z, outlying):
        """Of the hypothesis that these come from the prior."""
        count, observation, part = self.count, self.spec.observation, draw["part"]
        errors = z[:, : self.n] - draw["coefficients"] @ self.Z.T
        white = np.linalg.solve(self.root(draw), errors[..., None])[..., 0]
        standard = self.spec.model.layout.unflatten(
            (draw["theta"] - self.theta_prior[0]) / self.theta_prior[1]
        )
        sds, own = self.coefficient_sds(draw), slice(1, 1 + len(self.data.variable))
        means, spreads = self.theta_prior
        normals = standard | {
            "gamma": (logit(reported["gamma"]) - self.theta_prior[0, 0]) / self.theta_prior[1, 0],
            "tau": np.log(reported["tau"]) + 1.5,
            "roughness": logit(reported["roughness"]) / 3,
            "rho": (np.log(reported["rho"][part == 2]) - means[-1]) / spreads[-1],
            "beta": draw["coefficients"][:, own][sds[:, own] > 0] / sds[:, own][sds[:, own] > 0],
            "first error": white[:, 0],
            "last error": white[:, -1],
            "errors": stats.norm.ppf(stats.chi2(self.n).cdf((white**2).sum(1))),
        }
        for j in np.flatnonzero(sds.all(0)):
            normals[f"coefficient {j}"] = draw["coefficients"][:, j] / sds[:, j]
        shares = {f"size {k}": ((part > 0).sum(1) == k, p) for k, p in enumerate(self.sizes)}
        inclusion = self.sizes @ np.arange(len(self.sizes)) / self.d
        for j in range(self.d):
            shares[f"variable {j}"] = part[:, j] > 0, inclusion
            shares[f"curved {j}"] = part[:, j] == 2, inclusion * (1 - self.linear)
        if self.proper:
            normals["sigma2"] = stats.norm.ppf(stats.chi2(DOF).cdf(SCATTER / draw["sigma2"]))
        if observation.warped:
            normals["warp"] = draw["warp"][draw["warp"] != 0] / 4
            shares["identity"] = draw["warp"] == 0, IDENTITY
        if observation.robust:
            normals["weight"] = stats.norm.ppf(stats.beta(0.7, 30).cdf(1 - draw["weights"][:, 0]))
            clean = stats.betabinom(self.n, 0.7, 30).pmf(0)
            shares["no outliers"] = ~outlying.any(1), clean
        if "cuts" in draw:
            for k, share in enumerate(np.diff(draw["cuts"]).T / np.ptp(CUTS)):
                normals[f"width {k}"] = stats.norm.ppf(stats.beta(2, 2 * len(CUTS) - 4).cdf(share))
        p_values = {name: stats.kstest(values, "norm").pvalue for name, values in normals.items()}
        for name, (happened, p) in shares.items():
            p_values[name] = stats.binomtest(int(happened.sum()), count, p).pvalue
        return pd.Series(p_values)
