"""The rules on types and bad input, over every public function."""

import hasty
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference as ref
from catalog import DISTINCT, ENTRIES, FUNCTIONS, QUICK, SOLVERS, TESTED_APART
from catalog.kinds import TRAILING, N, spoilers
from jax.scipy.spatial.transform import Rotation as JaxRotation
from marks import cases
from reference import close
from scipy.spatial.transform import Rotation

import rotjax

every = pytest.mark.parametrize("entry", cases(ENTRIES, QUICK))
BATCH = (12,)


def test_the_catalog_is_complete():
    on_arrays = (f for f in FUNCTIONS if not f.__module__.endswith(("optim", "plot", "io")))
    public = {f"{f.__module__}.{f.__name__}".removeprefix("rotjax.") for f in on_arrays}
    assert public == {entry.name.split("[")[0] for entry in ENTRIES} | TESTED_APART


@every
def test_types_and_batch_shapes(rng, entry):
    """Tracing is enough here, which keeps it quick."""
    arguments = entry.arguments(rng, BATCH)

    def traced(*given):
        return jax.eval_shape(lambda: entry.call(*given))

    first, *rest = arguments
    whole = traced(first.astype(int), *rest)
    assert (whole.dtype, whole.shape[:1]) == (np.float64, BATCH)
    assert traced(first.astype(jnp.bfloat16), *(x.tolist() for x in rest)).dtype == np.float32
    half = traced(np.float16([first, first]), *(np.float16(x[:1]) for x in rest))
    assert (half.dtype, half.shape) == (np.float32, (2, *whole.shape))

    with pytest.raises(TypeError, match=r"`\w+` must be .*real.*complex"):
        traced(first.astype(complex), *rest)
    for position, kind in enumerate(entry.kinds):
        if TRAILING[kind.removesuffix("s")]:
            given = list(arguments)
            given[position] = given[position][..., :-1]
            with pytest.raises(ValueError, match=r"`\w+` must have shape .* got"):
                traced(*given)
        if position > 0:
            given = list(arguments)
            given[position] = given[position][:7]
            with pytest.raises(ValueError, match="broadcast"):
                traced(*given)
    if entry.kinds[0] in ("rotation", "rotations"):
        with pytest.raises(ValueError, match=r"rotjax\.quat"):
            traced(np.ones((N, 4)), *rest)


@pytest.mark.parametrize("entry", cases(DISTINCT, "exp distance projected_mean interpolate"))
def test_empty_batches_run(rng, entry):
    assert entry.call(*(x[:0] for x in entry.arguments(rng, BATCH))).shape[0] == 0


def test_rounded_matrices_give_the_nearest_rotations_answer(rng):
    noise = 0.01 * rng.choice([-1, 1], (50_000, 3, 3))
    exact = ref.uniform(rng, 50_000)
    for R in (exact + noise, exact * 1.01, exact * 0.99, exact + 0.01 * np.sign(exact)):
        assert ref.angle_between(ref.exp(rotjax.log(R)), ref.project(R)).max() < 1e-3


def test_no_matrix_with_a_singular_value_far_from_one_is_accepted(rng):
    values = 1 + rng.choice([0.05, 0.3, 2], (50_000, 1)) * rng.uniform(-1, 1, (50_000, 3))
    accepted = np.isfinite(rotjax.log(ref.uniform(rng, 50_000) * values[:, None])).all(1)
    assert 0.03 < np.abs(np.abs(values[accepted]) - 1).max() < 0.06


# The other solvers meet the same bad items in `test_derivatives.py`.
_MODELS = "projected_mean karcher_mean segment_mean align_vectors graph.synchronize"


@pytest.mark.parametrize(
    "entry",
    cases(
        [x for x in DISTINCT if x.name not in SOLVERS or x.name in _MODELS.split()],
        "exp log distance compose quat.apply slerp",
    ),
)
def test_a_bad_item_passes_zero_to_every_argument_in_both_modes(rng, entry):
    """The loss squares the result before it masks it, so a bad item's cotangent is NaN too."""
    arguments = [x.astype(np.float32) for x in entry.arguments(rng, BATCH)]
    mix = rng.normal(size=jax.eval_shape(entry.call, *arguments).shape).astype(np.float32)

    @hasty.jit
    def gradients(arguments):
        def loss(arguments):
            squares = ((entry.call(*arguments) - mix) ** 2).reshape(*BATCH, -1)
            squares = squares if entry.local else squares.sum(1)
            return jnp.where(jnp.isfinite(squares), squares, 0).sum()

        ones = [jnp.ones_like(x) for x in arguments]
        return jax.grad(loss)(arguments), jax.jvp(entry.call, arguments, ones)[1]

    clean, _ = gradients(arguments)
    for position, kind in enumerate(entry.kinds):
        for spoil in spoilers(kind.removesuffix("s"), entry)[: None if entry.checks else 3]:
            given = [x.copy() for x in arguments]
            index = (7, 0) if kind.endswith("s") else (7,)
            given[position][index] = spoil(np.array(given[position][index]))
            found, tangent = gradients(given)
            assert np.isfinite(tangent).all()
            assert entry.local or not np.any(tangent[7])
            for gradient, expected in zip(found, clean):
                close(np.delete(gradient, 7, 0), np.delete(expected, 7, 0), 0)
                assert np.isfinite(gradient).all()
                assert entry.local or not np.any(gradient[7])
            assert not np.any(found[position][index])


@pytest.mark.exhaustive
def test_padding_under_a_masked_loss_to_second_order():
    def loss(w, padding):
        b = jnp.stack([jnp.eye(3), padding])
        return jnp.where(np.array([True, False]), rotjax.distance(rotjax.exp(w), b), 0).sum()

    derivatives = jax.jit(lambda *x: (jax.grad(loss)(*x), jax.jacrev(jax.grad(loss))(*x)))
    for fill in (0, np.nan, np.inf):
        gradient, hessian = derivatives(np.array([0.3, 0, 0]), np.full((3, 3), fill, float))
        close(gradient, [1, 0, 0], 1e-15)
        close(hessian, np.diag([0, 1, 1]) / 0.3, 1e-13)


@pytest.mark.parametrize("half", [jnp.float16, jnp.bfloat16])
@pytest.mark.parametrize("n", [3, 5])
def test_the_default_tolerance_follows_the_type(rng, half, n):
    R = ref.uniform(rng, 5000, n=n)
    assert rotjax.is_rotation(R.astype(half)).all()
    assert rotjax.check(R.astype(half)) is None
    assert not rotjax.is_rotation((1.02 * R).astype(half)).any()


LINEAR = {"hat": 0, "vee": 0, "inverse": 0, "quat.conjugate": 0, "compose": 0, "quat.compose": 1}
LINEAR |= dict.fromkeys(["rotate", "rotate_jacobian", "rotate_hessian", "apply", "quat.apply"], 1)
LINEAR |= {"rigid.compose": 1}


@pytest.mark.parametrize("entry", [e for e in ENTRIES if e.name in LINEAR], ids=lambda e: e.name)
def test_a_linear_map_has_a_transpose(rng, entry):
    arguments, position = entry.arguments(rng, (2,)), LINEAR[entry.name]

    def linear(x):
        return entry.call(*arguments[:position], x, *arguments[position + 1 :])

    x = arguments[position]
    y = rng.normal(size=jax.eval_shape(linear, x).shape)
    image, (back,) = jax.jit(lambda x, y: (linear(x), jax.linear_transpose(linear, x)(y)))(x, y)
    close((back * x).sum(), (image * y).sum(), 1e-13)


@every
def test_another_librarys_rotation_is_named(rng, entry):
    arguments = entry.arguments(rng, BATCH)
    scipys = Rotation.random(3)
    for position in range(len(arguments)):
        for foreign in (scipys, [scipys[0]], JaxRotation(np.eye(4))):
            with pytest.raises(
                TypeError, match=r"`\w+` must be an array.*Rotation.*\.as_(matrix|quat)\(\)"
            ):
                entry.call(*arguments[:position], foreign, *arguments[position + 1 :])
