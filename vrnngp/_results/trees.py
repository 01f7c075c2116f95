"""The draws as ArviZ groups."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from vrnngp._data import units
from vrnngp._plan.limits import require_memory
from vrnngp._plan.noise_sources import time_unit
from vrnngp._results.findings import Findings
from vrnngp._sampler.sweep import STATISTICS

if TYPE_CHECKING:
    import xarray as xr

_CHEAP_LOO = 1e6  # rows times draws
_SAMPLE = ("chain", "draw")
_ARVIZ_NAMES = {"log_density": "lp", "accept_prob": "acceptance_rate"}
_DIMENSIONS = {
    "beta": "term",
    "adjust_beta": "adjuster",
    "outlier_weights": "outlier_size",
    "cuts": "cut",
}


def arviz_groups(findings: Findings, log_likelihood: bool | None) -> "dict[str, xr.Dataset]":
    """posterior, sample_stats, observed_data and, if wanted or cheap, log_likelihood."""
    import xarray as xr

    table, encoding, draws = findings.table, findings.encoding, findings.run.draws
    num_chains, num_draws = draws["gamma"].shape
    sample = {"chain": np.arange(num_chains), "draw": np.arange(num_draws)}
    # ArviZ 1.x cannot summarise a dimension called "variable".
    labels = {"column": [str(name) for name in encoding.names]}
    labels["term"] = units.terms(encoding.variables)
    parameters = units.to_user_units(encoding, draws)
    if encoding.time is not None:
        unit = time_unit(table) * encoding.time.scale
        parameters["time_range"] = draws["time_range"] * unit
    posterior = {
        name: ((*_SAMPLE, _DIMENSIONS.get(name, "column"))[: values.ndim], values)
        for name, values in parameters.items()
    }
    if "adjust_beta" in posterior:
        labels["adjuster"] = units.terms(encoding.adjusters)
    statistics: dict[str, Any] = {
        _ARVIZ_NAMES.get(name, name): (_SAMPLE, draws[name]) for name in STATISTICS
    }
    statistics["set_size"] = (_SAMPLE, draws["active"].sum(-1, dtype=np.int32))
    chances = np.zeros((num_chains, num_draws, len(encoding.names)), draws["inclusion"].dtype)
    chances[..., encoding.candidates] = draws["inclusion"]
    statistics["inclusion"] = ((*_SAMPLE, "column"), chances)
    observed = findings.outcome.decode(table.y)
    groups = {
        "posterior": xr.Dataset(posterior, sample | labels, {"inference_library": "vrnngp"}),
        "sample_stats": xr.Dataset(statistics, sample | {"column": labels["column"]}),
        "observed_data": xr.Dataset({"y": ("row", observed)}, {"row": table.rows}),
    }
    if log_likelihood is None:
        log_likelihood = num_chains * num_draws * len(table.y) <= _CHEAP_LOO
    if log_likelihood:
        kept = findings.run.posterior.kept
        size = 24.0 * num_chains * len(kept) * len(table.y)
        require_memory({"Pass log_likelihood=False, or draw fewer": size})
        # loo divides the posterior's effective size by the number of the log likelihood's draws.
        groups = {name: g.isel(draw=kept, missing_dims="ignore") for name, g in groups.items()}
        values = {"y": ((*_SAMPLE, "row"), findings.log_likelihood.copy())}
        groups["log_likelihood"] = xr.Dataset(values, sample | {"draw": kept, "row": table.rows})
    return groups


def to_arviz(groups: "Mapping[str, xr.Dataset]") -> Any:
    """A DataTree for ArviZ 1.x, an InferenceData for 0.x."""
    import arviz
    import xarray as xr

    tree = xr.DataTree.from_dict(groups)
    return arviz.InferenceData.from_datatree(tree) if arviz.__version__.startswith("0.") else tree
