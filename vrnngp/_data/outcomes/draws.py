"""Some of a fit's draws, to be read one by one or all at once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vrnngp._data.outcomes.mixture import Draw


@dataclass(frozen=True, eq=False)
class Chosen(Sequence[Draw]):
    arrays: Mapping[str, np.ndarray]  # of all draws, shape (chain, draw, ...)
    single: Callable[[int, int], Draw]
    latents: Callable[[np.ndarray, np.ndarray], np.ndarray]
    stride: int  # every so many draws have a latent response, which those after them borrow
    places: np.ndarray  # (count, 2): chain and draw

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, which: Any) -> Any:
        """A number gives a draw, and a slice or an array gives a part."""
        places = self.places[which]
        return self.single(*places) if places.ndim == 1 else replace(self, places=places)

    def thinned(self, count: int) -> "Chosen":
        """At most so many, evenly spaced."""
        count = min(count, len(self))
        return self[np.arange(count) * len(self) // max(count, 1)]


def stacked(chosen: Sequence[Draw], name: str, default: Any = None) -> np.ndarray:
    """One quantity of each draw, or the default if the model lacks it."""
    if not isinstance(chosen, Chosen):
        return np.array([draw.get(name, default) for draw in chosen])
    if name == "latent":
        return chosen.latents(*chosen.places.T)
    if name not in chosen.arrays:
        return np.full((len(chosen), *np.shape(default)), default)
    return chosen.arrays[name][tuple(chosen.places.T)]


def noise_variance(chosen: Sequence[Draw]) -> np.ndarray:
    """Shape (draws, 1)."""
    return (stacked(chosen, "sigma2") * (1 - stacked(chosen, "gamma")))[:, None]


def lenders(chosen: Sequence[Draw]) -> tuple[Sequence[Draw], np.ndarray]:
    """The draws whose latent responses the chosen ones have, and which of them each has."""
    if not isinstance(chosen, Chosen):
        return chosen, np.arange(len(chosen))
    steps = np.array([1, chosen.stride])
    distinct, which = np.unique(chosen.places // steps, return_inverse=True, axis=0)
    return replace(chosen, places=distinct * steps), which.ravel()
