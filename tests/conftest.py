import os
from importlib.metadata import version
from pathlib import Path

# Set before JAX loads. Workers and child processes then share what any of them compiled.
os.environ.setdefault("VRNNGP_CACHE", str(Path(__file__).parents[1] / ".pytest_cache" / "vrnngp"))
os.environ.setdefault(
    "JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "jax")
)
os.environ.setdefault(  # as the package compiles its own programs, which halves the time
    "XLA_FLAGS",
    "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1"
    * version("jaxlib").startswith("0.10."),
)
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.3")
os.environ.setdefault("MPLBACKEND", "Agg")
# Idle BLAS threads spin, and beside a second worker they slow the Geweke tests eightfold.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

import vrnngp
from tests import samples
from vrnngp._support import device


@pytest.fixture
def x64():
    with device.x64():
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
