"""Several devices are always the CPU's, whichever device runs the other tests."""

import jax
import pytest
from jax.sharding import AxisType


def cpus(count):
    if len(found := jax.devices("cpu")) < count:
        pytest.skip(f"JAX_NUM_CPU_DEVICES is below {count}")
    return found[:count]


def cpu_mesh(count, name, kind=AxisType.Auto):
    return jax.make_mesh((count,), (name,), axis_types=(kind,), devices=cpus(count))
