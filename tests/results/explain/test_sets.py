"""Credible sets from made-up draws."""

import numpy as np
import pandas as pd
import pytest

from tests.data.helpers import prepare_table
from vrnngp._results.explain import sets

pytestmark = pytest.mark.filterwarnings("ignore::vrnngp.DataWarning")


def table_of(X):
    return prepare_table(X, np.random.default_rng(1).normal(size=len(X)), "error", "keep", ())


@pytest.fixture(scope="module")
def table():
    """0 to 3 are near-copies, 4 is related to them, and 5 to 7 are unrelated."""
    Z = np.random.default_rng(0).standard_normal((200, 8))
    Z[:, 1:5] = Z[:, :1] + Z[:, 1:5] * [0.03, 0.03, 0.03, 0.9]
    return table_of(Z)


def credible_sets(table, active, level):
    return sets.credible_sets(table, active, active.mean((0, 1)), level)


def shared_evidence(table, active):
    return sets.shared_evidence(table, active, active.mean((0, 1)))


def draws(counts):
    """Each set as many times as ``counts`` says."""
    rows = [np.isin(np.arange(8), held) for held, n in counts.items() for _ in range(n)]
    return np.array(rows, np.int8)[None]


def test_near_copies_form_one_whole_set_beside_a_sure_driver(table):
    active = draws({(0, 5): 40, (1, 5): 30, (2, 5, 6): 24, (3, 5): 6})
    assert credible_sets(table, active, 0.9) == [((5,), 1.0), ((0, 1, 2, 3), 1.0)]
    assert shared_evidence(table, active) == [((0, 1, 2, 3), 1.0)]


def test_a_column_that_reaches_the_level_stands_alone(table):
    active = draws({(0,): 93, (1,): 7})
    assert credible_sets(table, active, 0.9) == [((0,), 0.93)]
    assert credible_sets(table, active, 0.95) == [((0, 1), 1.0)]
    assert shared_evidence(table, active) == []


def test_an_unrelated_column_never_fills_a_set(table):
    assert credible_sets(table, draws({(5,): 50, (6,): 50}), 0.9) == []
    active = draws({(0,): 40, (1,): 35, (6,): 25})
    assert credible_sets(table, active, 0.9) == []
    assert shared_evidence(table, active) == [((0, 1), 0.75)]


def test_a_related_column_joins_only_as_a_substitute(table):
    assert credible_sets(table, draws({(0,): 60, (4,): 40}), 0.9) == [((0, 4), 1.0)]
    independent = draws({(0, 4): 64, (0,): 16, (4,): 16, (): 4})
    assert credible_sets(table, independent, 0.9) == []


def test_columns_that_are_often_active_together_are_no_stand_ins(table):
    assert shared_evidence(table, draws({(0, 4): 50, (0,): 25, (4,): 25})) == []
    assert shared_evidence(table, draws({(0, 4): 10, (0,): 45, (4,): 45})) == [((0, 4), 1.0)]


def test_draws_that_hold_nothing(table):
    assert credible_sets(table, draws({(): 9}), 0.9) == []
    assert shared_evidence(table, draws({(): 9})) == []


def test_chance_correlations_of_a_short_wide_table_do_not_count():
    X = np.random.default_rng(0).standard_normal((20, 300))
    assert (abs(np.corrcoef(X.T)[0, 1:]) > 0.5).sum() > 2
    assert sets.similarity(table_of(X), np.arange(300))[0, 1:].max() == 0


def test_similarity_sees_through_transforms_and_categories():
    x, other = np.random.default_rng(0).standard_normal((2, 150))
    band, unrelated = (np.array(list("abc"))[np.digitize(v, [-0.5, 0.5])] for v in (x, other))
    X = pd.DataFrame({"x": x, "exp": -np.exp(3 * x), "band": band, "unrelated": unrelated})
    similar = sets.similarity(table_of(X), np.arange(4))
    assert similar[0, 1] == pytest.approx(1)
    assert similar[0, 2] > 0.9
    assert not similar[3, :3].any()
