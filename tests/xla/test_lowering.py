"""What can be checked of accelerators without one."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference as ref
from catalog import DISTINCT
from marks import cases
from precision import strict

import rotjax
from rotjax import rigid


def lowered(f, arguments, platforms=("cuda", "tpu")):
    """The text of the value and gradient, for both kinds of accelerator, from float32."""
    every = tuple(range(len(arguments)))
    program = jax.jit(jax.value_and_grad(lambda *x: (f(*x) ** 2).sum(), every))
    traced = program.trace(*(x.astype(np.float32) for x in arguments))
    with strict():
        return traced.lower(lowering_platforms=platforms).as_text()


def assert_full_precision(text):
    assert not re.search(r"xf64>|dot_general(?!.*precision = \[HIGHEST, HIGHEST\])", text)
    # A Python constant may pass as a scalar, but only to be converted.
    assert all(re.search("constant|convert|func|call", x) for x in re.findall(".*<f64>.*", text))


QUICK = "exp log compose project distance karcher_mean power_mean smooth interpolate"


@pytest.mark.parametrize(
    "entry", cases([e for e in DISTINCT if not re.search("svd|4d", e.name)], QUICK)
)
def test_3x3_functions_lower_to_plain_float32_arithmetic(rng, entry):
    text = lowered(entry.call, entry.arguments(rng, (2,)))
    assert not re.search("custom_call|callback", text)
    assert_full_precision(text)


def test_other_sizes_multiply_at_full_precision(rng):
    T = ref.pose(ref.uniform(rng, 4, n=4), rng.normal(size=(4, 4)))

    def pipeline(T):
        return rigid.compose(rigid.mean(T), T)[..., :3, :3] + rotjax.project(
            T[:, :3, :3], method="svd"
        )

    text = lowered(pipeline, [T], ("cuda",))
    assert "dot_general" in text
    assert_full_precision(text)


@pytest.mark.parametrize("entry", cases([e for e in DISTINCT if "4d" in e.name], "logm[4d]"))
def test_the_logarithm_and_its_means_multiply_at_full_precision(rng, entry):
    assert_full_precision(lowered(entry.call, entry.arguments(rng, (2,)), ("cuda",)))


@pytest.mark.cpu_compiler
def test_a_lowering_follows_the_platform_compiled_for():
    program = jax.jit(rotjax.log).trace(np.zeros((2, 3, 3), np.float32))
    for platform, has_barrier in {"cpu": False, "cuda": True, "tpu": True}.items():
        text = program.lower(lowering_platforms=(platform,)).as_text()
        assert ("optimization_barrier" in text) == has_barrier
        assert ("inlineable" in text) != has_barrier


def test_one_export_serves_several_platforms(rng):
    R = ref.cloud(rng, 2, 5)
    exported = jax.export.export(jax.jit(rotjax.karcher_mean), platforms=("cuda", "cpu"))(R)
    ref.close(exported.call(R), ref.karcher_mean(R), 1e-14)


def test_the_imitation_of_an_accelerator_is_on_only_when_asked_for(request):
    x = np.arange(1, 1000, dtype=np.float32)
    for rough, exact in ((jnp.sqrt(x), np.sqrt(x)), (7 / jnp.asarray(x), 7 / x)):
        ref.close(rough, exact, 0, 2.5 * ref.eps(np.float32))
        assert (rough != exact).any() == request.config.getoption("--as-accelerator")
