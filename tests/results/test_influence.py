"""Which unselected columns a prediction can do without."""

from types import SimpleNamespace

import numpy as np

from vrnngp._results.influence import idle_columns


def test_a_column_that_acts_strongly_is_needed_though_it_is_not_selected(fit):
    run = fit._run
    unsure = SimpleNamespace(
        probabilities=np.full(4, 0.3), posterior=run.posterior, table=run.table
    )
    assert idle_columns(unsure) == ["c", "d"]
