"""All that a new kind of noise term needs: which tables have it, and what it reads of rows."""

from vrnngp._model.noise import Term
from vrnngp._plan.noise_sources import NoiseSource


class Heat(NoiseSource):
    """Further noise in the rows whose first adjuster is above its mean."""

    def terms(self, table):
        return [Term("heat")] * (table.adjust.shape[1] > 0)

    def known(self, rows, fitted):
        return {"heat": (rows.adjust[:, :1] > 0).sum(1)}
