"""The answer, and whether to trust it, in plain sentences."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import pandas as pd

from vrnngp._results.findings import POSSIBLE
from vrnngp._results.report.content import Content, Driver, Effect
from vrnngp._results.report.markup import Html, join, name, tag

_MOST_DRIVERS = 8
_LIST_LENGTH = 160  # characters, within which a list of names stops
_SHAPES = {
    "peak": " But the curve has a peak, which that number can hide.",
    "valley": " But the curve has a valley, which that number can hide.",
    "wavy": " But the curve goes up and down, which that number can hide.",
    "rising, levels off": " The rise levels off.",
    "falling, levels off": " The fall levels off.",
    "rising, steepens": " The rise steepens.",
    "falling, steepens": " The fall steepens.",
    "rising, in a step": " The rise is one step between those values.",
    "falling, in a step": " The fall is one step between those values.",
    "flat in the middle": " But the curve moves beyond those values, which that number hides.",
}
_CHECK_VALUES = {
    "off_scale": "{:.0%} of the intervals reach beyond an end of the target's scale.",
    "coverage": "Its 90% intervals hold {:.0%} of the rows that are left out.",
    "outliers": "Outlying rows: {:,.0f}.",
    "uneven_noise": "The noise varies in size by a factor of {:.1f}.",
    "clusters": "Clusters of rows, such as lots, hold {:.0%} of the variance.",
    "adjusters": "Errors correlate by up to {:.2f} with an adjuster times a column.",
    "leak": "The most telling column gives {:.0%} of the target by itself.",
    "formula": "The closest formula of a few columns misses by {:.0%} of the target's spread.",
    "row_order": "Neighbouring rows have a correlation of {:z.2f}.",
}


class Trust(NamedTuple):
    passed: bool
    headline: str
    reasons: list[str]


def answer(content: Content) -> Html:
    drivers = content.drivers
    if not drivers:
        caveat = f"An effect may still be too weak to show in {content.num_rows:,} rows."
        nothing = lead(content.target, content.columns["probability"], content.forced)
        return join([nothing, tag("p", _others(content), " ", caveat)])
    items = [tag("li", _driver(driver, content)) for driver in drivers[:_MOST_DRIVERS]]
    rest = len(drivers) - _MOST_DRIVERS
    unselected = [driver.names for driver in drivers if len(driver.names) > 1]
    return join(
        [
            lead(content.target, content.columns["probability"], content.forced, unselected),
            tag("ol", *items),
            *(tag("p", _stand_ins(found)) for found in content.sets[:_MOST_DRIVERS]),
            tag("p", f"{rest} smaller ones are listed below. " * (rest > 0), _together(content)),
            tag("p", _others(content)),
        ]
    )


def lead(
    target: object,
    probabilities: pd.Series,
    forced: Sequence[object],
    sets: Sequence[Sequence[object]] = (),
) -> Html:
    """The columns that the printed fit calls selected, and then the sets that have none."""
    tested = probabilities.drop(list(forced))
    selected, count = list(tested.index[tested > 0.5]), len(tested)
    asked = [" Included on request, and not tested: ", names(forced), "."] if forced else []
    if not (total := len(selected) + len(sets)):
        return tag("p", "No column was found to drive ", name(target), ".", *asked, class_="lead")
    found = f"{total} drivers" if total > 1 else "One driver"
    among = f" {'were' if total > 1 else 'was'} found among {count:,} column{'s' * (count > 1)}: "
    listed = [names(selected)] if selected else []
    listed += [join(["at least one of ", names(members, 5, "or")]) for members in sets[:3]]
    words = [
        f"{found} of ",
        name(target),
        among,
        join(listed, "; "),
        "; and more" * (len(sets) > 3),
    ]
    return tag("p", *words, ".", *asked, class_="lead")


def chance(column: object, probability: float, forced: Sequence[object], digits: int = 2) -> str:
    return "forced" if column in forced else f"{probability:.{digits}f}"


def trust(content: Content) -> Trust:
    failed = content.checks[~content.checks["passed"]]
    reasons = [str(advice) for advice in failed["advice"]]
    if not content.converged:
        return Trust(False, "Do not rely on this answer yet.", [content.verdict, *reasons])
    if reasons:
        return Trust(False, "This answer may be wrong: a check of the model failed.", reasons)
    reasons = ["The chains converged, and no check of the model failed."]
    if content.drivers:
        reasons.append(check_value(content, "r_squared"))
    if content.outliers is not None and len(content.outliers):
        reasons.append("Some rows look like outliers, and count for little. They are listed below.")
    return Trust(True, "The answer passed its checks.", reasons)


def check_value(content: Content, check: str) -> str:
    if pd.isna(value := content.checks.loc[check, "value"]):
        return ""
    if check != "r_squared":
        return _CHECK_VALUES.get(check, "Its value is {:.3g}.").format(value)
    whole, columns, others = content.explained
    own = f"The columns predict {max(columns, 0):.0%} of the variation in rows that are left out."
    return own + f" With {others}, the model predicts {max(whole, 0):.0%}." * bool(others)


def names(members: Sequence[object], most: int = 10, last: str = "and") -> Html:
    lengths = accumulate(len(str(member)) for member in members[:most])
    most = max(sum(length <= _LIST_LENGTH for length in lengths), 1)
    shown = [name(member) for member in members[:most]]
    if len(members) > most:
        shown.append(Html(f"{len(members) - most:,} more"))
    return join([join(shown[:-1], ", "), f" {last} ", shown[-1]]) if len(shown) > 1 else shown[0]


def label(members: Sequence[object]) -> Html:
    return join(["At least one of " * (len(members) > 1), names(members, last="or")])


def percent(share: float) -> str:
    return f"{share:.1%}" if 0.0005 <= share < 0.0195 else f"{share:.0%}"


def share_of(mean: float, lower: float, upper: float) -> str:
    return f"{percent(mean)} ({percent(lower)} to {percent(upper)})"


def _driver(driver: Driver, content: Content) -> Html:
    p = driver.probability
    sure = "almost certainly" if p >= 0.99 else "very likely" if p >= 0.9 else "probably"
    matters = f" {sure if p >= 0.7 else 'more likely than not'} matters (probability {p:.2f})"
    return join(
        [
            tag("strong", label(driver.names)),
            " was included on request" if driver.names[0] in content.forced else matters,
            f", and accounts for {percent(driver.share[0])} of what the columns explain.",
            " These columns stand in for each other." * (len(driver.names) > 1),
            _effect(driver.effect, content.response),
            _prior(content.priors, driver.names),
        ]
    )


def wavers(probabilities: pd.Series) -> bool:
    """Whether one prior selects a column and another does not."""
    return bool(probabilities.min() <= 0.5 < probabilities.max())


def _prior(priors: pd.DataFrame, members: Sequence[object]) -> Html:
    if len(members) > 1 or members[0] not in priors.index:
        return Html()
    if not wavers(own := priors.iloc[priors.index.get_loc(members[0])]):
        return Html()
    fallen = f": one that expects fewer drivers gives {own.min():.2f}."
    return join([" ", tag("em", "This depends on the prior"), fallen])


def _effect(effect: Effect | None, response: str) -> Html:
    if effect is None or not effect.change:
        return Html()
    shape = _SHAPES.get(effect.shape, "")
    moves = f" by {effect.size} ({effect.interval}).{shape}"
    return join([" Going from ", name(effect.change), " changes ", name(response), moves])


def _stand_ins(found: Driver) -> Html:
    either = f" stand in for each other: at least one matters (probability {found.probability:.2f})"
    share = f", and between them they account for {percent(found.share[0])}."
    return join([names(found.names), either, share])


def _together(content: Content) -> Html:
    """Where no pair is clear, it says how large one could be, and not that there is none."""
    pairs = content.pairs
    if (clear := content.clear_pairs.head(3)).empty:
        if len(content.drivers) < 2 or pairs.empty:
            return Html()
        bound = percent(max(pairs["upper"].max(), 0.001))
        return join([f"If two columns act together, their share is unlikely to exceed {bound}."])
    both = zip(clear["first"], clear["second"], clear["mean"], strict=True)
    listed = join(
        (join([name(a), " with ", name(b), f" ({percent(m)})"]) for a, b, m in both), "; "
    )
    return join(["Some act together, so that one's effect depends on the other: ", listed, "."])


def _others(content: Content) -> Html:
    probabilities: pd.Series = content.columns["probability"]
    named = {member for driver in content.drivers + content.sets for member in driver.names}
    rest = probabilities[[n not in named for n in probabilities.index]].sort_values(ascending=False)
    if rest.empty:
        return Html()
    if len(possible := rest[rest >= POSSIBLE]):
        most = f" (probability {'up to ' * (len(possible) > 1)}{rest.max():.2f})."
        return join(["Less likely, but not ruled out: ", names(list(possible.index), 5), most])
    bound = max(math.ceil(100 * rest.max()), 1) / 100
    which = "other column" if named else "column"
    return join([f"No {which} has a probability above {bound:.2f}."])
