import os
from pathlib import Path

# Set before JAX loads. Workers and child processes then share what any of them compiled.
os.environ.setdefault(
    "JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "jax")
)
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.3")
os.environ.setdefault("MPLBACKEND", "Agg")

import jax
import pytest

import vrnngp
from tests import samples


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def fit():
    """Shared, so tests must not extend it."""
    return vrnngp.fit(*samples.small(), progress=False)


@pytest.fixture(scope="session")
def mixed_fit():
    with pytest.warns(vrnngp.DataWarning, match="Constant"):
        return vrnngp.fit(*samples.mixed(), progress=False)


@pytest.fixture(scope="session")
def paper_fit():
    return vrnngp.fit(*samples.small(), **samples.PAPER)


@pytest.fixture(scope="session")
def nngp_fit():
    return vrnngp.fit(*samples.small(), **samples.NNGP)
