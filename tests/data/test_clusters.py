"""Signs of lots, subjects and copies."""

import itertools

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from tests.data.helpers import prepare
from vrnngp._plan.clusters import find_clusters

LOT = np.repeat(np.arange(20), 10)


def table(seed=0, **columns):
    noise = np.random.default_rng(seed).normal(size=(200, 3))
    return pd.DataFrame(noise, columns=list("abc")).assign(**columns)


def clusters(X, **options):
    return find_clusters(prepare(X, np.random.default_rng(9).normal(size=len(X)), **options))


def assert_one(X, columns, truth):
    (cluster,) = clusters(X)
    assert (cluster.columns, cluster.exact) == (columns, True)
    np.testing.assert_array_equal(cluster.codes, pd.factorize(truth)[0])


def test_a_column_of_lots_is_found():
    rng = np.random.default_rng(1)
    uneven = np.sort(rng.integers(0, 20, 200))
    for name, values in [
        ("u", np.array([f"L{lot}" for lot in uneven])),
        ("Batch", rng.permutation(LOT) + 4600),
        ("subject_id", rng.permutation(uneven)),
    ]:
        assert_one(table(**{name: values}), (name,), values)


@pytest.mark.parametrize("digits", [1, 8])
def test_columns_that_are_set_once_a_lot_are_found_in_any_order(digits):
    settings = np.random.default_rng(2).normal(size=(3, 20)).round(digits)
    X = table(**dict(zip("uvw", settings[:, LOT], strict=True)))
    for rows in (np.arange(200), np.random.default_rng(3).permutation(200)):
        assert_one(X.iloc[rows], ("u", "v", "w"), LOT[rows])


@pytest.mark.parametrize(("subjects", "visits"), [(20, 10), (400, 10)])
def test_traits_that_are_measured_anew_are_found_in_any_order(subjects, visits):
    """A long table is clustered in cells, whose borders cut a few subjects in two."""
    rng = np.random.default_rng(4)
    subject = rng.permutation(np.repeat(np.arange(subjects), visits))
    X = pd.DataFrame(rng.normal(size=(len(subject), 10)), columns=list("abcduvwxyz"))
    X.iloc[:, 4:] = rng.normal(size=(subjects, 6))[subject] + 0.05 * X.iloc[:, 4:]
    (cluster,) = clusters(X)
    assert (cluster.columns, cluster.exact) == (tuple("uvwxyz"), False)
    assert adjusted_rand_score(subject, cluster.codes) > 0.9


def test_stacked_copies_are_found():
    X, rows = pd.concat([table()] * 3, ignore_index=True), np.arange(600) % 200
    assert_one(X, ("a", "b", "c"), rows)
    assert_one(X.assign(day=np.arange(600) // 200), ("a", "b", "c"), rows)


@pytest.mark.parametrize("seed", range(5))
def test_ordinary_tables_give_none(seed):
    rng = np.random.default_rng(seed)
    age = rng.integers(20, 70, 200)
    X = table(seed, age=age, square=(age - 45) ** 2, old=age > 50, site=rng.choice([*"nsw"], 200))
    X = X.assign(
        rounded=rng.normal(size=200).round(1), zeros=rng.exponential(size=200) * (age > 60)
    )
    for keys in (["a"], ["age"], ["site", "rounded"]):
        assert clusters(X.sort_values(keys)) == []


@pytest.mark.parametrize("levels", [(2, 2, 2, 2, 2), (3, 4, 5), (8, 10)])
def test_factorial_designs_give_none(levels):
    design = np.array(list(itertools.product(*map(range, levels))))
    assert clusters(design) == clusters(np.tile(design, (3, 1))) == []
