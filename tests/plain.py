"""The model in plain dense NumPy, from its definition. Shares no code with the package."""

import itertools

import numpy as np
from scipy.special import expit, gammaln, logsumexp


def standardise(values):
    return (values - values.mean(0)) / values.std(0, ddof=1)


def covariance(X, rho, gamma, roughness=1.0):
    """Broadcasts over leading axes of rho (..., k) and the scalars. Accepts complex values."""
    gaps = (X[:, None] - X) ** 2
    r = np.sqrt(5 * (gaps / np.asarray(rho)[..., None, None, :] ** 2).sum(-1) + 1e-300)
    gamma, w = np.asarray(gamma)[..., None, None], np.asarray(roughness)[..., None, None]
    signal = w * (1 + r + r**2 / 3) * np.exp(-r) + (1 - w) * np.exp(-(r**2) / 10)
    return gamma * signal + (1 - gamma) * np.eye(len(X))


def bend_covariance(x):
    """Of one column's own curve, at unit scale."""
    degrees = np.arange(2, 8)
    curves = 2 / degrees * np.cos(degrees * np.arccos(np.tanh(x / 1.75))[:, None])
    return curves @ curves.T


def neighbors(X, m):
    found = np.full((len(X), m), -1)
    for i in range(len(X)):
        nearest = np.argsort(((X[:i] - X[i]) ** 2).sum(1), kind="stable")[:m]
        found[i, : len(nearest)] = nearest
    return found


def nngp_covariance(K, index):
    """K~ = B^-1 F B^-T."""
    B, F = np.zeros_like(K), np.zeros_like(K)
    for i, row in enumerate(index):
        N = row[row >= 0]
        b = np.linalg.solve(K[..., N[:, None], N], K[..., N, i][..., None])[..., 0]
        B[..., i, i], B[..., i, N] = 1, -b
        F[..., i, i] = K[..., i, i] - (b * K[..., N, i]).sum(-1)
    inverse = np.linalg.inv(B)
    return inverse @ F @ inverse.swapaxes(-1, -2)


def _with_derivatives(matrix, rho, gamma):
    """A matrix and its derivatives in (rho, gamma), by complex steps."""
    h = 1e-30
    return matrix(rho, gamma), [
        matrix(rho + h * 1j, gamma + 0j).imag / h,
        matrix(rho + 0j, gamma + h * 1j).imag / h,
    ]


def _trace(A):
    return np.trace(A, axis1=-1, axis2=-2)


def _information(W, corner):
    rows = [[corner + 0 * _trace(W[0]), *map(_trace, W)]]
    rows += [[_trace(a), *(_trace(a @ b) for b in W)] for a in W]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def _projection(K, X):
    inverse = np.linalg.inv(K)
    return inverse - inverse @ X @ np.linalg.solve(X.T @ inverse @ X, X.T @ inverse)


def log_reference_prior(X, index, rho, gamma):
    """rho: (..., 1). gamma: (...)."""
    K, derivatives = _with_derivatives(
        lambda r, g: nngp_covariance(covariance(X, r, g), index), rho, gamma
    )
    W = [dK @ _projection(K, X) for dK in derivatives]
    return np.linalg.slogdet(_information(W, len(X) - X.shape[1]))[1] / 2


def log_approximate_prior(X, index, rho, gamma):
    """Guinness's form: each row's block with the row, minus its block without it."""
    K, derivatives = _with_derivatives(lambda r, g: covariance(X, r, g), rho, gamma)
    total = 0
    for i, row in enumerate(index):
        for sign, block in [(1, np.append(row[row >= 0], i)), (-1, row[row >= 0])]:
            part = (..., block[:, None], block)
            W = [dK[part] @ np.linalg.inv(K[part]) for dK in derivatives]
            total = total + sign * _information(W, len(block))
    return np.linalg.slogdet(total)[1] / 2


def log_flat_marginal(K, X, y):
    """log p(y | K) with p(beta) = 1 and p(sigma2) = 1 / sigma2."""
    dof = len(y) - X.shape[1]
    log_dets = np.linalg.slogdet(K)[1] + np.linalg.slogdet(X.T @ np.linalg.inv(K) @ X)[1]
    return gammaln(dof / 2) - log_dets / 2 - dof / 2 * np.log(np.pi * (_projection(K, X) @ y @ y))


def enumerate_posterior(X, y, m, set_prior, log_prior, points=70):
    """Every non-empty set's posterior probability under the paper's model, by quadrature."""
    log_rho, logit = np.meshgrid(np.linspace(-6, 9, points), np.linspace(-13, 15, points))
    rho, gamma = np.exp(log_rho).reshape(-1, 1), expit(logit).ravel()
    log_jacobian = np.log(rho[:, 0] * gamma * (1 - gamma))
    evidence = {}
    for members in itertools.product([0, 1], repeat=X.shape[1]):
        if any(members):
            columns = X[:, np.flatnonzero(members)]
            index = neighbors(columns, m)
            K = nngp_covariance(covariance(columns, rho, gamma), index)
            density = log_flat_marginal(K, columns, y) + log_prior(columns, index, rho, gamma)
            evidence[members] = logsumexp(density + log_jacobian) + np.log(set_prior(members))
    total = logsumexp(list(evidence.values()))
    return {members: np.exp(value - total) for members, value in evidence.items()}


def warp(y, w, knots):
    """A logarithm whose slope falls by e^w between two knots, continued by its tangents."""
    low, high, median, lower, upper = knots
    w = np.where(w == 0, 1e-7, w)
    pole = (high - low) / np.expm1(w)

    def curve(v):
        inside = np.clip(v, low, high)
        return np.log1p((inside - low) / pole) + (v - inside) / (inside - low + pole)

    return median + (curve(y) - curve(median)) * (upper - lower) / (curve(upper) - curve(lower))


def unwarp(z, w, knots):
    low, high = np.full((2, *np.shape(z)), [[[-40.0]], [[40.0]]])
    for _ in range(64):
        middle = (low + high) / 2
        below = warp(np.sinh(middle), w, knots) < z
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.sinh(low)


def noise_covariance(group, in_kernel, time, weight, of_groups, of_time, time_range):
    """Divided by 1 - gamma. The last three broadcast over leading axes."""
    of_groups, of_time, time_range = (
        np.asarray(a)[..., None, None] for a in (of_groups, of_time, time_range)
    )
    drift = np.exp(-np.abs(time[:, None] - time) / time_range)
    shared = (group[:, None] == group) * (of_groups * in_kernel + of_time * drift)
    return shared + (1 - of_groups - of_time) * np.diag(1 / weight)
