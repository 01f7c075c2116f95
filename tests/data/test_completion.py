"""Draws of what a gap held. Bounds are four standard errors."""

import numpy as np
import pandas as pd
import pytest

from tests.data.helpers import completed, prepare
from vrnngp._data.completion import independent, stratified

N = 4000
RNG = np.random.default_rng(0)
Z = RNG.normal(size=(N, 4))
FULL = pd.DataFrame(
    {
        "a": Z[:, 0],
        "twin": 0.8 * Z[:, 0] + 0.6 * Z[:, 1],
        "skewed": np.exp(Z[:, 2]),
        "flag": (Z[:, 3] > 0.5) * 1.0,
        "site": RNG.choice(["north", "south", "west"], N, p=[0.1, 0.6, 0.3]),
        "constant": 1.0,
    }
)
LOST = RNG.random(FULL.shape) < [0.2, 0.2, 0.2, 0.2, 0.2, 0]


@pytest.fixture(scope="module")
def table():
    return prepare(FULL.mask(LOST), Z[:, 0], "impute", adjust_for=["flag"])


def decoded(table, rows):
    encoding, matrix = table.encoding, np.hstack(rows[:2])
    inputs = [(v, matrix[:, encoding.columns_of(j)]) for j, v in enumerate(encoding.inputs)]
    assert not any(v.gaps(block).any() for v, block in inputs)
    return pd.DataFrame({v.name: v.decode(block) for v, block in inputs if v.width})


def draws(table, X, normals, **options):
    new = table.encoding.read(X, **options)
    found = table.completer.draw(new.rows, new.cells, normals)
    return [decoded(table, found.rows(k)) for k in range(found.drawn.shape[1])]


def test_a_completed_table_is_distributed_as_the_whole_one(table):
    np.testing.assert_array_equal(table.gaps, LOST[:, [0, 1, 2, 4, 5, 3]])
    done = decoded(table, completed(table, np.random.default_rng(1)))
    np.testing.assert_allclose(done["a"][~LOST[:, 0]], FULL["a"][~LOST[:, 0]], atol=1e-8)
    for rows in (LOST[:, 0] & ~LOST[:, 1], LOST[:, 0] & LOST[:, 1]):
        count = rows.sum()
        assert abs(done["a"][rows].corr(done["twin"][rows]) - 0.8) < 4 * 0.36 / count**0.5
        assert abs(done["a"][rows].std() - 1) < 4 / (2 * count) ** 0.5
    shares = [
        (done["skewed"] < 1, 2, 0.5),
        (done["flag"].round(6) == 1, 3, 0.3085),
        (done["flag"].round(6) == 0, 3, 0.6915),
        (done["site"] == "north", 4, 0.1),
        (done["site"] == "south", 4, 0.6),
    ]
    for hits, j, share in shares:
        assert abs(hits[LOST[:, j]].mean() - share) < 4 * (share * (1 - share) / 640) ** 0.5


def test_a_rows_draws_do_not_depend_on_the_other_rows(table):
    X = FULL.mask(LOST)[:60]
    together = draws(table, X, stratified(3))
    for row in np.flatnonzero(LOST[:60].sum(1) > 1):
        for alone, among in zip(
            draws(table, X[row : row + 1], stratified(3)), together, strict=True
        ):
            assert alone.iloc[0].tolist() == among.iloc[row].tolist()


def test_a_category_follows_the_row_and_an_unseen_level_the_shares():
    X = pd.DataFrame({"size": 5.0 * (FULL["site"] == "south") + Z[:, 0] / 9, "site": FULL["site"]})
    table = prepare(X.assign(site=X["site"].replace("west", "north")), Z[:, 0], "impute")
    new = pd.DataFrame({"size": [5.0, 0, 5, 0, 0], "site": [None, None, "east", "east", "top"]})
    found = draws(table, new, independent(np.random.default_rng(0), 400), average=True)
    south = np.array([frame["site"] == "south" for frame in found])
    assert south[:, 0].mean() > 0.7 > 0.3 > south[:, 1].mean()
    assert abs(south[:, 3].mean() - 0.6) < 4 * (0.24 / 400) ** 0.5
    assert (south[:, 2] == south[:, 3]).all()
    assert abs(np.corrcoef(south[:, 3], south[:, 4])[0, 1]) < 4 / 400**0.5


def test_a_table_without_gaps_is_complete():
    table = prepare(FULL[:50], Z[:50, 0])
    assert not table.gaps.any()
    np.testing.assert_array_equal(completed(table, np.random.default_rng(0)).X, table.X)
