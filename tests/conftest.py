import gc
import os
import zlib
from contextlib import nullcontext
from pathlib import Path

import accelerator
import hasty
import jax
import numpy as np
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
# Workers and their subprocesses share one GPU, of which each would claim three quarters.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
jax.config.update("jax_enable_x64", True)
if "JAX_NUM_CPU_DEVICES" not in os.environ:
    jax.config.update("jax_num_cpu_devices", 4)
if jax.config.jax_platforms and "cpu" not in jax.config.jax_platforms:
    jax.config.update("jax_platforms", f"{jax.config.jax_platforms},cpu")

# What `-m device` selects, by the start of a test's id: the first things to run on a new device.
ON_A_NEW_DEVICE = (
    "tests/alignment/test_alignment.py",
    "tests/core/test_host_arrays.py",
    "tests/graph/test_graph.py",
    "tests/maps/",
    "tests/means/test_engine.py",
    "tests/means/test_mean_derivatives.py",
    "tests/means/test_means.py",
    "tests/means/test_medians.py",
    "tests/means/test_real_data.py",
    "tests/project/test_examples.py",
    "tests/sequences/test_interpolation.py",
    "tests/tables/test_calls.py::test_one_bad_item",
    "tests/tables/test_derivatives.py",
    "tests/tables/test_hard_inputs.py",
    "tests/tables/test_subnormals.py",
)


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


def pytest_report_header():
    return f"JAX {jax.__version__} on {jax.devices()[0].device_kind}"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(ON_A_NEW_DEVICE) and not item.get_closest_marker("cpu_compiler"):
            item.add_marker("device")


@pytest.fixture(autouse=True)
def _on_the_cpu_if_marked(request):
    is_marked = request.node.get_closest_marker("cpu_compiler")
    with jax.default_device("cpu") if is_marked else nullcontext():
        yield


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
