"""The rules on types and bad input, over every public function."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference as ref
from catalog import ENTRIES, TESTED_APART, TRAILING, N
from reference import close

import rotjax
from rotjax import quat, rigid

every = pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.name)
BATCH = (12,)


def test_the_catalog_is_complete_and_everything_is_documented():
    modules = {"": rotjax, "quat.": quat, "rigid.": rigid}
    public = {
        prefix + name: function
        for prefix, module in modules.items()
        for name in module.__all__
        if inspect.isfunction(function := getattr(module, name))
    }
    assert set(public) == {entry.name.split("[")[0] for entry in ENTRIES} | TESTED_APART
    assert [name for name, function in public.items() if "(..." not in function.__doc__] == [
        "random"
    ]


def spoilers(kind):
    """Ways to ruin one item."""

    def setting(value, index):
        def spoil(x):
            x.flat[index] = value
            return x

        return spoil

    ways = [setting(np.nan, 0), setting(np.inf, -1), setting(-np.inf, 0)]
    return ways + {
        "rotation": [
            np.negative,
            lambda R: 1.2 * R,
            np.zeros_like,
            lambda R: R * [1.3, 1 / 1.3, 1],
        ],
        "pose": [
            lambda T: T * [-1, 1, 1, 1],
            lambda T: T * [1.2, 1.2, 1.2, 1],
            setting(np.nan, 3),
            setting(1, 12),
        ],
        "quaternion": [np.zeros_like],
        "weight": [np.negative],
    }.get(kind, [])


@every
def test_one_bad_item_gives_nan_and_never_touches_its_neighbours(rng, entry):
    arguments = [x.astype(np.float32) for x in entry.arguments(rng, BATCH)]
    clean = np.asarray(entry.call(*arguments))
    assert clean.dtype == np.float32
    assert np.isfinite(clean).all()
    for position, kind in enumerate(entry.kinds):
        for spoil in spoilers(kind.removesuffix("s")):
            given = [x.copy() for x in arguments]
            index = (7, 0) if kind.endswith("s") else (7,)
            given[position][index] = spoil(np.array(given[position][index]))
            found = np.asarray(entry.call(*given))
            np.testing.assert_array_equal(np.delete(found, 7, 0), np.delete(clean, 7, 0))
            if entry.local:
                spoiled = np.isnan(found[7])
                assert spoiled.any()
                assert not spoiled.all()
                close(np.abs(found[7][~spoiled]), np.abs(clean[7][~spoiled]), 0)
            elif entry.checks:
                assert np.isnan(found[7]).all()


@every
def test_types_and_batch_shapes(rng, entry):
    """Tracing is enough here, which keeps it quick."""
    arguments = entry.arguments(rng, BATCH)

    def traced(*given):
        return jax.eval_shape(lambda: entry.call(*given))

    item = traced(*arguments).shape[1:]
    for given, expected in [
        (np.float64, np.float64),
        (int, np.float64),
        (jnp.float16, np.float32),
        (jnp.bfloat16, np.float32),
    ]:
        assert traced(*(x.astype(given) for x in arguments)).dtype == expected
    first, *rest = arguments
    assert traced(first.astype(np.float32), *(x.tolist() for x in rest)).dtype == np.float32
    assert traced(*(x.tolist() for x in arguments)).shape == BATCH + item
    assert traced(np.stack([first, first]), *(x[:1] for x in rest)).shape == (2, *BATCH, *item)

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


@every
def test_empty_batches_run(rng, entry):
    assert entry.call(*(x[:0] for x in entry.arguments(rng, BATCH))).shape[0] == 0


@pytest.mark.parametrize("half", [jnp.float16, jnp.bfloat16])
def test_half_precision_is_computed_in_float32(rng, half):
    R, w = ref.cloud(rng, 2000, 4).astype(half), rng.normal(size=(100, 3)).astype(half)
    close(rotjax.exp(w), ref.exp(w), 1e-6)
    close(rotjax.projected_mean(R), ref.projected_mean(R), 2e-6)


def test_integers_and_lists_work_without_x64():
    quarter = [[0, -1, 0], [1, 0, 0], [0, 0, 1]]
    with jax.enable_x64(False):
        found = rotjax.karcher_mean([quarter, np.eye(3, dtype=int)], [1, 1], where=[1, 1])
        assert found.dtype == np.float32
    close(found, ref.about_z(np.pi / 4), 1e-6)


def test_rounded_matrices_give_the_nearest_rotations_answer(rng):
    noise = 0.01 * rng.choice([-1, 1], (50_000, 3, 3))
    exact = ref.uniform(rng, 50_000)
    for R in (exact + noise, exact * 1.01, exact * 0.99, exact + 0.01 * np.sign(exact)):
        assert ref.angle_between(ref.exp(rotjax.log(R)), ref.project(R)).max() < 1e-3


def test_no_matrix_with_a_singular_value_far_from_one_is_accepted(rng):
    values = 1 + rng.choice([0.05, 0.3, 2], (50_000, 1)) * rng.uniform(-1, 1, (50_000, 3))
    accepted = np.isfinite(rotjax.log(ref.uniform(rng, 50_000) * values[:, None])).all(1)
    assert 0.03 < np.abs(np.abs(values[accepted]) - 1).max() < 0.06


R3, W3 = np.stack([np.eye(3)] * 4), np.ones(4)
MISUSES = {
    "`axis`": lambda: rotjax.karcher_mean(R3, axis=1),
    "`axis` must be an integer": lambda: rotjax.karcher_mean(R3, axis=None),
    "batch axis": lambda: rotjax.projected_mean(np.eye(3)),
    "not be empty": lambda: rotjax.projected_mean(R3[:0]),
    "`weights`": lambda: rotjax.projected_mean(R3, W3[:3]),
    "`where` must be boolean": lambda: rotjax.projected_mean(R3, where=W3),
    "`method`.*'svd'": lambda: rotjax.project(R3, method="qr"),
    "`method`.*'newton'": lambda: rotjax.karcher_mean(R3, method="adam"),
    "`method`.*'median'": lambda: rotjax.smooth(R3, [1], method="mean"),
    "`method`.*3D": lambda: rigid.mean(R3, method="karcher"),
    "`metric`": lambda: rotjax.distance(R3, R3, metric="angle"),
    "`invariance`": lambda: rigid.distance(R3, R3, invariance="both"),
    "`starts`": lambda: rotjax.karcher_mean(R3, starts=0),
    "`tol`": lambda: rotjax.karcher_mean(R3, tol=-1),
    "`max_iter`": lambda: rotjax.geodesic_median(R3, max_iter=2.5),
    "`init`": lambda: rotjax.karcher_mean(R3, init=R3),
    "`k`": lambda: rotjax.roots(R3, 0),
    "`kernel`": lambda: rotjax.smooth(R3, [1, 1]),
    "`segment_ids` must be integers": lambda: rotjax.segment_mean(R3, W3, 2),
    "`segment_ids` must have shape": lambda: rotjax.segment_mean(R3, [0, 1], 2),
    "`num_segments`": lambda: rotjax.segment_mean(R3, [0] * 4, -1),
    "`seq`.*'xYz'": lambda: rotjax.from_euler("xYz", [0, 0, 0]),
    "`seq`.*'xxy'": lambda: rotjax.to_euler("xxy", R3),
    "`times`": lambda: rotjax.interpolate([0, 1], R3, 0.5),
    "`dtype`": lambda: rotjax.random(jax.random.key(0), dtype=int),
    "`w` must be a regular array": lambda: rotjax.exp([[1, 2, 3], [1]]),
    "`R` must be an array": lambda: rotjax.log(None),
    "equally many": lambda: rotjax.align_vectors(np.ones((4, 3)), np.ones((1, 3))),
    "`a` must be a set": lambda: rotjax.pairwise_distance(np.eye(3), R3),
}


@pytest.mark.parametrize("message", MISUSES)
def test_misuse_is_named(message):
    with pytest.raises((ValueError, TypeError), match=message):
        MISUSES[message]()
