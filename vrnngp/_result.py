"""The name under which a pickle of version 0.1.0 asks for its fit. Nothing else imports this."""

import weakref
from typing import Any, Self

from vrnngp._results import fit
from vrnngp._saving import first_pickles, records


class Fit:
    """Becomes a `vrnngp.Fit`. Pickle makes it before its contents, and fills it after them."""

    _take_back: weakref.finalize

    def __new__(cls) -> Self:
        self = super().__new__(cls)
        self._take_back = weakref.finalize(self, first_pickles.lend_old_modules())
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).pop("_take_back")()
        run = records.from_record(first_pickles.record_of(state["_run"]))
        self.__class__ = fit.Fit  # type: ignore[assignment]
        fit.Fit.__init__(self, run, state["interrupted"])  # type: ignore[arg-type]
