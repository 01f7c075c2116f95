"""The draws as ArviZ groups."""

from typing import Any

import numpy as np
import xarray as xr

from vrnngp._data import units
from vrnngp._data.table import Table
from vrnngp._run.chains import Draws
from vrnngp._run.verdict import import_arviz
from vrnngp._sampler.sweep import STATISTICS

_SAMPLE = ("chain", "draw")
_ARVIZ_NAMES = {"log_density": "lp", "accept_prob": "acceptance_rate"}


def arviz_groups(
    table: Table, draws: Draws, log_likelihood: np.ndarray | None = None
) -> dict[str, xr.Dataset]:
    """posterior, sample_stats, observed_data and, if given, log_likelihood."""
    encoding = table.encoding
    num_chains, num_draws = draws["gamma"].shape
    sample = {"chain": np.arange(num_chains), "draw": np.arange(num_draws)}
    # ArviZ 1.x cannot summarise a dimension called "variable".
    labels = {"column": [str(name) for name in encoding.names], "term": units.terms(encoding)}
    posterior = {
        name: ((*_SAMPLE, "term" if name == "beta" else "column")[: values.ndim], values)
        for name, values in units.to_user_units(encoding, draws).items()
    }
    statistics = {_ARVIZ_NAMES.get(name, name): (_SAMPLE, draws[name]) for name in STATISTICS}
    statistics["set_size"] = (_SAMPLE, draws["active"].sum(-1, dtype=np.int32))
    observed = encoding.target.decode(table.y[:, None])
    groups = {
        "posterior": xr.Dataset(posterior, sample | labels, {"inference_library": "vrnngp"}),
        "sample_stats": xr.Dataset(statistics, sample),
        "observed_data": xr.Dataset({"y": ("row", observed)}, {"row": table.rows}),
    }
    if log_likelihood is not None:
        groups["log_likelihood"] = xr.Dataset(
            {"y": ((*_SAMPLE, "row"), log_likelihood)}, sample | {"row": table.rows}
        )
    return groups


def to_arviz(groups: dict[str, xr.Dataset]) -> Any:
    """A DataTree for ArviZ 1.x, an InferenceData for 0.x."""
    arviz, tree = import_arviz(), xr.DataTree.from_dict(groups)
    return arviz.InferenceData.from_datatree(tree) if arviz.__version__.startswith("0.") else tree
