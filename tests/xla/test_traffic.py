"""Memory traffic on a GPU, as XLA's CUDA compiler plans it. It needs the `cuda-compiler` extra."""

import importlib

import jax
import jax.numpy as jnp
import precision
import pytest
from catalog import ENTRIES
from scripts import ROOT

import rotjax

pytestmark = pytest.mark.cuda


@pytest.fixture
def traffic(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    with precision.x64(False):
        yield importlib.import_module("benchmarks.suites.traffic")


def test_the_count_of_programs_whose_traffic_is_known(traffic):
    x = jax.ShapeDtypeStruct((2**20,), "float32")
    assert traffic.count(jnp.sin, x) == (1, 0, 1, 0, 0)
    twice = traffic.count(lambda x: jnp.cos(jax.lax.optimization_barrier(jnp.sin(x))), x)
    assert twice == (2, 0, 2, 0, 0)
    looped = traffic.count(lambda x: jax.lax.fori_loop(0, 1000, lambda _, y: jnp.sin(y), x), x)
    assert looped.step == pytest.approx(1, abs=1e-3)


MOST = {"exp": 1.6, "log": 2.0, "distance": 1.1, "project": 3.5, "projected_mean": 1.3}
MOST_WITH_GRADIENT = {"exp": 2.5, "log": 2.5, "distance": 2.2, "project": 4.0}


@pytest.mark.parametrize("job", MOST)
def test_values(traffic, job):
    found = traffic.measure(getattr(rotjax, job), job)
    assert found.once <= MOST[job]
    assert found.step == 0


@pytest.mark.parametrize("job", MOST_WITH_GRADIENT)
def test_gradients(traffic, job):
    assert traffic.measure(getattr(rotjax, job), job, gradient=True).once <= MOST_WITH_GRADIENT[job]


def test_the_karcher_mean(traffic):
    found = traffic.measure(rotjax.karcher_mean, "karcher_mean")
    assert found.once <= 2.5  # of which 0.44 is the look for samples near a half turn
    assert 0 < found.step <= 0.6


@pytest.mark.parametrize("squared", [False, True])
@pytest.mark.parametrize("size", [2**20, 2**20 + 1])
def test_a_distance_is_one_kernel_and_so_takes_one_pivot(traffic, squared, size):
    R = jax.ShapeDtypeStruct((size, 3, 3), "float32")
    assert traffic.count(lambda a, b: rotjax.distance(a, b, squared=squared), R, R).kernels == 1


@pytest.mark.parametrize(
    ("name", "most"), {"rigid.align_points": 3.5, "slerp": 2.1, "rigid.log": 1.9}.items()
)
def test_beyond_the_core(traffic, name, most):
    (entry,) = (entry for entry in ENTRIES if entry.name == name)
    assert traffic.of_entry(entry, entry.call).once <= most


@pytest.mark.parametrize(("name", "most"), [("256 ropes", 37), ("arms", 13), ("curvatures", 12)])
def test_whole_programs_launch_few_kernels(traffic, name, most):
    workloads = importlib.import_module("benchmarks.workloads")
    f, arguments = workloads.PROGRAMS[name](workloads.OURS["matrices"])
    assert 0 < traffic.count(f, *arguments).kernels <= most


def test_a_step_on_a_graph(traffic):
    """The inner loops, which are mostly the conjugate gradients, run tens of times as often."""
    found = traffic.on_a_graph()
    assert 0 < found.inner_step <= 5
    assert found.step - found.inner_step <= 13
