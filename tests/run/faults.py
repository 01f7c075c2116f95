"""Ways to make a run go wrong, once its pilot is over."""

from unittest.mock import patch

from vrnngp._run import loop


def failing(error, after):
    """Every leg raises, once the chains have made ``after`` sweeps under this patch."""
    left = after

    class Failing(loop.LocalChains):
        def advance(self, states, count):
            nonlocal left
            if left == 0:
                raise error
            count = min(count, left)
            left -= count
            return super().advance(states, count)

    return patch.object(loop, "LocalChains", Failing)
