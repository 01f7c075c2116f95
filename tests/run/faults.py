"""Ways to make a run go wrong."""

from unittest.mock import patch

from vrnngp._sampler.chains import LocalChains


def failing(error, after):
    """Every leg raises, once the chains have made ``after`` sweeps under this patch."""
    real, left = LocalChains.advance, after

    def advance(chains, states, count):
        nonlocal left
        if left == 0:
            raise error
        count = min(count, left)
        left -= count
        return real(chains, states, count)

    return patch.object(LocalChains, "advance", advance)
