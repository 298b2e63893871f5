"""How many loops XLA makes of whole programs. The time to compile them follows that count."""

import importlib

import hasty
import jax
import precision
import pytest
from marks import cases
from scripts import ROOT

pytestmark = [pytest.mark.cpu_compiler, pytest.mark.optimized]

# For matrices and for quaternions, about a fifth above what any supported JAX gives.
MOST = {
    "rope": (190, 190),
    "256 ropes": (190, 190),
    "arms": (62, 58),
    "attitude": (50, 68),
    "64 attitudes": (52, 70),
    "pose graph": (28, 46),
    "cloud": (8, 16),
    "curvatures": (70, 52),
    "tracker": (94, 95),
}


@pytest.mark.parametrize("name", cases(MOST, "arms cloud"))
def test_a_program_has_few_fusions(monkeypatch, name):
    monkeypatch.syspath_prepend(ROOT)
    workloads = importlib.import_module("benchmarks.workloads")
    assert MOST.keys() == workloads.PROGRAMS.keys()
    with precision.x64(False):
        for library, most in zip(workloads.OURS.values(), MOST[name], strict=True):
            f, arguments = workloads.PROGRAMS[name](library)
            program = jax.jit(f).lower(*arguments).compile(hasty.UNOPTIMIZED)
            assert 0 < program.as_text().count(" fusion(") <= most
