"""The verdict on a run, from ArviZ's R-hat and effective sample size."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from vrnngp._data.encoding import Encoding
from vrnngp._data.table import Table
from vrnngp._model.default import ENDLESS_RANGE, in_remainder
from vrnngp._plan.set_prior import for_candidates
from vrnngp._plan.settings import Settings
from vrnngp._run.form import Form
from vrnngp._sampler.chains import Draws
from vrnngp._sampler.sweep import STATISTICS
from vrnngp._support.messages import Action, Message, Note, Setting, listing

MAX_R_HAT = 1.05
MIN_ESS = 100
MAX_MCSE = 0.025  # two runs then differ by 0.1 at about three standard errors
# Stopping at the first pass favours errors that were estimated too low, most of all in short runs.
_AIMED_MCSE, _MANY_DRAWS = 0.02, 400
MAX_CHAIN_GAP = 0.3
MAX_DIVERGENT_SHARE = 0.01
MAX_CRAMPED_SHARE = 0.02
_MIN_DRAWS = 8
_STILL = 1e-3  # a conditional probability that spans less than this is as good as known


@dataclass(frozen=True)
class Verdict:
    """``indicators`` has a row for each candidate, ``parameters`` for each checked quantity."""

    indicators: pd.DataFrame
    parameters: pd.DataFrame
    complaints: tuple[Note, ...]
    remarks: tuple[str, ...]  # what happened on the way, and leaves the draws valid
    more_draws_help: bool
    waiting_for: str  # the quantity furthest from its limit
    needed_draws: int  # for that, in each chain: a rough estimate

    @property
    def converged(self) -> bool:
        return not self.complaints

    def __str__(self) -> str:
        outcome = "The chains converged." if self.converged else "The chains have not converged."
        return " ".join([outcome, *map(str, self.complaints), *self.remarks])


def judge(table: Table, settings: Settings, form: Form, draws: Draws) -> Verdict:
    """Check the indicators, and the parameters that exist in every draw."""
    encoding = table.encoding
    names = [encoding.names[j] for j in encoding.candidates]
    chances, num_draws = draws["inclusion"], draws["inclusion"].shape[1]
    indicators = _statistics(chances, names, "mean", _STILL)
    indicators["mcse"] = chances.std((0, 1)) / np.sqrt(indicators["ess"])
    quantities = _quantities(encoding, draws)
    parameters = _statistics(np.stack(list(quantities.values()), -1), list(quantities), "bulk", 0)
    gaps = _chain_gaps(names, draws)

    mixing: list[Note] = list(_mixing(indicators, parameters, gaps, num_draws))
    if mixing:
        more = Action("extend", max(2 * num_draws, 500))
        larger = Message("a larger ", Setting("num_samples"), " or ", Setting("num_warmup"))
        mixing.append(Message("Draw more with ", more, ", or fit again with ", larger, "."))
    aim = _AIMED_MCSE if num_draws < _MANY_DRAWS else MAX_MCSE
    shortfalls = pd.concat(
        [
            ((indicators["mcse"] / aim) ** 2).rename(lambda name: f"the probability of {name!r}"),
            np.maximum(MIN_ESS / parameters["ess"], (parameters["r_hat"] - 1) / (MAX_R_HAT - 1)),
            ((gaps["most"] - gaps["least"]) / MAX_CHAIN_GAP) ** 2,
        ]
    ).fillna(1)
    return Verdict(
        indicators,
        parameters,
        complaints=(*mixing, *_faults(table, settings, form, draws), *form.faults),
        remarks=(*form.remarks, *_remarks(draws)),
        more_draws_help=bool(mixing or indicators["mcse"].max() > aim),
        waiting_for=str(shortfalls.idxmax()),
        needed_draws=int(num_draws * np.clip(shortfalls.max(), 1, 1000)),
    )


def cramped(form: Form, draws: Draws, sizes: np.ndarray) -> float:
    """The share of draws without room for one more term, or for one more column in the process.

    ``sizes`` are the variables' numbers of columns.
    """
    if "sizes" not in draws:
        return 0.0
    members = in_remainder(draws["rho"])
    full = (members @ sizes == form.width) & (0 < form.width < sizes.sum())
    return float((full | draws["sizes"].all(-1)).mean())


def _mixing(
    indicators: pd.DataFrame, parameters: pd.DataFrame, gaps: pd.DataFrame, num_draws: int
) -> Iterator[str]:
    """Complaints that more draws can settle."""
    if num_draws < _MIN_DRAWS:
        yield f"{num_draws} draws a chain are too few to check."
    if (spans := gaps["most"] - gaps["least"]).max() > MAX_CHAIN_GAP:
        least, most = gaps.iloc[spans.argmax()]
        yield (
            f"The chains disagree on {spans.idxmax()}: its probability runs from {least:.2f} to "
            f"{most:.2f}."
        )
    elif (error := indicators["mcse"].max()) > MAX_MCSE:
        yield (
            f"The probability of {indicators['mcse'].idxmax()!r} has a Monte Carlo error of "
            f"{error:.3f}, above {MAX_MCSE}."
        )
    if (r_hat := parameters["r_hat"].max()) > MAX_R_HAT:
        yield (
            f"The chains disagree on {parameters['r_hat'].idxmax()}: R-hat is "
            f"{min(r_hat, 99):.2f}, above {MAX_R_HAT}."
        )
    elif (ess := parameters["ess"].min()) < MIN_ESS:
        least = parameters["ess"].idxmin()
        yield f"The effective sample size of {least} is {ess:.0f}, below {MIN_ESS}."


def _faults(table: Table, settings: Settings, form: Form, draws: Draws) -> Iterator[Message]:
    """Complaints that need another fit."""
    active, most, paper = draws["active"], settings.max_active or 0, settings.preset == "paper"
    if broken := [name for name, values in draws.items() if not np.isfinite(values).all()]:
        yield _refit(
            f"Some draws of {listing(broken)} are not numbers", "another ", Setting("seed")
        )
    if (diverging := draws["diverging"].mean()) > MAX_DIVERGENT_SHARE:
        smaller = Message(", or a smaller ", Setting("step_size"), " if you gave one")
        careful = Setting("target_accept", 0.95)
        yield _refit(f"{diverging:.1%} of the HMC steps diverged", careful, smaller)
    if len(active) == 1:
        yield _refit("One chain cannot show that it is stuck", Setting("num_chains", 4))
    allowed = (for_candidates(settings.prior_weights, table.encoding) > 0) | paper
    left_out = ((active == 0) & allowed).any(-1)
    sizes = np.bincount(table.encoding.column_variable)
    if (share := (left_out & (active.sum(-1) >= most)).mean()) > MAX_CRAMPED_SHARE:
        larger = min(2 * most, len(allowed), len(table.y) - 2 * paper - 1)
        fewer = Message("a smaller ", Setting("expected_size"), ", or more rows")
        fault = f"{share:.0%} of the draws have as many variables as there is room for ({most})"
        yield _refit(fault, Setting("max_active", int(larger)) if larger > most else fewer)
    elif (share := cramped(form, draws, sizes)) > MAX_CRAMPED_SHARE:
        fault = f"In {share:.0%} of the draws the model fills the room that the run kept for it"
        yield _refit(
            fault, Setting("max_active", int(most)), ", which keeps room for all such sets"
        )


def _refit(fault: str, *remedy: str | Setting | Message) -> Message:
    return Message(f"{fault}. Fit again with ", *remedy, ".")


def _remarks(draws: Draws) -> Iterator[str]:
    if count := int(draws["failed_factorizations"].sum()):
        yield f"{count:,} proposals were rejected for a numerically singular covariance."


def _chain_gaps(names: list, draws: Draws) -> pd.DataFrame:
    """The least and the greatest probability that a chain gives to each yes-or-no question."""
    shares = {repr(name): draws["inclusion"][..., j] for j, name in enumerate(names)}
    if "curved" in draws:
        shares |= {f"a curve in {name!r}": draws["curved"][..., j] for j, name in enumerate(names)}
    if "warp" in draws:
        shares["a warp of the target"] = draws["warp"] != 0
    means = np.array([values.mean(1) for values in shares.values()])
    return pd.DataFrame({"least": means.min(1), "most": means.max(1)}, index=list(shares))


def _quantities(encoding: Encoding, draws: Draws) -> dict[str, np.ndarray]:
    unchecked = {*STATISTICS, "intercept", "warp"}
    quantities = {k: v for k, v in draws.items() if v.ndim == 2 and k not in unchecked}
    quantities["the noise variance"] = draws["sigma2"] * (1 - draws["gamma"])
    # It can have few values, whose last digits differ between chains and would split their ranks.
    quantities["the log density"] = draws["log_density"].round(3)
    if "warp" in draws and (draws["warp"] != 0).mean() > 0.5:
        quantities["warp"] = draws["warp"]
    for j in np.flatnonzero(draws["active"].all((0, 1))):
        name = encoding.names[encoding.candidates[j]]
        if draws["rho"].ndim == 3 and (draws["rho"][..., j] < ENDLESS_RANGE).all():
            quantities[f"rho of {name!r}"] = draws["rho"][..., j]
        first_column = (encoding.column_variable == j).argmax()
        quantities[f"beta of {name!r}"] = draws["beta"][..., first_column]
    return quantities


def _statistics(values: np.ndarray, labels: list, method: str, still: float) -> pd.DataFrame:
    """R-hat and ESS of each quantity in an array of shape (chain, draw, quantity).

    ArviZ's NaN would hide a quantity from a check. So one that spans no more than ``still`` has
    R-hat 1 and all its draws, and one that is not all numbers has the worst of both.
    """
    num_chains, num_draws, _ = values.shape
    sound = np.isfinite(values).all((0, 1))
    r_hat, ess = np.where(sound, 1, np.inf), np.where(sound, float(num_chains * num_draws), 1)
    moves = sound & (np.ptp(np.nan_to_num(values), axis=(0, 1)) > still)
    if num_draws < _MIN_DRAWS:
        r_hat[:] = ess[:] = np.nan
    elif moves.any():
        moving = values[..., moves].astype(float)
        if num_chains == 1:
            moving = moving[0, num_draws % 2 :].reshape(2, num_draws // 2, -1)
        axes, kind = {"chain_axis": 0, "draw_axis": 1}, "split" if method == "mean" else "rank"
        with np.errstate(all="ignore"):
            r_hat[moves] = np.nan_to_num(array_stats.rhat(moving, method=kind, **axes), nan=np.inf)
            ess[moves] = np.nan_to_num(array_stats.ess(moving, method=method, **axes), nan=1)
    return pd.DataFrame({"r_hat": r_hat, "ess": ess}, index=pd.Index(labels, dtype=object))
