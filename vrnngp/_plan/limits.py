"""Refuse at once what is beyond the stated limits or this machine's memory."""

from vrnngp._data.sizes import table_bytes
from vrnngp._data.table import Table
from vrnngp._model.base import Model
from vrnngp._plan.settings import Settings
from vrnngp._sampler.chains import resolve_method
from vrnngp._start.long.whole import SAMPLE_ROWS
from vrnngp._support.machine import available_cores, available_memory
from vrnngp._support.messages import Setting

MAX_NEIGHBORS = 200
_RUNTIME_BYTES = 700e6  # JAX, its compiler and the pilot run
_FEATURE_BYTES = 2 * 4 * 13  # of a cell: its curves, on the host and on the device
_TERM_VALUES = 300  # of a row: the columns of a working set, and the same whitened
_PASS_BYTES, _WHITENED_BYTES = 600, 2400  # of a condensed row, and more if its columns must be held


def check_limits(settings: Settings, model: Model, table: Table) -> None:
    """Raise a ValueError that gives the estimate and what to change."""
    require_memory(memory_needs(settings, model, table), _RUNTIME_BYTES)
    if (model.solver.num_neighbors or 0) > MAX_NEIGHBORS:
        raise ValueError(
            f"{Setting('num_neighbors')} can be at most {MAX_NEIGHBORS}, or {len(table.y) - 1} for "
            "the exact GP."
        )


def memory_needs(settings: Settings, model: Model, table: Table) -> dict[str, float]:
    """Estimated peak bytes, keyed by the advice that would lower them."""
    (n, columns), chains = table.X.shape, settings.num_chains
    whole, m = n, model.solver.num_neighbors
    n = min(n, SAMPLE_ROWS) if settings.condense and m else n  # an exact GP is on all the rows
    passes = _PASS_BYTES + _WHITENED_BYTES * table.shares_noise if settings.condense else 0
    at_once = {"threads": min(chains, available_cores()), "sequential": 1}.get(
        resolve_method(settings.chain_method), chains
    )
    per_chain = 8 * n * n if m is None else 4 * n * (m + min(model.width, 32) + 10) + 640 * m * m
    of_terms = settings.preset != "paper"
    per_chain += of_terms * _TERM_VALUES * n
    of_draws = f"{Setting('num_samples')}, {Setting('max_samples')}"
    needs = {
        "Use fewer rows or columns": table_bytes(whole, columns)
        + passes * whole
        + of_terms * _FEATURE_BYTES * n * columns,
        f"Lower {Setting('num_neighbors')}, {Setting('max_active')} or {Setting('num_chains')}": 8.0
        * at_once
        * per_chain,
        f"Lower {of_draws} or {Setting('num_chains')}": draw_bytes(
            chains * (settings.max_samples or 0), columns
        ),
        f"Lower {Setting('num_chains')}": 8.0 * 3 * 24 * chains * n,  # the thinned latent responses
    }
    if settings.reference_prior == "exact":
        needs["Use reference_prior='approximate' with few neighbours"] = 8.0 * at_once * 30 * n * n
    return needs


def draw_bytes(num_draws: int, columns: int) -> float:
    """Stored draws, with the copies that joining and converting them makes."""
    return 3.0 * num_draws * (26 * columns + 2400)


def require_memory(needs: dict[str, float], overhead: float = 0) -> None:
    total, free = sum(needs.values()) + overhead, available_memory()
    if total > free:
        raise ValueError(
            f"This needs about {total / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is "
            f"available. {max(needs, key=needs.__getitem__)}."
        )
