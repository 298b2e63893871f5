"""A GPU keeps the subnormal numbers that a CPU flushes to 0. They must not spoil a gradient."""

import ctypes
import platform

import hasty
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from catalog import ENTRIES
from marks import cases

NAMES = """project from_quat from_6d quat.normalize quat.inverse quat.distance quat.projected_mean
projected_mean karcher_mean align_vectors rigid.align_points"""


def stop_flushing(x):
    """XLA turns flushing on for each call, so this clears its bits in x86's MXCSR from inside."""
    libm, environment = ctypes.CDLL("libm.so.6"), (ctypes.c_uint32 * 8)()
    libm.fegetenv(environment)
    environment[7] &= ~0x8040
    libm.fesetenv(environment)
    return x


def keeping_subnormals(f):
    if jax.default_backend() != "cpu":
        return jax.jit(f)
    if (platform.machine(), platform.libc_ver()[0]) != ("x86_64", "glibc"):
        pytest.skip("this CPU cannot be made to keep subnormal numbers")
    if jax.__version_info__ < (0, 10):
        pytest.skip("this JAX may lack the option `xla_cpu_ftz`")

    def program(one, arguments):
        one = jax.pure_callback(stop_flushing, one, one)
        return f([one * x for x in arguments])

    jitted = jax.jit(program, compiler_options=hasty.OPTIONS | {"xla_cpu_ftz": False})
    return lambda arguments: jitted(np.float32(1), arguments)


@pytest.mark.parametrize(
    "entry", cases([x for x in ENTRIES if x.name in NAMES.split()], "from_quat")
)
def test_gradients_stay_finite(rng, entry):
    def loss(arguments):
        return jnp.nansum(entry.call(*arguments))

    program = keeping_subnormals(lambda x: ([3 * y for y in x], jax.grad(loss)(x)))
    arguments = [x.astype(np.float32) for x in entry.arguments(rng, (2,))]
    for k in (k for k, kind in enumerate(entry.kinds) if kind != "rotations"):
        faint = (1e-40 * arguments[k].astype(float)).astype(np.float32)
        tripled, gradients = program([*arguments[:k], faint, *arguments[k + 1 :]])
        if not np.asarray(tripled[k]).any():
            pytest.skip("they were flushed, as by another thread than the one that was changed")
        assert all(np.isfinite(np.asarray(x)).all() for x in gradients)
