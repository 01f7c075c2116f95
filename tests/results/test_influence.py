"""Which unselected columns a prediction can do without."""

from types import SimpleNamespace

import numpy as np
import pytest

from vrnngp._results.influence import idle_columns


@pytest.mark.parametrize(("bend", "idle"), [(0.01, [0, 1]), (1.0, [0])])
def test_a_column_that_acts_through_its_bend_alone_is_needed(bend, idle):
    """Both are active in three draws of ten, without a slope. The second is curved."""
    active = np.tile((np.arange(10) < 3)[:, None], (2, 1, 2))
    ones = np.ones((2, 10))
    draws = {"active": active, "curved": active * [0, 1], "beta": 0.0 * active}
    draws |= {"rho": active * [1e8, 300], "gamma": ones / 2, "sigma2": ones, "bend": bend * ones}
    encoding = SimpleNamespace(column_variable=np.arange(2), candidate_names=list)
    table = SimpleNamespace(encoding=encoding)
    posterior = SimpleNamespace(draws=draws, table=table)
    run = SimpleNamespace(probabilities=active.mean((0, 1)), posterior=posterior, table=table)
    assert idle_columns(run) == idle
