"""The methods of `Fit` that explain its answer."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name, locate
from vrnngp._data.encoding import Rows
from vrnngp._results.base import Results, share
from vrnngp._results.explain import scenarios, sets
from vrnngp._results.explain.functions import Functions, summarize
from vrnngp._results.report import content, page
from vrnngp._saving.storage import check_writable

if TYPE_CHECKING:
    from vrnngp._results.fit import Fit

_SUMMARY = ["mean", "lower", "upper"]
_MOST_NAMES = 10  # in a printed line


class Explanations(Results):
    """Intervals are central credible intervals of probability ``level``."""

    def importance(self, level: float = 0.9) -> pd.DataFrame:
        """Each column's share in the variance of the mean response, interactions included.

        This is the total Sobol index when the columns vary independently, each over its values in
        the table. It is 0 in a draw that leaves the column out. Returns the columns mean, lower
        and upper, in input order.
        """
        encoding, level = self._encoding, share("level", level)
        values = np.zeros((len(encoding.names), 3))
        values[encoding.candidates] = summarize(self._functions.shares[0], level).T
        return pd.DataFrame(values, pd.Index(encoding.names, name="variable"), _SUMMARY)

    def interactions(self, level: float = 0.9) -> pd.DataFrame:
        """The share of that variance which needs both columns of a pair, the largest first.

        Returns the columns first, second, mean, lower and upper. A pair that is not listed was
        active together in none of the draws used, and has the share 0.
        """
        level, (totals, pairs) = share("level", level), self._functions.shares
        table = pd.DataFrame([self._named(pair) for pair in pairs], columns=["first", "second"])
        values = np.reshape(list(pairs.values()), (len(pairs), len(totals)))
        table[_SUMMARY] = summarize(values.T, level).T
        return table.sort_values("mean", ascending=False, kind="stable", ignore_index=True)

    def credible_sets(self, level: float = 0.9) -> pd.DataFrame:
        """Small sets of similar columns, of which at least one is a driver.

        Returns the columns ``columns``, a tuple of names, and ``probability``, which is at least
        ``level``. No column is in two sets, and a sure driver is a set by itself.
        """
        found = sets.credible_sets(
            self._run.table, self._run.draws["active"], share("level", level)
        )
        return pd.DataFrame(
            {
                "columns": pd.Series([self._named(s.members) for s in found], dtype=object),
                "probability": np.array([s.probability for s in found]),
            }
        )

    def group_probabilities(self, groups: Mapping[Any, Any]) -> pd.Series:
        """For each ``{name: columns}``, the probability that any of the columns is a driver."""
        if not isinstance(groups, Mapping):
            raise ValueError(
                "groups must map a name to its columns, such as {'oven': ['zone 1', 'zone 2']}, "
                f"not be a {type(groups).__name__}."
            )
        encoding, probabilities = self._encoding, []
        for name, columns in groups.items():
            single = isinstance(columns, str) or not isinstance(columns, Iterable)
            positions = locate([columns] if single else columns, encoding.names, f"Group {name!r}")
            members = np.isin(encoding.candidates, positions)
            probabilities.append(self._run.draws["active"][..., members].any(-1).mean())
        index = pd.Index(list(groups), name="group", tupleize_cols=False)
        return pd.Series(probabilities, index, float, "probability")

    def contrast(
        self,
        a: Mapping[Name, Any],
        b: Mapping[Name, Any],
        *,
        level: float = 0.9,
        minus: tuple[Mapping[Name, Any], Mapping[Name, Any]] | None = None,
    ) -> pd.Series:
        """The change in the mean response from the values in ``a`` to those in ``b``.

        A column that a mapping does not name keeps each row's own value, and the change is
        averaged over the table's rows. Returns mean, lower and upper.

        Args:
            a: Columns and their values, as a dict or a Series.
            b: The same, after the change.
            level: The probability of the interval.
            minus: A second pair ``(a, b)``, whose contrast is subtracted draw by draw.
        """
        given, level = {"a": a, "b": b}, share("level", level)
        if minus is not None:
            if not isinstance(minus, tuple | list) or len(minus) != 2:
                raise ValueError("minus must be a pair (a, b) of mappings of columns to values.")
            given |= {"minus[0]": minus[0], "minus[1]": minus[1]}
        read = [scenarios.read(self._encoding, v, name) for name, v in given.items()]
        averages = self._functions.averages(read)
        changes = averages[:, 1::2] - averages[:, ::2]
        change = changes[:, 0] - changes[:, 1:].sum(1)
        return pd.Series(summarize(change, level), _SUMMARY, name="contrast")

    def report(self, path: str | os.PathLike) -> None:
        """Write the answer, its checks and its charts as one HTML file that needs no other.

        The charts show the drivers' and the target's values in up to 300 rows of the table.
        """
        check_writable(path)
        text = page.render(content.gather(cast("Fit", self)))
        Path(path).expanduser().write_text(text, encoding="utf-8")

    def _averaged(self, rows: Rows, names: Iterable[Name], level: float) -> np.ndarray:
        """Mean, lower and upper of the table's average response, with ``names`` as in each row."""
        grid, level = scenarios.fixing(self._encoding, rows, names), share("level", level)
        return summarize(self._functions.curves(grid), level)

    def _shared_evidence(self) -> list[tuple[tuple[Name, ...], float]]:
        found = sets.shared_evidence(self._run.table, self._run.draws["active"])
        return [(self._named(s.members), s.probability) for s in found]

    def _set_lines(self) -> list[str]:
        """Such as "one of x2, x4: 1.00", for columns that share their probability."""
        lines = []
        for names, probability in self._shared_evidence():
            rest = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
            shown = ", ".join(map(str, names[:_MOST_NAMES]))
            lines.append(f"one of {shown}{rest}: {probability:.2f}")
        return lines

    @property
    def _functions(self) -> Functions:
        return self._once(Functions)

    def _named(self, variables: Iterable[int]) -> tuple[Name, ...]:
        encoding = self._encoding
        return tuple(encoding.names[encoding.candidates[j]] for j in variables)
