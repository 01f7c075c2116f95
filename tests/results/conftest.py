import pytest

import vrnngp
from tests import samples


@pytest.fixture(scope="session")
def terms_fit():
    """As `fit`, whose few rows may get a remainder, but surely of terms alone."""
    return vrnngp.fit(*samples.small(), remainder=False, progress=False)


@pytest.fixture(scope="session")
def mixed_terms_fit():
    with pytest.warns(vrnngp.DataWarning, match="Constant"):
        return vrnngp.fit(*samples.mixed(), remainder=False, progress=False)
