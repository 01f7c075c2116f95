"""All that a new kind of term needs: its tables, which by default make one term."""

import numpy as np

from vrnngp._model.terms.makers import Maker


class Notch(Maker):
    """A step at a variable's median, as sharp as the knots allow."""

    num_tables = 1

    def tables(self, grid, earlier):
        return np.sign(grid.ranks - grid.ranks[:, [0, -1]].mean(1, keepdims=True))[:, None]
