"""From the settings to the prior on the active set.

The size prior counts groups, and a column in none of ``column_groups`` is a group by itself. So is
a forced or an excluded column, about which there is nothing to decide.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from vrnngp._data.columns.frames import Name, locate
from vrnngp._data.encoding import Encoding
from vrnngp._model import size_priors
from vrnngp._model.priors import SetPrior
from vrnngp._plan.settings import Settings
from vrnngp._support.messages import Setting

Groups = tuple[tuple[Name, tuple[Name, ...]], ...]


def read_groups(given: Any, encoding: Encoding) -> Groups | None:
    """``column_groups`` as (name, columns) pairs, which can be saved, and given again."""
    if given is None:
        return None
    if not isinstance(given, Mapping) and not _are_pairs(given):
        raise ValueError(
            f"{Setting('column_groups')} must map a name to its columns, such as "
            "{'oven': ['zone 1', 'zone 2']}, "
            f"not be {given!r}."
        )
    owners: dict[int, Name] = {}
    groups: dict[Name, tuple[Name, ...]] = {}
    for key, columns in given.items() if isinstance(given, Mapping) else given:
        name = key if type(key) is int else str(key)
        single = isinstance(columns, str) or not isinstance(columns, Iterable)
        columns, setting = (
            [columns] if single else list(columns),
            f"{Setting('column_groups')}[{name!r}]",
        )
        if name in groups or not columns:
            raise ValueError(f"{setting} is {'given twice' if columns else 'empty'}.")
        for column in columns:
            if column in encoding.adjuster_names:
                raise ValueError(
                    f"{setting} names {column!r}, which is in {Setting('adjust_for')}."
                )
        positions = sorted(set(locate(columns, encoding.names, setting)))
        for j in positions:
            if owners.setdefault(j, name) != name:
                raise ValueError(
                    f"{Setting('column_groups')} has {encoding.names[j]!r} in both {owners[j]!r} "
                    f"and {name!r}, but a column can be in one group only."
                )
        groups[name] = tuple(encoding.names[j] for j in positions)
    return tuple(groups.items()) or None


def for_candidates(weights: Any, encoding: Encoding) -> np.ndarray:
    every = np.ones(len(encoding.names)) if weights is None else np.array(weights)
    return every[encoding.candidates]


def make_set_prior(settings: Settings, encoding: Encoding) -> SetPrior:
    paper, d = settings.preset == "paper", len(encoding.candidates)
    weights = for_candidates(settings.prior_weights, encoding)
    forced, free = _forced(settings, encoding), _free_groups(settings, encoding)
    group, log_within = np.full(d, -1, np.int32), np.zeros(d)
    first, factors = 0, np.ones(d) if paper else weights  # the paper's weights are no product
    for members in free:
        group[members] = first
        if len(members) > 1:
            log_within[first : first + len(members)] = size_priors.within(factors[members])
        first += len(members)
    group[group < 0] = np.arange(first, d)

    table, log_size = log_sizes(settings, encoding), np.full(d + 1, -np.inf)
    if not paper:
        means = np.array([weights[members].mean() for members in free])
        table = table - size_priors.log_mean_product(means, len(table) - 1)
    log_size[forced.sum() : forced.sum() + len(table)] = table
    most = np.int32(settings.max_active or d)
    arrays: Any = log_size, weights, forced, group, log_within, most
    return SetPrior(*arrays)


def log_sizes(settings: Settings, encoding: Encoding) -> np.ndarray:
    """The log weight of one choice of j groups beside the forced columns, for each allowed j."""
    d, groups = len(encoding.candidates), _free_groups(settings, encoding)
    forced, free = int(_forced(settings, encoding).sum()), len(groups)
    most = min((settings.max_active or d) - forced, free)
    if settings.size_prior == "geometric":
        table = size_priors.geometric(free, forced, most, settings.expected_size)
    elif isinstance(settings.size_prior, str):
        table = getattr(size_priors, settings.size_prior)(d - sum(map(len, groups)) + free)
    else:
        with np.errstate(divide="ignore"):
            table = np.log(np.array(settings.size_prior))
    if settings.preset == "paper":
        table[0] = -np.inf
    if not np.isfinite(table := table[forced : forced + most + 1]).any():
        raise ValueError("size_prior gives no weight to any size that this table allows.")
    return table


def log_size_probabilities(settings: Settings, encoding: Encoding) -> np.ndarray:
    """The log probability of each such j, unnormalised."""
    table, free = log_sizes(settings, encoding), len(_free_groups(settings, encoding))
    return table + size_priors.log_choose(free, np.arange(len(table)))


def _are_pairs(given: Any) -> bool:
    """A list of lists of two columns is not."""
    kinds = list, tuple
    return isinstance(given, kinds) and all(
        isinstance(pair, kinds) and len(pair) == 2 and isinstance(pair[1], kinds) for pair in given
    )


def _forced(settings: Settings, encoding: Encoding) -> np.ndarray:
    return np.array([encoding.names[j] in settings.always_include for j in encoding.candidates])


def _free_groups(settings: Settings, encoding: Encoding) -> list[list[int]]:
    """The variables that may be in or out, by group."""
    allowed = (for_candidates(settings.prior_weights, encoding) > 0) | (settings.preset == "paper")
    free = np.flatnonzero(allowed & ~_forced(settings, encoding)).tolist()
    owner = {c: -1 - i for i, (_, named) in enumerate(settings.column_groups or ()) for c in named}
    groups: dict[int, list[int]] = {}
    for j, name in zip(free, encoding.candidate_names(free), strict=True):
        groups.setdefault(owner.get(name, j), []).append(j)
    return list(groups.values())
