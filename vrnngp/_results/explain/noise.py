"""Taking some of the rows."""

from vrnngp._data.encoding import Rows

take = Rows.take
