"""Tables of log p~(k), the weight of one set of k variables, for k = 0, ..., d."""

import numpy as np
from scipy.special import gammaln, log_softmax, softmax

DEFAULT_RATIO = 0.6  # each further variable multiplies the probability of the size by this
MEMBER_RATIO = 0.3  # and each further member of an active group, that of their number


def inverse(d: int) -> np.ndarray:
    """The paper's 1 / k."""
    return np.append(-np.inf, -np.log(np.arange(1, d + 1)))


def cubed_binomial(d: int) -> np.ndarray:
    """The third power of the zero-truncated Binomial(d, 1 / d) probabilities."""
    k = np.arange(1, d + 1)
    return np.append(-np.inf, 3 * (log_choose(d, k) - k * np.log(max(d - 1, 1))))


def geometric(free: int, forced: int, most: int, expected: float | None) -> np.ndarray:
    """q^j / C(free, j) for j variables beside the forced ones, with j at most ``most``."""
    log_ratio = np.log(DEFAULT_RATIO)
    if expected is not None:
        if expected >= most:
            raise ValueError(
                f"expected_size must be below {most}, the most variables that can be chosen "
                "here. See also max_active."
            )
        from scipy.optimize import brentq

        j = np.arange(most + 1)
        log_ratio = brentq(lambda t: softmax(t * j) @ j - expected, -800, 800)
    j = np.arange(free + 1)
    return np.append(np.full(forced, -np.inf), j * log_ratio - log_choose(free, j))


def within(weights: np.ndarray) -> np.ndarray:
    """For j = 1, ..., m: the log weight of j members of a group, beside their own weights.

    Over all its sets of members, an active group then weighs as much as its average member.
    """
    m = len(weights)
    j = np.arange(1, m + 1)
    number = log_softmax(j * np.log(MEMBER_RATIO))
    return np.log(weights.mean()) + number - log_choose(m, j) - log_mean_product(weights, m)[1:]


def log_mean_product(weights: np.ndarray, most: int) -> np.ndarray:
    """log of the mean product of j of the positive weights, for j = 0, ..., most.

    Dividing by it lets weights say which variables are likely without moving the size prior.
    """
    sums = np.append(0, np.full(most, -np.inf))
    for log_weight in np.log(weights):
        sums[1:] = np.logaddexp(sums[1:], sums[:-1] + log_weight)
    return sums - log_choose(len(weights), np.arange(most + 1))


def log_choose(n: int, k: np.ndarray) -> np.ndarray:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
