"""R-hat and effective sample size, against ArviZ's."""

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from vrnngp._run.mixing import r_hat_and_ess


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(
    ("ranked", "kind", "size"), [(True, "rank", "bulk"), (False, "split", "mean")]
)
def test_they_are_those_of_arviz(ranked, kind, size):
    import arviz

    noise = np.random.default_rng(0).normal(size=(4, 501))
    smooth = [lfilter([1], [1, -memory], noise) for memory in (-0.9, 0, 0.9)]
    shifted, wider = noise + np.c_[[0, 0, 0, 2]], noise * np.c_[[1, 1, 1, 5]]
    values = np.dstack([*smooth, shifted, wider, smooth[2] > 2, np.exp(smooth[2])])
    dataset = xr.Dataset({"v": (("chain", "draw", "quantity"), values)})
    r_hat, ess = r_hat_and_ess(values, ranked)
    np.testing.assert_allclose(r_hat, arviz.rhat(dataset, method=kind)["v"], rtol=1e-6)
    # ArviZ adds one more autocorrelation, twice which errs by 2 / sqrt(2000).
    np.testing.assert_allclose(ess, arviz.ess(dataset, method=size)["v"], rtol=0.05)
