"""What a kernel promises, on small formulas and against plain JAX."""

import itertools
import re
import subprocess
import sys
from functools import partial

import hasty
import jax
import jax.numpy as jnp
import numpy as np
import precision
import pytest
import reference as ref
from catalog import ENTRIES
from devices import cpu_mesh
from differences import flat
from jax.sharding import AxisType
from jax.sharding import PartitionSpec as P
from marks import cases
from reference import close

import rotjax
from rotjax._src.xla import barrier, kernel
from rotjax._src.xla.formulas import without_dead_code


@kernel("(2),()->(3)")
def unguarded(v, s):
    return (jnp.sqrt(v[0]) * s, v[1] / v[0], jnp.ones((), s.dtype)), v[0] > 0


def plain(v, s):
    entries = jnp.sqrt(v[..., 0]) * s, v[..., 1] / v[..., 0], 1
    return jnp.stack(jnp.broadcast_arrays(*entries), -1)


MODES = {"f": jax.jacfwd, "r": jax.jacrev}
ORDERS = ["".join(x) for n in (1, 2) for x in itertools.product(MODES, repeat=n)] + ["rfr"]


@pytest.mark.parametrize("order", ORDERS)
def test_derivatives_with_shared_operands_and_bad_items(rng, order):
    """The formula has no guard, and still a bad item adds nothing to what it shares."""
    v, s = rng.uniform(1, 2, (2, 1, 2)), rng.normal(size=(1, 3))
    bad = np.array([[[-1.0, 1]], [[0, 3]], [[0, 0]]])

    def derivative(f, extra):
        def g(x):
            v, s = x[:4].reshape(2, 1, 2), x[None, 4:]
            return (f(jnp.concatenate([v, extra * x[0]]), s) ** 2).sum((0, 1))

        for mode in order:
            g = MODES[mode](g)
        return jax.jit(g)(np.concatenate([v.ravel(), s.ravel()]))

    def masked(v, s):
        found = unguarded(v, s)
        return jnp.where(jnp.isnan(found), 0, found)

    close(derivative(masked, bad), derivative(plain, bad[:0]), 1e-12)
    assert np.isnan(unguarded(bad, s)).all()


@pytest.mark.parametrize(
    "shapes",
    [
        ((1, 1), (3, 2**16 + 7)),
        pytest.param(((1501, 1), (1, 1499)), marks=pytest.mark.exhaustive),
        pytest.param(((1, 1), (1, 2**21 + 3)), marks=pytest.mark.exhaustive),
    ],
)
def test_the_gradient_and_the_hessian_in_an_operand_that_very_many_share(rng, shapes):
    """A CPU folds such sums, and takes the largest in blocks, of which the last overlaps."""
    v, s = rng.uniform(1, 2, (*shapes[0], 2)), rng.normal(size=shapes[1])

    def derivatives(f, v, s):
        gradient = jax.grad(lambda x: (f(*x) ** 2).sum())
        return gradient((v, s)), jax.vjp(gradient, (v, s))[1]((v, s))

    found, expected = (hasty.jit(partial(derivatives, f))(v, s) for f in (unguarded, plain))
    jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-10), found, expected)


@pytest.mark.cpu_compiler
def test_a_table_of_pairs_is_not_stored_for_its_gradient():
    shapes = (4096, 1, 3, 3), (4096, 3), (4096, 4096, 3)
    R, v, weights = (jax.ShapeDtypeStruct(x, "float32") for x in shapes)
    gradient = jax.jit(lambda R, v, c: jax.vjp(rotjax.apply, R, v)[1](c))
    memory = gradient.lower(R, v, weights).compile().memory_analysis()
    assert memory.temp_size_in_bytes < weights.size


def test_a_shortcut_serves_first_derivatives_only():
    def slope(factor):
        return lambda _, primals, tangents: (factor * primals[0] ** 2 * tangents[0], True)

    @kernel("()->()", rule=slope(3), shortcut=slope(5))
    def cube(x):
        return x**3, True

    x = jnp.array(2.0)
    assert jax.grad(cube)(x) == jax.jacfwd(cube)(x) == 20
    for outer, inner in itertools.product(MODES.values(), repeat=2):
        assert outer(inner(cube))(x) == 12


@pytest.mark.parametrize("axes", [(0, 0), (1, None), (None, 0)])
def test_vmap_along_any_axis(rng, axes):
    v, s = rng.uniform(1, 2, (3, 3, 2)), rng.normal(size=(3, 3))
    v, s = (x[0] if axis is None else x for x, axis in zip((v, s), axes))
    close(jax.vmap(unguarded, axes)(v, s), jax.vmap(plain, axes)(v, s), 1e-15)


def test_a_map_runs_with_jit_disabled_and_trips_no_check_for_nan(rng):
    w = rng.normal(size=(2, 3)) / 3
    with jax.disable_jit(), jax.debug_nans():
        close(jax.grad(lambda w: (rotjax.log(rotjax.exp(w)) ** 2).sum())(w), 2 * w, 1e-14)


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", [AxisType.Explicit, AxisType.Auto, "shard_map"])
def test_a_shared_operand_gets_its_gradient_from_all_devices(rng, kind):
    def loss(w, v):
        turned = jax.checkpoint(rotjax.apply)(rotjax.compose(rotjax.exp(w), rotjax.exp(v)), v)
        return (turned * v[:, ::-1]).sum()[None]

    w, v = rng.normal(size=3), rng.normal(size=(8, 3))
    expected = jax.jit(jax.grad(lambda w: loss(w, v).sum()))(w)
    manual = kind == "shard_map"
    with jax.set_mesh(cpu_mesh(4, "x", AxisType.Auto if manual else kind)):
        f = jax.shard_map(loss, in_specs=(P(), P("x")), out_specs=P("x")) if manual else loss
        sharded = jax.device_put(v, P("x"))
        program = jax.jit(jax.grad(lambda *x: f(*x).sum())).lower(w, sharded).compile()
        close(program(w, sharded), expected, 1e-13)
    assert "all-gather" not in program.as_text()


@pytest.mark.parametrize(
    "entry", cases([x for x in ENTRIES if x.kinds in [("vector",), ("six",)]], "exp quat.exp")
)
def test_a_bad_items_value_has_no_tangent_beside_a_gradient(rng, entry):
    def loss(x):
        return jnp.nansum(value := entry.call(x)), value

    (x,) = entry.arguments(rng, (2,))
    x[0, 0] = np.nan
    _, tangents = jax.jit(lambda x: jax.jvp(jax.grad(loss, has_aux=True), (x,), (x,)))(x)
    assert not any(np.any(found[0]) for found in tangents)


@pytest.mark.cpu_compiler
@pytest.mark.parametrize("is_read", [False, True])
def test_an_operand_is_computed_only_if_the_kernel_reads_it(is_read):
    @kernel("(2),()->(2)")
    def swapped(v, s):
        return (v[1], v[0] * s if is_read else v[0]), v[0] > 0

    f = jax.jit(lambda v, s: swapped(v, jnp.tanh(s)))
    program = f.lower(np.ones((2**12, 2)), np.ones(2**12)).compile().as_text()
    assert (" tanh(" in program) == is_read


def test_dead_code_is_pruned_before_it_is_lowered():
    def both(x):
        return jnp.sin(x), jnp.tanh(x)

    for f in (without_dead_code(lambda x: both(x)[:1]), without_dead_code(both, 0)):
        assert [x.primitive.name for x in jax.make_jaxpr(f)(1.0).eqns] == ["sin"]


def fuses_across(boundary, shape=None):
    """Whether one fusion holds the product before the boundary and the difference after it."""
    x, f = np.float32([0.25, 0.75]), jax.jit(lambda x: boundary(x * x) - x)
    if shape is not None:
        kind = jax.ShapeDtypeStruct(jax.export.symbolic_shape(shape), x.dtype)
        f = jax.jit(jax.export.export(f)(kind).call)
    program = f.lower(x).compile()
    assert program(x).tolist() == [-0.1875, -0.1875]
    fusions = re.findall(r"^%fused.*?^\}", program.as_text(), re.M | re.S)
    return any(" multiply(" in text and " subtract(" in text for text in fusions)


@pytest.mark.cpu_compiler
@pytest.mark.parametrize("exported_shape", [None, "2", "n"])
def test_the_compiler_keeps_a_barrier_and_the_call_of_a_kernel(exported_shape):
    """Some versions keep an optimisation barrier by itself. A kernel has only the attribute."""
    assert fuses_across(lambda x: x, exported_shape)
    assert not fuses_across(barrier, exported_shape)
    assert not fuses_across(kernel("()->()")(lambda x: (jnp.abs(x), x > 0)), exported_shape)


@pytest.mark.exhaustive
def test_an_exported_gradient_runs_without_rotjax(rng, tmp_path):
    def loss(w):
        return (rotjax.log(rotjax.karcher_mean(rotjax.compose(rotjax.exp(w), rotjax.exp(w))))).sum()

    w = 0.1 * rng.normal(size=(4, 3)).astype(np.float32)
    gradient = jax.jit(jax.grad(loss))
    (tmp_path / "program").write_bytes(jax.export.export(gradient)(w).serialize())
    np.save(tmp_path / "w.npy", w)
    code = (
        "import sys; sys.modules['rotjax'] = None; import jax.export, numpy as np; "
        "program = jax.export.deserialize(open('program', 'rb').read()); "
        "np.save('found.npy', program.call(np.load('w.npy')))"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True, timeout=120)
    close(np.load(tmp_path / "found.npy"), gradient(w), 8 * ref.eps(np.float32))


@pytest.mark.parametrize(
    "entry",
    [x for x in ENTRIES if re.search("^(rigid.)?(compose|apply)|rigid.(inv|from)", x.name)],
    ids=lambda entry: entry.name,
)
def test_products_and_their_gradients_on_either_platform(rng, entry):
    """A CPU and an accelerator take different formulas, and CI runs this as both."""
    expected = {
        "compose": jnp.matmul,
        "apply": lambda R, v: R @ v,
        "rigid.compose": jnp.matmul,
        "rigid.apply": lambda T, v: T[:3, :3] @ v + T[:3, 3],
        "rigid.inverse": lambda T: (
            jnp.eye(4).at[:3].set(T[:3, :3].T @ jnp.c_[jnp.eye(3), -T[:3, 3]])
        ),
        "rigid.from_parts": lambda R, t: jnp.eye(4).at[:3].set(jnp.c_[R, t]),
    }[entry.name]
    arguments = entry.arguments(rng, ())
    found, wanted = (
        jax.jit(jax.value_and_grad(lambda x, f=f: jnp.sin(f(*x)).sum()))(arguments)
        for f in (entry.call, expected)
    )
    close(flat(found), flat(wanted), 1e-14)


@pytest.mark.parametrize("size", [2**10, 2**15 + 2])
def test_exp_of_long_and_bad_vectors_in_few_and_in_many(rng, dtype, size):
    """A CPU takes the root in one way for few items, and in another for many."""
    w = (8 * rng.normal(size=(size, 3))).astype(dtype)
    w[0, 0], w[1, 1] = np.inf, np.nan
    found = np.asarray(rotjax.exp(w))
    assert np.isnan(found[:2]).all()
    error = np.abs(found[2:] - ref.exp(w[2:].astype(float))).max((1, 2))
    assert (error <= 4 * ref.eps(dtype) * (1 + np.linalg.norm(w[2:], axis=1))).all()


@pytest.mark.skipif(not hasattr(jax, "enable_x64"), reason="it has another name in JAX 0.7")
def test_64_bits_for_a_moment_inside_a_jitted_function():
    def round_trip_error(w):
        with jax.enable_x64(True):
            wide = w.astype("float64")
            return (1e9 * (rotjax.log(rotjax.exp(wide)) - wide) + wide).astype("float32")

    w = np.float32([0.3, -1.2, 0.5])
    with precision.x64(False):
        value, slopes = jax.jit(lambda w: (round_trip_error(w), jax.jacrev(round_trip_error)(w)))(w)
    close(value, w, 1e-5)
    close(slopes, np.eye(3), 1e-5)


@pytest.mark.skipif(not hasattr(jax, "enable_x64"), reason="it has another name in JAX 0.7")
@pytest.mark.parametrize(
    "entry",
    cases([x for x in ENTRIES if re.search(r"^(logm|projected_mean|.*align_p)", x.name)], ""),
)
def test_64_bits_for_a_moment_are_lowered_for_every_platform(rng, entry):
    def widened(*arguments):
        with jax.enable_x64(True):
            return entry.call(*(x.astype("float64") for x in arguments)).astype("float32")

    with precision.x64(False):
        traced = jax.jit(widened).trace(*map(np.float32, entry.arguments(rng, (2,))))
        for platform in ("cpu", "cuda"):
            assert "f64" in traced.lower(lowering_platforms=(platform,)).as_text()
