"""The distances, and what Huynh, Metrics for 3D Rotations, states of them."""

import jax
import numpy as np
import pytest
import reference as ref
from reference import close, eps

import rotjax
from rotjax import quat

OF_ANGLE = {
    "geodesic": lambda angle: angle,
    "chordal": lambda angle: 8**0.5 * np.sin(angle / 2),
    "spectral": lambda angle: 2 * np.sin(angle / 2),
    "quaternion": lambda angle: 2 * np.sin(angle / 4),
    "quaternion_angle": lambda angle: angle / 2,
    "quaternion_dot": lambda angle: 2 * np.sin(angle / 4) ** 2,
}
every = pytest.mark.parametrize("metric", OF_ANGLE)


def test_each_matches_its_definition(rng):
    a, b = ref.uniform(rng, 2, 100)
    p, q = ref.quat(a), ref.quat(b)
    overlap = np.abs((p * q).sum(-1))
    definitions = {
        "geodesic": ref.angle_between(a, b),
        "chordal": np.linalg.norm(np.eye(3) - a @ b.mT, axis=(1, 2)),
        "spectral": np.linalg.norm(np.eye(3) - a @ b.mT, 2, axis=(1, 2)),
        "quaternion": np.minimum(np.linalg.norm(p - q, axis=1), np.linalg.norm(p + q, axis=1)),
        "quaternion_angle": np.arccos(overlap),
        "quaternion_dot": 1 - overlap,
    }
    for metric, expected in definitions.items():
        close(rotjax.distance(a, b, metric=metric), expected, 1e-14)
        close(quat.distance(-2 * p, q, metric=metric, squared=True), expected**2, 1e-13)


@every
def test_accurate_to_a_few_eps_over_the_whole_range(rng, dtype, metric):
    angles = np.append(ref.hard_angles(200), np.pi)
    angles = angles[(angles == 0) | (angles > 1e-16)]
    u = ref.axes(rng, len(angles))
    R = ref.exact_exp(angles[:, None] * u).astype(dtype)
    q = np.c_[u * np.sin(angles / 2)[:, None], np.cos(angles / 2)].astype(dtype)
    expected = OF_ANGLE[metric](angles)
    close(quat.distance([0, 0, 0, -1], q, metric=metric), expected, 0, 6 * eps(dtype))
    # Rounding the diagonal moves a matrix off the group, which the chordal distance counts.
    off_group = eps(dtype) * (angles > 1e-9) * np.minimum(1, eps(dtype) / (angles + 1e-30))
    error = np.abs(rotjax.distance(np.eye(3, dtype=dtype), R, metric=metric) - expected)
    assert (error <= 6 * eps(dtype) * expected + off_group * (metric == "chordal")).all()


def test_ranges_and_equations_31_to_34(rng):
    a, b = ref.uniform(rng, 2, 100)
    b[0], b[1] = a[0], a[1] @ np.diag([1, -1, -1])
    phi6, phi5, spectral, phi2, phi3, phi4 = (rotjax.distance(a, b, metric=m) for m in OF_ANGLE)
    tops = (np.pi, 8**0.5, 2, 2**0.5, np.pi / 2, 1)
    for values, top in zip((phi6, phi5, spectral, phi2, phi3, phi4), tops):
        close([values.min(), values.max()], [0, top], 1e-15)
    close(phi2, np.sqrt(2 * (1 - np.cos(phi3))), 1e-14)
    close(phi4, 1 - np.cos(phi3), 1e-14)
    close(phi5, 8**0.5 * np.sin(phi3), 1e-14)
    close(phi6, 2 * phi3, 1e-14)


@every
def test_bi_invariant_and_symmetric(rng, metric):
    a, b, left, right = ref.uniform(rng, 4, 100)
    moved = rotjax.distance(left @ b @ right, left @ a @ right, metric=metric)
    close(moved, rotjax.distance(a, b, metric=metric), 1e-14)


@every
def test_the_triangle_inequality_holds_for_all_but_phi4(rng, metric):
    a, b, c = ref.uniform(rng, 3, 100)
    a[0], b[0], c[0] = ref.about_z([0, 0.1, 0.2])
    ab, bc, ac = (rotjax.distance(*pair, metric=metric) for pair in ((a, b), (b, c), (a, c)))
    assert (ac <= ab + bc + 1e-15).all() == (metric != "quaternion_dot")


def test_theorem_1_the_geodesic_distance_is_the_most_any_point_moves(rng):
    a, b = ref.uniform(rng, 2)

    def moved(p):
        return np.arccos(((p @ a.T) * (p @ b.T)).sum(-1))

    across = np.cross(ref.log(a.T @ b), [1, 2, 3])
    close(rotjax.distance(a, b), moved(across / np.linalg.norm(across)), 1e-12)
    assert 0 <= rotjax.distance(a, b) - moved(ref.axes(rng, 10_000)).max() < 1e-4


def test_theorem_3_equal_angles_are_equidistant_exactly_on_a_cone(rng):
    u, v = ref.axes(rng, 2)
    cone = ref.exp(rng.uniform(0, 6, (100, 1)) * u) @ v
    on_cone = rotjax.distance(ref.exp(0.7 * u), ref.exp(1.1 * cone))
    close(on_cone, on_cone[0], 1e-14)
    others = ref.axes(rng, 100)
    off_cone = np.asarray(rotjax.distance(ref.exp(0.7 * u), ref.exp(1.1 * others)))
    assert (np.diff(off_cone[np.argsort(others @ u)]) < 0).all()


def test_euler_distance_wraps_each_angle(rng):
    a, b = rng.uniform(-np.pi, np.pi, (2, 100, 3))
    expected = np.linalg.norm(np.minimum(np.abs(a - b), 2 * np.pi - np.abs(a - b)), axis=-1)
    close(rotjax.euler_distance(a, b + 4 * np.pi), expected, 1e-14)
    close(rotjax.euler_distance([0, 0, 0], [np.pi] * 3), np.pi * 3**0.5, 1e-15)


@every
def test_pairwise_distance(rng, metric):
    a = ref.uniform(rng, 2, 6)
    found = rotjax.pairwise_distance(a, a[0, :4], metric=metric)
    close(found, OF_ANGLE[metric](ref.angle_between(a[:, :, None], a[0, :4])), 1e-14)
    close(np.diagonal(found[0]), 0, 0)


@pytest.mark.parametrize("n", [2, 5])
def test_chordal_distance_in_n_dimensions(rng, n):
    a = ref.uniform(rng, 6, n=n)
    expected = np.linalg.norm(a[:, None] - a, axis=(2, 3))
    close(rotjax.distance(a[:, None], a, metric="chordal"), expected, 1e-14)
    close(rotjax.pairwise_distance(a, a, metric="chordal", squared=True), expected**2, 1e-13)
    close(jax.grad(lambda x: rotjax.distance(x, a[0], metric="chordal"))(a[0]), 0, 0)


@pytest.mark.cpu_compiler
@pytest.mark.parametrize(("metric", "n"), [("geodesic", 3), ("chordal", 3), ("chordal", 8)])
def test_pairwise_memory_is_of_the_order_of_the_result(metric, n):
    R = jax.ShapeDtypeStruct((2000, n, n), np.float32)
    program = jax.jit(lambda a, b: rotjax.pairwise_distance(a, b, metric=metric)).lower(R, R)
    memory = program.compile().memory_analysis()
    assert memory.temp_size_in_bytes <= 3 * memory.output_size_in_bytes


@every
def test_no_distance_passes_that_of_a_half_turn(rng, metric):
    u = np.concatenate([[[0.6, 0.8, 0]], ref.axes(rng, 2000)]).astype(np.float32)
    eye = np.eye(3, dtype=np.float32)
    R, top = 2 * u[:, None] * u[..., None] - eye, np.float32(OF_ANGLE[metric](np.pi))
    assert rotjax.angle(R).max() == np.float32(np.pi)
    for found in (
        rotjax.distance(eye, R, metric=metric),
        rotjax.pairwise_distance(eye[None], R, metric=metric),
        quat.distance([0, 0, 0, 1], np.pad(u, [(0, 0), (0, 1)]), metric=metric),
    ):
        assert found.max() <= top
        close(found, top, 0, 4 * eps(np.float32))


@pytest.mark.cpu_compiler
@every
def test_a_distance_is_one_loop_and_so_takes_one_pivot(metric):
    R = jax.ShapeDtypeStruct((2**16, 3, 3), np.float32)
    program = jax.jit(lambda a, b: rotjax.distance(a, b, metric=metric)).lower(R, R)
    assert program.compile().memory_analysis().temp_size_in_bytes < 2**16


@pytest.mark.exhaustive
@pytest.mark.parametrize("metric", ["geodesic", "quaternion", "spectral"])
def test_a_table_has_the_derivatives_of_its_distances_also_between_equal_rotations(rng, metric):
    w, shares = rng.normal(size=(3, 3)), rng.normal(size=(3, 3))

    def derivatives(table):
        def cost(w):
            R = rotjax.exp(w)
            return (shares * table(R, R, metric=metric, squared=True)).sum()

        return jax.jit(lambda w: (jax.grad(cost)(w), jax.hessian(cost)(w)))(w)

    expected = derivatives(lambda a, b, **options: rotjax.distance(a[:, None], b, **options))
    for x, y in zip(derivatives(rotjax.pairwise_distance), expected):
        close(x, y, 1e-12)
