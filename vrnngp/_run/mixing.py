"""R-hat and effective sample size as in Vehtari et al. (2021), for all quantities at once."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata


def r_hat_and_ess(values: np.ndarray, ranked: bool) -> tuple[np.ndarray, np.ndarray]:
    """Of values of shape (chain, draw, quantity), from the halves of the chains.

    If ``ranked``, the size is that of the bulk, and R-hat the worse of the bulk's and the tails'.
    """
    from numpyro.diagnostics import effective_sample_size, gelman_rubin

    half = values.shape[1] // 2
    values = np.concatenate([values[:, :half], values[:, -half:]])
    bulk, count = _normal_scores(values) if ranked else values, len(values) * half
    with np.errstate(all="ignore"):
        r_hat = gelman_rubin(bulk)
        if ranked:
            tails = _normal_scores(abs(values - np.median(values, (0, 1))))
            r_hat = np.fmax(r_hat, gelman_rubin(tails))
        # Draws that alternate can make the estimated time of correlation 0, or less.
        time = np.maximum(count / effective_sample_size(bulk, bias=True), 1 / np.log10(count))
    return np.nan_to_num(r_hat, nan=np.inf), np.nan_to_num(count / time, nan=1)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    ranks = rankdata(values.reshape(-1, values.shape[2]), axis=0)
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(values.shape)
