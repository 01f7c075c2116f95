"""The call that wrote format3_untidy.nc with version 0.3.0, which fitted codes and identifiers."""

import numpy as np
import pandas as pd

SETTINGS = {"preset": "paper", "num_chains": 2, "num_warmup": 10, "num_samples": 10}


def table():
    X = pd.DataFrame(np.random.RandomState(0).uniform(size=(30, 3)), columns=[*"aby"])
    X["y"] += 3 * X["a"]
    X.loc[[3, 8], "b"] = X.loc[[5, 9], "y"] = -999
    return X.assign(id=np.arange(30))
