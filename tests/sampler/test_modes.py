"""The normal approximation that redraws are proposed from."""

from types import SimpleNamespace

import numpy as np

from vrnngp._start import modes


def test_matching_finds_the_moments_that_a_wall_hides_from_the_curvature():
    """A Gumbel variable, and a normal one that depends on it."""
    objective = SimpleNamespace(
        free=lambda _: np.arange(2),
        value=lambda _, t: -t[0] - np.exp(-t[0]) - (t[1] - t[0]) ** 2 / 2,
    )
    root = np.linalg.cholesky([[2.0, -1.0], [-1.0, 1.0]])
    exact = np.full(2, np.euler_gamma), np.pi**2 / 6 + np.diag([0, 1])

    def divergence(mode):
        precision, gap = mode.root @ mode.root.T, mode.theta - exact[0]
        ratio = precision @ exact[1]
        return (ratio.trace() - 2 - np.linalg.slogdet(ratio)[1] + gap @ precision @ gap) / 2

    laplace = modes.Mode(None, np.zeros(2), root, 0.0)
    assert divergence(modes.matched(objective, laplace)) < divergence(laplace) / 2
