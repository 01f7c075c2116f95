"""Summaries of the draws as pandas tables."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from vrnngp._data import units
from vrnngp._data.columns.frames import locate
from vrnngp._data.encoding import Encoding
from vrnngp._data.outcomes.base import tails
from vrnngp._plan.noise_sources import group_name, slope_name
from vrnngp._results.explain import sets
from vrnngp._run.run import Run

ESTIMATE = ["mean", "lower", "upper"]
_STATES = ("active", "curved")


def inclusion_probabilities(run: Run) -> pd.Series:
    return by_column(run.table.encoding, run.probabilities).rename("probability")


def inclusion_errors(run: Run) -> pd.Series:
    return by_column(run.table.encoding, run.verdict.indicators["mcse"]).rename("mcse")


def spread_probabilities(run: Run) -> pd.Series:
    """That each column changes the size of the noise, or NaN where that was not asked."""
    encoding, spread = run.table.encoding, run.form.spread
    found = (
        by_column(encoding, spread.probabilities) if spread else by_column(encoding, np.nan, np.nan)
    )
    return found.rename("spread_probability")


def outlier_probabilities(run: Run) -> pd.Series:
    values = np.array(run.posterior.outlier_probabilities, float)
    return pd.Series(values, run.table.labels, name="outlier_probability")


def in_user_units(run: Run) -> dict[str, np.ndarray]:
    """The draws, with the ``members`` of the process for each column."""
    user = units.to_user_units(run.table.encoding, run.draws)
    members = np.zeros_like(user["active"])
    members[..., run.table.encoding.candidates] = run.posterior.model.members(run.draws)
    return user | {"members": members}


def summary(run: Run) -> pd.DataFrame:
    """A row for each column. beta is over the draws where it is active, and rho in the process."""
    encoding = run.table.encoding
    user = in_user_units(run)
    rho = user["rho"]
    if rho.ndim == 2:
        rho = rho[..., None] * units.range_units(encoding)
    moments, term = np.full((len(encoding.names), 5), np.nan), 0
    for j, variable in enumerate(encoding.variables):
        active, curved = (user.get(name, user["active"])[..., j] == 1 for name in _STATES)
        if len(ranges := rho[..., j][user["members"][..., j] == 1]):
            moments[j, 2:4] = ranges.mean(), np.median(ranges)
        if active.any():
            moments[j, 4] = 0 if variable.cyclic else 1 - curved.sum() / active.sum()
            if variable.levels is None:
                beta = user["beta"][..., term][active]
                moments[j, :2] = beta.mean(), beta.std()
        term += len(units.variable_terms(variable))
    table = pd.concat([inclusion_probabilities(run), inclusion_errors(run)], axis=1)
    table["selected"] = table["probability"] > 0.5
    table[["beta_mean", "beta_sd", "rho_mean", "rho_median"]] = moments[:, :4]
    for name in ("r_hat", "ess"):
        table[name] = by_column(encoding, run.verdict.indicators[name], np.nan)
    table["linear"] = moments[:, 4]
    table["spread_probability"] = spread_probabilities(run).to_numpy()
    return table


def adjustments(run: Run, level: float) -> pd.DataFrame:
    """The coefficient of each term of the adjusters."""
    encoding, draws, values = run.table.encoding, run.draws, {}
    if any(variable.width for variable in encoding.adjusters):
        beta, _ = units.slopes(encoding.adjusters, draws["adjust_beta"], encoding.target.scale)
        values = dict(zip(units.terms(encoding.adjusters), np.moveaxis(beta, -1, 0), strict=True))
    of_map = units.terms([v for v in encoding.adjusters if v.name in encoding.location])
    return described(values, level).drop(of_map).rename_axis("term")


def noise_shares(run: Run, level: float) -> pd.DataFrame:
    """The parts of the noise variance that the fit has, and what is left to each row.

    A condensed fit holds them still, and so has no intervals.
    """
    factors = run.table.encoding.factors
    labels = [f"groups[{factor.name}]" if factors[1:] else "groups" for factor in factors]
    parts = {label: group_name(k) for k, label in enumerate(labels)}
    parts |= {f"slope[{name}]": slope_name(k) for k, name in enumerate(run.table.encoding.varying)}
    parts |= {"location": "place", "time": "time", "counting": "exposure"}
    found = {label: run.draws.get(f"{term}_share") for label, term in parts.items()}
    shares = {label: values for label, values in found.items() if values is not None}
    shares["rows"] = np.ones(run.draws["gamma"].shape) - sum(shares.values())
    table = described(shares, level).rename_axis("part")
    return table.assign(lower=np.nan, upper=np.nan) if run.settings.condense else table


def top_models(run: Run, count: int) -> pd.DataFrame:
    """The most visited sets."""
    active = run.draws["active"].reshape(-1, len(run.probabilities))
    models, visits = np.unique(active, axis=0, return_counts=True)
    best = np.argsort(-visits, kind="stable")[:count]
    members = [run.table.encoding.candidate_names(np.flatnonzero(models[i])) for i in best]
    sizes = [len(names) for names in members]
    return pd.DataFrame(
        {"variables": members, "size": sizes, "probability": visits[best] / len(active)}
    )


def credible_sets(run: Run, level: float) -> pd.DataFrame:
    found = sets.credible_sets(run.table, run.draws["active"], run.probabilities, level)
    names = pd.Series([run.table.encoding.candidate_names(s.members) for s in found], dtype=object)
    return pd.DataFrame({"columns": names, "probability": np.array([s.probability for s in found])})


def group_probabilities(run: Run, groups: Mapping[Any, Any] | None) -> pd.Series:
    if not isinstance(groups, Mapping):
        raise ValueError(
            "groups must map a name to its columns, such as {'oven': ['zone 1', 'zone 2']}, "
            f"not be a {type(groups).__name__}."
        )
    encoding, probabilities = run.table.encoding, []
    for name, columns in groups.items():
        single = isinstance(columns, str) or not isinstance(columns, Iterable)
        positions = locate([columns] if single else columns, encoding.names, f"Group {name!r}")
        members = np.isin(encoding.candidates, positions)
        covered = np.asarray(run.draws["active"][..., members].any(-1))
        probabilities.append(sets.any_of(covered, run.probabilities[members]))
    index = pd.Index(list(groups), name="group", tupleize_cols=False)
    return pd.Series(probabilities, index, float, "probability")


def within_false_discovery_rate(probabilities: pd.Series, rate: float) -> np.ndarray:
    """The largest group of top variables whose mean probability of being inert is within rate."""
    values = probabilities.to_numpy()
    order = np.argsort(-values, kind="stable")
    expected = np.cumsum(1 - values[order]) / np.arange(1, len(order) + 1)
    chosen = np.zeros(len(order), bool)
    chosen[order] = (expected <= rate + 1e-12) & (values[order] > 0)
    return chosen


def described(values: Mapping[Any, np.ndarray], level: float) -> pd.DataFrame:
    rows = [[v.mean(), *np.quantile(v, tails(level))] for v in values.values()]
    return pd.DataFrame(rows, list(values), ESTIMATE, float)


def by_column(encoding: Encoding, values: Any, constant: float = 0.0) -> pd.Series:
    """From a value for each candidate, and one for the constant columns."""
    every = np.full(len(encoding.names), constant)
    every[encoding.candidates] = values
    return pd.Series(every, pd.Index(encoding.names, name="variable"))
