"""What the checks and the residual plots look at."""

from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc, ndtri, softmax

from vrnngp._data.columns.frames import Name
from vrnngp._data.outcomes import outcome_of
from vrnngp._plan.clusters import Cluster, find_clusters
from vrnngp._plan.dependence import Order, find_dependence
from vrnngp._results import likelihood
from vrnngp._run.posterior import NO_LEVERAGE, Posterior
from vrnngp._support.messages import Advice, Message, Note, Setting

LEVEL = 0.002  # of each check's tests together


class Check(NamedTuple):
    name: str
    value: float
    advice: Note = ""  # what is wrong and what mends it; empty if it passed


class Evidence:
    """Each fitted row against its prediction from the others. Arrays are in the table's order."""

    def __init__(
        self, posterior: Posterior, probabilities: pd.Series, forced: Collection[Name] = ()
    ) -> None:
        self.posterior, self.table, self.probabilities = posterior, posterior.table, probabilities
        self.suspects = probabilities.drop(list(forced))  # the columns that were in question
        fewest = 4 if (n := len(self.table.y)) < NO_LEVERAGE else 1
        self.chosen = posterior.thinned(int(np.clip(8000 // n, fewest, 24)), latent=True)
        self.outcome = outcome_of(posterior, self.chosen, self.table.offset)
        self.mean, self.variance = likelihood.leave_one_out(posterior, self.chosen)

    @cached_property
    def regular(self) -> np.ndarray:
        """The rows that are not taken for outliers."""
        return self.posterior.outlier_probabilities <= 0.5

    @cached_property
    def response(self) -> np.ndarray:
        """A draw has seen the row through its neighbours' latents. These weights undo that."""
        weights = softmax(
            -self.outcome.log_density(self.mean, self.variance, self.table.recorded), axis=0
        )
        return (weights * self.outcome.response(self.mean, self.variance)).sum(0)

    @cached_property
    def latent(self) -> np.ndarray:
        return np.array([draw["latent"] for draw in self.chosen])

    @cached_property
    def cell(self) -> tuple[np.ndarray, np.ndarray]:
        return self.outcome.cell(self.table.recorded)

    @cached_property
    def exact(self) -> np.ndarray:
        """The rows whose target is a point, and no class, count or limit."""
        return np.equal(*self.cell).all(0)

    @cached_property
    def latent_residuals(self) -> np.ndarray:
        """In standard deviations, without any outlier's error."""
        return ((self.latent - self.mean) / np.sqrt(self.variance)).mean(0)

    @cached_property
    def errors(self) -> np.ndarray:
        """Of a measurement, on the model's scale and with any outlier's error: (draws, rows)."""
        return self.latent.clip(*self.cell) - self.mean

    @cached_property
    def ranks(self) -> tuple[np.ndarray, np.ndarray]:
        """The predicted probability of a value below y, and of one up to y."""
        below, up_to = (
            self.outcome.probability_below(self.mean, self.variance, edge) for edge in self.cell
        )
        return below, up_to

    @cached_property
    def residuals(self) -> np.ndarray:
        """Standard normal if all is well. An interval's is randomised (Dunn and Smyth 1996)."""
        exact, plain = self.exact, (self.errors / np.sqrt(self.variance)).mean(0)
        if exact.all():
            return plain
        below, up_to = self.ranks
        between = np.random.default_rng(0).random(len(below))
        return np.where(
            exact, plain, ndtri((below + between * (up_to - below)).clip(1e-15, 1 - 1e-15))
        )

    @cached_property
    def clusters(self) -> list[Cluster]:
        return find_clusters(self.table)

    @cached_property
    def ignored(self) -> Cluster | Order | None:
        """The shared noise that the default would have modelled, in a fit that did not look."""
        return None if self.posterior.settings.dependence == "auto" else find_dependence(self.table)

    def remedy(self, *settings: Advice) -> Message:
        """These settings together, after the preset that they need."""
        if self.posterior.settings.preset == "paper":
            settings = Setting("preset", "default"), *settings
        return Message(settings[0], *(Message(" and ", other) for other in settings[1:]))

    def column(self, name: Name) -> np.ndarray:
        """One candidate's values in their order, or a code for each level."""
        position = self.table.encoding.names.index(name)
        variable, block = self.table.encoding.variables[position], self.table.block(position)
        return block[:, 0] if variable.levels is None else pd.factorize(variable.decode(block))[0]


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Centred, and proof against wild values. Ties share a score."""
    scores = ndtri((pd.Series(values).rank().to_numpy() - 0.5) / len(values))
    return scores - scores.mean()


def between_groups(scores: np.ndarray, codes: np.ndarray) -> tuple[float, float]:
    """The F ratio of centred scores between the groups 0, 1, ..., and its p-value."""
    sizes = np.bincount(codes)
    means, freedom = np.bincount(codes, scores) / sizes, (len(sizes) - 1, len(codes) - len(sizes))
    within = max(((scores - means[codes]) ** 2).sum() / freedom[1], 1e-12)
    ratio = float(sizes @ means**2 / freedom[0] / within)
    return ratio, float(fdtrc(*freedom, ratio))


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Of centred values, and 0 if either is constant."""
    return float(first @ second / max(np.sqrt((first @ first) * (second @ second)), 1e-300))
