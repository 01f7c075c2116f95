"""``python -m vrnngp``."""

import sys

from vrnngp._cli import main

sys.exit(main())
