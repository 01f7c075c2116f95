"""Signs of lots, subjects and copies."""

import itertools

import numpy as np
import pandas as pd
import pytest

from tests.data.helpers import prepare
from vrnngp._results.checks.clusters import find_clusters

LOT = np.repeat(np.arange(20), 10)


def table(seed=0, **columns):
    noise = np.random.default_rng(seed).normal(size=(200, 3))
    return pd.DataFrame(noise, columns=list("abc")).assign(**columns)


def clusters(X, **options):
    return find_clusters(prepare(X, np.random.default_rng(9).normal(size=len(X)), **options))


def assert_one(X, columns, kind, truth):
    (cluster,) = clusters(X)
    assert (cluster.columns, cluster.kind) == (columns, kind)
    np.testing.assert_array_equal(cluster.codes, pd.factorize(truth)[0])


def test_a_column_of_lots_is_found():
    rng = np.random.default_rng(1)
    uneven = np.sort(rng.integers(0, 20, 200))
    for name, values in [
        ("u", np.array([f"L{lot}" for lot in uneven])),
        ("u", rng.permutation(LOT) + 4600),
        ("u", rng.permutation(20)[uneven]),
        ("subject_id", rng.permutation(uneven)),
    ]:
        assert_one(table(**{name: values}), (name,), "labels", values)


@pytest.mark.parametrize("digits", [1, 8])
def test_columns_that_are_set_once_a_lot_are_found_in_any_order(digits):
    settings = np.random.default_rng(2).normal(size=(3, 20)).round(digits)
    X = table(**dict(zip("uvw", settings[:, LOT], strict=True)))
    for rows in (np.arange(200), np.random.default_rng(3).permutation(200)):
        assert_one(X.iloc[rows], ("u", "v", "w"), "blocks", LOT[rows])
    assert clusters(X, groups=LOT) == []
    assert len(clusters(X, groups=np.arange(200) % 7)) == 1


def test_stacked_copies_are_found():
    X, rows = pd.concat([table()] * 3, ignore_index=True), np.arange(600) % 200
    assert_one(X, ("a", "b", "c"), "stacked", rows)
    assert_one(X.assign(day=np.arange(600) // 200), ("a", "b", "c"), "blocks", rows)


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
