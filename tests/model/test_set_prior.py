"""The prior with column_groups, by enumeration against the story that the manual tells."""

from functools import partial
from itertools import combinations, product
from math import comb, prod

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import vrnngp
from tests import samples
from tests.sampler.problems import blank_problem
from vrnngp._plan.problem import make_setup, prepare
from vrnngp._plan.set_prior import make_set_prior

pytestmark = pytest.mark.usefixtures("x64")
NAMES = "abcdef"
SETS = np.array(list(product([False, True], repeat=6)))
GROUPS = {"first": ["a", "d", "e"], "second": ["f", "b"]}
WEIGHTS = dict(zip(NAMES, [0.4, 2.0, 1.0, 3.0, 0.7, 1.5], strict=True))


def planned(**given):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((20, 6)), columns=list(NAMES))
    table, settings, _ = prepare(X, rng.random(20), {"column_groups": GROUPS} | given)
    return table, settings, jax.device_put(make_set_prior(settings, table.encoding))


def enumerated(**given):
    """The probability of each set, as the sampler's steps have it."""
    table, settings, sets = planned(**given)
    setup = make_setup(settings, table)
    if setup.basis is None:
        density = partial(setup.spec.model.log_set_prior, jax.device_put(setup.data), sets)
        return softmax(jax.jit(jax.vmap(density))(SETS))
    prior = jax.device_put(blank_problem(setup, remainder=False)[1].library.prior)

    def of_set(active):
        return prior.of_set(sets, active, active & False, 0) - prior.of_counts(active.sum(), 0)

    return softmax(jax.jit(jax.vmap(of_set))(SETS))


def chosen(picked, among, weight):
    """The probability of these among all choices of as many, by the product of their weights."""
    every = combinations(among, len(picked))
    return prod(map(weight, picked)) / sum(prod(map(weight, other)) for other in every)


def told(groups, weights=None, forced="", number=lambda k, of: 0.6**k, most=6):
    """How many groups, then which, then how many members of each, then which."""
    weight, result = (weights or dict.fromkeys(NAMES, 1)).get, []
    for active in SETS:
        names = {name for name, on in zip(NAMES, active, strict=True) if on}
        on = [group for group in groups if names & set(group)]
        p = number(len(on), len(groups)) * chosen(on, groups, lambda g: np.mean([*map(weight, g)]))
        for group in on:
            members = names & set(group)
            p *= 0.3 ** len(members) / sum(0.3 ** (j + 1) for j in range(len(group)))
            p *= chosen(members, group, weight)
        possible = set(forced) <= names <= {*forced, *"".join(groups)} and len(names) <= most
        result.append(p * possible)
    return np.array(result) / sum(result)


CASES = {
    "no groups": ({"column_groups": None, "prior_weights": WEIGHTS}, told(NAMES, WEIGHTS)),
    "groups": ({}, told(["ade", "bf", "c"])),
    "weights": ({"prior_weights": WEIGHTS}, told(["ade", "bf", "c"], WEIGHTS)),
    "forced": ({"always_include": ["d"]}, told(["ae", "bf", "c"], forced="d")),
    "excluded": ({"prior_weights": {"b": 0}}, told(["ade", "f", "c"])),
    "capped": ({"max_active": 3}, told(["ade", "bf", "c"], most=3)),
    "expected size": ({"expected_size": 1.5}, told(["ade", "bf", "c"], number=lambda k, of: 1)),
    "paper": (
        {"preset": "paper"},
        told(["ade", "bf", "c"], number=lambda k, of: k and comb(of, k) / k),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_prior_decides_on_groups_and_then_on_members(case):
    given, expected = CASES[case]
    np.testing.assert_allclose(enumerated(**given), expected, rtol=1e-9)


def test_resolved_groups_can_be_given_again():
    groups = planned(column_groups={np.str_("first"): pd.Index(["E", "a"]), 2: 1})[1].column_groups
    assert groups == (("first", ("a", "e")), (2, ("b",)))
    assert planned(column_groups=groups)[1].column_groups == groups


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"column_groups": ["a", "b"]}, "must map a name to its columns"),
        ({"column_groups": [["a", "b"], ["c", "d"]]}, "must map a name to its columns"),
        ({"column_groups": {"g": ["a", "z"]}}, r"column_groups\['g'\] names 'z'"),
        ({"column_groups": {"g": []}}, r"column_groups\['g'\] is empty"),
        ({"column_groups": {"g": ["a", "b"], "h": "b"}}, "'b' in both 'g' and 'h'"),
        ({"adjust_for": "a"}, "names 'a', which is in adjust_for"),
        ({"expected_size": 3}, "expected_size must be below 3"),
    ],
)
def test_bad_groups_are_named(given, message):
    with pytest.raises(ValueError, match=message):
        planned(**given)


def test_a_fit_keeps_its_groups(tmp_path):
    groups = {"drivers": ["a", "b"], "inert": ["c", "d"]}
    vrnngp.fit(*samples.small(), column_groups=groups, **samples.SHORT).save(tmp_path / "fit.nc")
    fit = vrnngp.load(tmp_path / "fit.nc")
    assert fit.selected == ["a", "b"]
    assert fit.group_probabilities().equals(fit.group_probabilities(groups))
    assert fit._run.sampler()[1].set_prior.group[:5].tolist() == [0, 0, 2, 2, 4]
