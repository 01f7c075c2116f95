"""What each fitted group adds to the common model: its shift, and any slopes of its own."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from vrnngp._data import units
from vrnngp._data.columns.frames import Name
from vrnngp._model.noise import Term
from vrnngp._plan.noise_sources import group_name, slope_name
from vrnngp._results.explain.functions import summarize
from vrnngp._results.explain.process import scaled
from vrnngp._results.tables import ESTIMATE
from vrnngp._run.posterior import Draw, Posterior
from vrnngp._run.run import Run
from vrnngp._support.messages import Setting
from vrnngp._support.threads import one_blas_thread

_DRAWS = 400


def group_effects(run: Run, level: float) -> pd.DataFrame:
    """A row for each level and effect."""
    posterior, encoding, rng = run.posterior, run.table.encoding, np.random.default_rng(0)
    if not encoding.factors:
        raise ValueError(f"The fit has no groups. Fit with {Setting('groups')}.")
    chosen, tables = posterior.thinned(_DRAWS, latent=True), []
    with one_blas_thread():
        drawn = [_drawn(posterior, chosen[i % len(chosen)], rng) for i in range(_DRAWS)]
    for term, k, effect, unit in _effects(run):
        values = summarize(np.array([each[term] for each in drawn]) * unit, level)
        factor = encoding.factors[k]
        labels = {"factor": factor.name, "level": factor.levels, "effect": effect}
        tables.append(pd.DataFrame(labels | dict(zip(ESTIMATE, values, strict=True))))
    return pd.concat(tables, ignore_index=True)


def slope_spreads(run: Run) -> dict[Name, np.ndarray]:
    """Draws of the standard deviation of each varying slope between the groups."""
    noise = run.draws["sigma2"] * (1 - run.draws["gamma"])
    return {
        effect: abs(unit) * np.sqrt(noise * run.draws[f"{term}_share"])
        for term, _, effect, unit in list(_effects(run))[len(run.table.encoding.factors) :]
    }


def _effects(run: Run) -> Iterator[tuple[str, int, Name, float]]:
    """Each one's noise term, its factor, its label and its unit."""
    encoding = run.table.encoding
    unit = encoding.target.scale
    yield from ((group_name(k), k, "shift", unit) for k in range(len(encoding.factors)))
    for k, name in enumerate(encoding.varying):
        variable = encoding.inputs[encoding.input_names.index(name)]
        slopes = units.slopes([variable], np.eye(variable.width)[0], unit)[0]
        yield slope_name(k), 0, name, slopes[1] - slopes[0] if variable.levels else slopes[0]


def _drawn(posterior: Posterior, draw: Draw, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """By Matheron's rule: effects from the prior, corrected by what all such noise leaves."""
    table, noise = posterior.table, posterior.model.noise(draw)
    context, sd = posterior.context(table.as_rows()), np.sqrt(draw["sigma2"])
    parts = noise.simulate_each(context, rng)
    left = posterior.residuals([draw])[0] - sd * sum(parts.values())
    if not posterior.is_direct:
        points = scaled(table.X, posterior.column_ranges(draw))
        finest = noise.variances["own"] / len(points)
        left -= posterior.model.signal(draw).path(points.shape[1], finest, rng)(points)
    pull, rows = posterior.solve(draw, left[:, None])[0][:, 0], noise.rows(context)

    def of(term: Term, factor: str, count: int) -> np.ndarray:
        labels, loading = rows[factor].astype(int), term.loading(rows)
        prior, size, told = (
            np.bincount(labels, loading * values, count)
            for values in (sd * parts[term.name], loading, pull)
        )
        unseen = sd * np.sqrt(noise.variances[term.name]) * rng.normal(size=count)
        prior = np.divide(prior, size, out=unseen, where=size > 0)
        return prior + noise.variances[term.name] * told

    counts = {group_name(k): len(f.levels) for k, f in enumerate(table.encoding.factors)}
    found = {t.name: of(t, t.factor, counts[t.factor]) for t in noise.terms if t.factor}
    in_trend, start = posterior.terms.fitted.in_trend, 0
    for k, groups in enumerate(in_trend):
        found[group_name(k)][groups] = draw.get("group_effects", ())[start : start + len(groups)]
        start += len(groups)
    return found
