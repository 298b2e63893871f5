import gc
import os
import zlib
from pathlib import Path

import accelerator
import hasty
import jax
import numpy as np
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 4)


def pytest_addoption(parser):
    parser.addoption(
        "--as-accelerator",
        action="store_true",
        help="run a GPU's lowerings on the CPU, with its approximate division and root",
    )
    parser.addoption(
        "--hasty", action="store_true", help="compile without optimising the machine code"
    )


def pytest_configure(config):
    gc.set_threshold(50_000)  # tracing makes objects far faster than it makes garbage
    as_accelerator = config.getoption("--as-accelerator")
    options = hasty.QUICK_COMPILING if as_accelerator else {}  # neither generator is a GPU's
    flags = hasty.flags(hasty.OPTIONS if config.getoption("--hasty") else options)
    os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} {flags}".strip()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or its threads spin for the workers' cores
    if as_accelerator:
        accelerator.imitate()


@pytest.fixture
def rng(request):
    """A generator seeded by the test's name."""
    return np.random.default_rng(zlib.crc32(request.node.name.encode()))


@pytest.fixture(params=[np.float32, np.float64], ids=["float32", "float64"])
def dtype(request):
    return request.param


@pytest.fixture
def data():
    folder = os.environ.get("ROTJAX_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("ROTJAX_DATA does not name the folder of real data")
    return Path(folder).resolve()


@pytest.fixture(autouse=True, scope="module")
def _free_compiled_programs():
    # Thousands of live executables would exhaust the process's memory maps.
    gc.freeze()  # or each collection walks all that is imported
    yield
    jax.clear_caches()
    gc.unfreeze()
    gc.collect()
