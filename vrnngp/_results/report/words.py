"""The answer, and whether to trust it, in plain sentences."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import pandas as pd

from vrnngp._results.report.content import Content, Driver
from vrnngp._results.report.markup import Html, join, name, tag

_MOST_DRIVERS = 8
_POSSIBLE = 0.1  # a probability that is worth a mention
_CLEAR_PAIR = 0.01  # a lower bound on a pair's share
_LIST_LENGTH = 160  # characters, within which a list of names stops
_CHECK_VALUES = {
    "r_squared": "The model predicts {:.0%} of the variation in rows that are left out.",
    "coverage": "Its 90% intervals hold {:.0%} of the rows that are left out.",
    "outliers": "Outlying rows: {:,.0f}.",
    "uneven_noise": "The noise varies in size by a factor of {:.1f}.",
    "clusters": "Clusters of rows, such as lots, hold {:.0%} of the variance.",
    "row_order": "Neighbouring rows have a correlation of {:z.2f}.",
}


class Trust(NamedTuple):
    passed: bool
    headline: str
    reasons: list[str]


def answer(content: Content) -> Html:
    drivers, target, count = content.drivers, name(content.target), len(content.columns)
    among = f"{count:,} columns" if count > 1 else "1 column"
    if not drivers:
        lead = join(["No column was found to drive ", target, "."])
        caveat = f"An effect may still be too weak to show in {content.num_rows:,} rows."
        return join([tag("p", lead, class_="lead"), tag("p", _others(content), " ", caveat)])
    found = f"{len(drivers)} drivers" if len(drivers) > 1 else "One driver"
    verb = "were" if len(drivers) > 1 else "was"
    items = [tag("li", _driver(driver)) for driver in drivers[:_MOST_DRIVERS]]
    rest = len(drivers) - _MOST_DRIVERS
    return join(
        [
            tag("p", f"{found} of ", target, f" {verb} found among {among}.", class_="lead"),
            tag("ol", *items),
            tag("p", f"{rest} smaller ones are listed below. " * (rest > 0), _together(content)),
            tag("p", _others(content)),
        ]
    )


def trust(content: Content) -> Trust:
    failed = content.checks[~content.checks["passed"]]
    reasons = [str(advice) for advice in failed["advice"]]
    if not content.converged:
        return Trust(False, "Do not rely on this answer yet.", [content.verdict, *reasons])
    if reasons:
        return Trust(False, "This answer may be wrong: the model does not suit the data.", reasons)
    reasons = ["The chains converged, and no check of the model failed."]
    if content.drivers and "r_squared" in content.checks.index:
        reasons.append(check_value("r_squared", content.checks.loc["r_squared", "value"]))
    if content.outliers is not None and len(content.outliers):
        reasons.append("Some rows look like outliers, and count for little. They are listed below.")
    return Trust(True, "The answer passed its checks.", reasons)


def check_value(check: str, value: float) -> str:
    if pd.isna(value):
        return ""
    shown = max(value, 0) if check == "r_squared" else value
    return _CHECK_VALUES.get(check, "Its value is {:.3g}.").format(shown)


def names(members: Sequence[object], most: int = 10, last: str = "and") -> Html:
    lengths = accumulate(len(str(member)) for member in members[:most])
    most = max(sum(length <= _LIST_LENGTH for length in lengths), 1)
    shown = [name(member) for member in members[:most]]
    if len(members) > most:
        shown.append(Html(f"{len(members) - most:,} more"))
    return join([join(shown[:-1], ", "), f" {last} ", shown[-1]]) if len(shown) > 1 else shown[0]


def label(members: Sequence[object]) -> Html:
    return join(["One of " * (len(members) > 1), names(members, last="or")])


def percent(share: float) -> str:
    return f"{share:.1%}" if 0.0005 <= share < 0.0095 else f"{share:.0%}"


def share_of(mean: float, lower: float, upper: float) -> str:
    return f"{percent(mean)} ({percent(lower)} to {percent(upper)})"


def _driver(driver: Driver) -> Html:
    p = driver.probability
    sure = "almost certainly" if p >= 0.99 else "very likely" if p >= 0.9 else "probably"
    return join(
        [
            tag("strong", label(driver.names)),
            f" {sure if p >= 0.7 else 'more likely than not'} matters (probability {p:.2f}), and ",
            f"accounts for {percent(driver.share[0])} of the explained variation.",
            " These columns are too alike to tell which." * (len(driver.names) > 1),
        ]
    )


def _together(content: Content) -> Html:
    clear = content.pairs[content.pairs["lower"] > _CLEAR_PAIR].head(3)
    if clear.empty:
        return join(["No two columns clearly act together."] * (len(content.drivers) > 1))
    pairs = zip(clear["first"], clear["second"], strict=True)
    listed = join((join([name(first), " with ", name(second)]) for first, second in pairs), "; ")
    return join(["Some act together, so that one's effect depends on the other: ", listed, "."])


def _others(content: Content) -> Html:
    probabilities: pd.Series = content.columns["probability"]
    named = {member for driver in content.drivers for member in driver.names}
    rest = probabilities[[n not in named for n in probabilities.index]].sort_values(ascending=False)
    if rest.empty:
        return Html()
    if len(possible := rest[rest >= _POSSIBLE]):
        chance = f" (probability {'up to ' * (len(possible) > 1)}{rest.max():.2f})."
        return join(["Less likely, but not ruled out: ", names(list(possible.index), 5), chance])
    bound = max(math.ceil(100 * rest.max()), 1) / 100
    which = "other column" if named else "column"
    return join([f"No {which} has a probability above {bound:.2f}."])
