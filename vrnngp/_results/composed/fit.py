"""The `Fit` of a composed outcome. A method that has no meaning for the whole names the parts."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from functools import wraps
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from vrnngp._data.composition import Composition, Parts
from vrnngp._data.encoding import Encoding
from vrnngp._data.given.source import Source
from vrnngp._model.solvers.base import Described
from vrnngp._results import display, prediction
from vrnngp._results.composed.forecasts import FORECASTS, Classes, TwoPart
from vrnngp._results.composed.response import TwoPartFindings
from vrnngp._results.findings import Whole
from vrnngp._results.fit import Fit
from vrnngp._results.methods.answers import fraction
from vrnngp._results.prediction import RowOptions
from vrnngp._results.predictive.forecast import Forecast
from vrnngp._results.report import page
from vrnngp._results.specs.spec import Responses
from vrnngp._saving import composed, storage
from vrnngp._support import writing
from vrnngp._support.messages import Action, Setting

_INHERITED = (  # which need only the probabilities, the parts or a forecast
    *("selected", "select", "sensitivity", "plot_inclusion"),
    *("predict", "predict_proba", "predict_std", "predict_interval", "predict_draws"),
    *("probability_within", "recommend", "window", "plot_window"),
)
_OF_THE_MEAN = (  # which classes lack
    *("importance", "interactions", "effect", "contrast", "mixture_effects", "contributions"),
    *("plot_effect", "plot_surface", "plot_contributions", "plot_mixture_effects"),
)


class ComposedFit(Fit):
    """The `Fit` of ``outcome="multiclass"`` or ``"two_part"``, made of the fits in `parts`.

    A column drives the target if it drives any part. Given the data the parts are independent.
    """

    __module__ = "vrnngp"
    _made: Parts

    def __init__(self, made: Composition, parts: Sequence[Fit]) -> None:
        self._composition, self._parts = made, dict(zip(made.names, parts, strict=True))
        self._made, self.interrupted = made, any(part.interrupted for part in parts)
        self._response: TwoPartFindings | None = None

    @property
    def parts(self) -> dict[str, Fit]:
        return dict(self._parts)

    @property
    def inclusion_probabilities(self) -> pd.Series:
        return self._any(self._each(lambda part: part.inclusion_probabilities))

    @property
    def inclusion_errors(self) -> pd.Series:
        """A part's error counts as far as no other part has the column."""
        out = 1 - self._each(lambda part: part.inclusion_probabilities)
        errors = self._each(lambda part: part.inclusion_errors)
        terms = [errors[name] * out.drop(columns=name).prod(axis=1) for name in self._parts]
        return np.sqrt(sum(term**2 for term in terms)).rename("mcse")

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """The whole's probability and its error, any mean's effect, then each part's own."""
        table = pd.concat([self.inclusion_probabilities, self.inclusion_errors], axis=1)
        table["selected"] = table["probability"] > 0.5
        if self._has_mean:
            table = table.join(self._findings.effect_table(fraction("level", level)))
        own = (
            part.summary(level)
            .filter(regex=r"^(probability|effect\w*|shape)$")
            .add_suffix(f"[{name}]")
            for name, part in self._parts.items()
        )
        return pd.concat([table, *own], axis=1)

    def group_probabilities(self, groups: Mapping[Any, Any] | None = None) -> pd.Series:
        return self._any(self._each(lambda part: part.group_probabilities(groups)))

    @property
    def converged(self) -> bool:
        return all(part.converged for part in self._parts.values())

    @property
    def verdict(self) -> str:
        verdicts = {name: part.verdict for name, part in self._parts.items()}
        if self.converged and len(set(verdicts.values())) == 1:
            return self._first.verdict
        outcome = "The chains converged." if self.converged else "The chains have not converged."
        return " ".join([outcome, *(f"Part {name!r}: {text}" for name, text in verdicts.items())])

    def diagnostics(self) -> pd.DataFrame:
        each = [leaf.diagnostics() for leaf in self._leaves]
        return pd.concat(each, keys=self._made.names, names=["part"])

    def checks(self) -> pd.DataFrame:
        each = [leaf.checks() for leaf in self._leaves]
        return pd.concat(each, keys=self._made.names, names=["part"])

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for part in self._parts.values() for note in part.notes))

    @property
    def outlier_probabilities(self) -> pd.Series:
        """Only an amount can be an outlier."""
        found, last = self._first.outlier_probabilities, [*self._parts.values()][-1]
        places = self._first._run.table.rows.searchsorted(last._run.table.rows)
        found.iloc[places] = last.outlier_probabilities.to_numpy()
        return found

    @property
    def classes(self) -> tuple[Any, ...] | None:
        return self._composition.classes or None

    def log_predictive_density(self, X_new: Any, y_new: Any, **options: Any) -> np.ndarray:
        """A zero and a class have a log probability, and an amount a log density."""
        y = Source.of(X_new, self._encoding.na_values).target(y_new)
        effort = options.pop("num_draws", None), options.pop("num_neighbors", None)
        return self._distribution(X_new, cast(RowOptions, options), *effort).log_density(y)

    @property
    def num_rows(self) -> int:
        return self._first.num_rows

    @property
    def num_draws(self) -> int:
        """In each chain of the part that has the fewest."""
        return min(part.num_draws for part in self._parts.values())

    @property
    def solver(self) -> Described:
        """That of the first part, which has all the rows."""
        return self._first.solver

    @property
    def settings(self) -> dict[str, Any]:
        """The defaults that go by the number of rows are the first part's."""
        settings, last = self._first.settings, [*self._parts.values()][-1].settings
        settings |= {name: last[name] for name in last if name.startswith(("noise", "target_"))}
        if settings["expected_size"] is not None:
            settings["expected_size"] *= len(self._parts)
        return settings | {"outcome": self._composition.outcome}

    def report(self, path: str | os.PathLike) -> None:
        page.write(self._whole, path)

    def extend(
        self, num_samples: int, *, progress: bool = True, executor: Executor | None = None
    ) -> Self:
        """Add ``num_samples`` draws to each chain of every part, and return this fit."""
        for part in self._parts.values():
            part.extend(num_samples, progress=progress, executor=executor)
            self.interrupted = part.interrupted
            if self.interrupted:
                break
        return self

    def save(self, path: str | os.PathLike) -> None:
        """Write one file with all the parts, for `vrnngp.load`. It contains the table."""
        writing.check_writable(path)
        writing.write(path, self._to_bytes())

    def __getstate__(self) -> dict[str, Any]:
        return {"saved": self._to_bytes(), "interrupted": self.interrupted}

    def __setstate__(self, state: dict[str, Any]) -> None:
        made, runs = composed.from_record(storage.from_bytes(state["saved"], "The pickle"))
        type(self).__init__(self, made, list(map(Fit, runs)))
        self.interrupted = state["interrupted"]

    def __repr__(self) -> str:
        return display.as_text(self._whole)

    def _repr_html_(self) -> str:
        return display.as_html(self._whole)

    @property
    def _first(self) -> Fit:
        return next(iter(self._parts.values()))

    @property
    def _has_mean(self) -> bool:
        return self._composition.outcome == "two_part"

    @property
    def _kind(self) -> str:
        return str(Setting("outcome", self._composition.outcome))

    @property
    def _leaves(self) -> list[Fit]:
        return [leaf for part in self._parts.values() for leaf in part._leaves]

    @property
    def _responses(self) -> Responses:
        name = str(self._encoding.target.name)
        return Responses({name: self._findings if self._has_mean else None})

    @property
    def _findings(self) -> TwoPartFindings:  # type: ignore[override]
        """Of the mean response, and made anew once a part has been extended."""
        whether, amount = (part._findings for part in self._parts.values())
        known = self._response
        if not (known and known.whether is whether and known.amount is amount):
            self._response = known = TwoPartFindings(whether, amount)
        return known

    @property
    def _encoding(self) -> Encoding:
        """The parts differ in nothing but the target."""
        return self._first._encoding

    @property
    def _whole(self) -> Whole:
        findings = {name: part._findings for name, part in self._parts.items()}
        name, outcome = self._encoding.target.name, self._composition.outcome
        return Whole(name, outcome, self.inclusion_probabilities, findings)

    def _to_bytes(self) -> bytes:
        return composed.to_bytes(self._made, [leaf._run for leaf in self._leaves])

    def _announce(self, prefix: str = "") -> None:
        for name, part in self._parts.items():
            part._announce(f"{prefix}Part {name!r}: ")

    def _any(self, probabilities: pd.DataFrame) -> pd.Series:
        return (1 - (1 - probabilities).prod(axis=1)).rename("probability")

    def _each(self, ask: Callable[[Fit], pd.Series]) -> pd.DataFrame:
        return pd.concat({name: ask(part) for name, part in self._parts.items()}, axis=1)

    def _mean_response(self) -> TwoPartFindings:
        """For a goal that is no spec."""
        if not self._has_mean:
            raise _left_to_parts(self, "recommend", False)
        return self._findings

    def _distribution(self, X_new: Any, rows: RowOptions, *effort: int | None) -> Classes | TwoPart:
        findings = [part._findings for part in self._parts.values()]
        new = prediction.read(findings[0], X_new, rows, findings)
        parts = [Forecast(own, new, *effort) for own in findings]
        return FORECASTS[self._composition.outcome](self._composition, parts, new.usable)


def leave_to_parts(kind: type[ComposedFit], *names: str) -> None:
    """Make these members of `Fit` raise an error that names the parts."""
    for name in names:
        setattr(kind, name, _only_of_parts(name, getattr(Fit, name)))


def _only_of_parts(name: str, member: Any) -> Any:
    is_property = isinstance(member, property)

    @wraps(member.fget if is_property else member)
    def method(self: ComposedFit, *arguments: Any, **keywords: Any) -> Any:
        if name in _OF_THE_MEAN and self._has_mean:
            return member(self, *arguments, **keywords)
        raise _left_to_parts(self, name, is_property)

    return property(method) if is_property else method


def _left_to_parts(fit: ComposedFit, name: str, is_property: bool) -> Exception:
    call = name if is_property else f"{name}(...)"
    calls = [str(Action("ask a part", (part, call))) for part in fit.parts]
    return (AttributeError if is_property else ValueError)(
        f"With {fit._kind}, {name} belongs to each part. "
        f"Use {' or '.join(calls[:3])}{', and so on' * (len(calls) > 3)}."
    )


_OWN = *vars(ComposedFit), *_INHERITED
leave_to_parts(ComposedFit, *(n for n in dir(Fit) if not n.startswith("_") and n not in _OWN))
