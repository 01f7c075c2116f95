"""Summaries of the draws as pandas tables."""

import numpy as np
import pandas as pd

from vrnngp._data import units
from vrnngp._data.encoding import Encoding
from vrnngp._results.outcomes.base import tails
from vrnngp._run.chains import Draws
from vrnngp._run.verdict import Verdict

_STATES = ("active", "curved")
_NOISE_PARTS = {"groups": "group_share", "time": "time_share"}


def inclusion_probabilities(encoding: Encoding, draws: Draws) -> pd.Series:
    return _by_column(encoding, draws["active"].mean((0, 1))).rename("probability")


def inclusion_errors(encoding: Encoding, verdict: Verdict) -> pd.Series:
    return _by_column(encoding, verdict.indicators["mcse"].to_numpy()).rename("mcse")


def summary(encoding: Encoding, draws: Draws, verdict: Verdict) -> pd.DataFrame:
    """A row for each column. beta is over the draws where it is active, rho where it is curved."""
    user = units.to_user_units(encoding, draws)
    rho = user["rho"]
    if rho.ndim == 2:
        rho = rho[..., None] * units.range_units(encoding)
    moments, term = np.full((len(encoding.names), 5), np.nan), 0
    for j, variable in enumerate(encoding.variables):
        active, curved = (user.get(name, user["active"])[..., j] == 1 for name in _STATES)
        if curved.any():
            moments[j, 2:4] = rho[..., j][curved].mean(), np.median(rho[..., j][curved])
        if active.any():
            moments[j, 4] = 1 - curved.sum() / active.sum()
            if variable.levels is None:
                beta = user["beta"][..., term][active]
                moments[j, :2] = beta.mean(), beta.std()
        term += len(units.variable_terms(variable))
    table = pd.concat(
        [inclusion_probabilities(encoding, draws), inclusion_errors(encoding, verdict)], axis=1
    )
    table["selected"] = table["probability"] > 0.5
    table[["beta_mean", "beta_sd", "rho_mean", "rho_median"]] = moments[:, :4]
    for name in ("r_hat", "ess"):
        table[name] = _by_column(encoding, verdict.indicators[name].to_numpy(), np.nan)
    table["linear"] = moments[:, 4]
    return table


def adjustments(encoding: Encoding, draws: Draws, level: float) -> pd.DataFrame:
    """The coefficient of each term of the adjusters."""
    values = {}
    if any(variable.width for variable in encoding.adjusters):
        beta, _ = units.slopes(encoding.adjusters, draws["adjust_beta"], encoding.target.scale)
        values = dict(zip(units.terms(encoding.adjusters), np.moveaxis(beta, -1, 0), strict=True))
    return _described(values, level).rename_axis("term")


def noise_shares(draws: Draws, level: float) -> pd.DataFrame:
    """The parts of the noise variance that the fit has, and what is left to each row."""
    shares = {part: draws[name] for part, name in _NOISE_PARTS.items() if name in draws}
    shares["rows"] = np.ones(draws["gamma"].shape) - sum(shares.values())
    return _described(shares, level).rename_axis("part")


def top_models(encoding: Encoding, draws: Draws, count: int) -> pd.DataFrame:
    """The most visited sets."""
    active = draws["active"].reshape(-1, len(encoding.candidates))
    sets, visits = np.unique(active, axis=0, return_counts=True)
    best = np.argsort(-visits, kind="stable")[:count]
    members = [tuple(encoding.names[j] for j in encoding.candidates[sets[i] == 1]) for i in best]
    sizes = [len(names) for names in members]
    return pd.DataFrame(
        {"variables": members, "size": sizes, "probability": visits[best] / len(active)}
    )


def within_false_discovery_rate(probabilities: pd.Series, rate: float) -> np.ndarray:
    """The largest group of top variables whose mean probability of being inert is within rate."""
    values = probabilities.to_numpy()
    order = np.argsort(-values, kind="stable")
    expected = np.cumsum(1 - values[order]) / np.arange(1, len(order) + 1)
    chosen = np.zeros(len(order), bool)
    chosen[order] = (expected <= rate + 1e-12) & (values[order] > 0)
    return chosen


def _described(values: dict[str, np.ndarray], level: float) -> pd.DataFrame:
    rows = [[v.mean(), *np.quantile(v, tails(level))] for v in values.values()]
    return pd.DataFrame(rows, list(values), ["mean", "lower", "upper"], float)


def _by_column(encoding: Encoding, values: np.ndarray, constant: float = 0.0) -> pd.Series:
    every = np.full(len(encoding.names), constant)
    every[encoding.candidates] = values
    return pd.Series(every, pd.Index(encoding.names, name="variable"))
