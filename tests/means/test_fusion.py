"""Measurements with covariances, against general solvers, simulation and finite differences."""

import hasty
import jax
import numpy as np
import pytest
import reference as ref
from differences import check_forward_over_reverse
from reference import close
from scipy.linalg import block_diag
from scipy.optimize import least_squares
from scipy.spatial.transform import RigidTransform

import rotjax
from rotjax import Status, rigid

SETS, N = 16, 4  # the tests share the programs for this shape
ARCSECOND = np.radians(1 / 3600)
sizes = pytest.mark.parametrize("size", [3, pytest.param(6, marks=pytest.mark.exhaustive)])


def fuse(x, **options):
    return (rotjax if x.shape[-1] == 3 else rigid).fuse(x, **options, return_info=True)


def exp(h):
    return ref.exp(h) if h.shape[-1] == 3 else RigidTransform.from_exp_coords(h).as_matrix()


def log(a, b):
    x = np.linalg.solve(np.asarray(a, float), np.asarray(b, float))
    if x.shape[-1] == 3:
        return ref.log(x)
    return RigidTransform.from_matrix(ref.pose(x[..., :3, :3], x[..., :3, 3])).as_exp_coords()


def measured(rng, size, deviations=(0.02, 0.05, 0.2), shape=(SETS, N)):
    """The truth, its measurements, and their covariances, whose axes point anywhere."""
    roots = ref.uniform(rng, *shape, n=size) * np.resize(deviations, size)
    truth = exp(rng.normal(size=(*shape[:-1], size)))
    x = truth[..., None, :, :] @ exp(np.matvec(roots, rng.normal(size=(*shape, size))))
    return truth, x, roots @ roots.mT


def cost(X, x, information):
    h = log(X[..., None, :, :], x)
    return np.vecdot(h, np.matvec(information, h)).sum(-1)


def general_solver(start, x, information):
    """The minimiser near `start`, and the Jacobian of the residuals at `start`."""
    values, axes = np.linalg.eigh(information)
    roots = (axes * np.sqrt(values.clip(0))[..., None, :]).mT

    def residuals(d):
        return np.matvec(roots, log(start @ exp(d), x)).ravel()

    steps = 1e-6 * np.eye(information.shape[-1])
    d = least_squares(residuals, 0 * steps[0], "3-point", xtol=1e-14, ftol=1e-14, gtol=1e-14).x
    return start @ exp(d), np.stack([residuals(e) - residuals(-e) for e in steps], 1) / 2e-6


@sizes
def test_the_mean_and_its_covariance_are_a_general_solvers(rng, size):
    truth, x, covariance = measured(rng, size)
    information = np.linalg.inv(covariance)
    (mean, spread), info = fuse(x, information=information)
    assert (info.status == Status.OK).all()
    assert info.iterations.max() <= 4
    for k in range(3):
        close(mean[k], general_solver(truth[k], x[k], information[k])[0], 1e-8)
        J = general_solver(np.asarray(mean)[k], x[k], information[k])[1]
        close(spread[k], np.linalg.inv(J.T @ J), 1e-11)


@pytest.mark.exhaustive
@pytest.mark.parametrize("size", [3, 6])
def test_the_result_is_gtsams_for_prior_factors(rng, size):
    gtsam = pytest.importorskip("gtsam")
    kind = "Rot3" if size == 3 else "Pose3"
    _, x, covariance = measured(rng, size, (0.002, 0.005, 0.02))
    (mean, spread), _ = fuse(x, covariance=covariance)
    graph, start = gtsam.NonlinearFactorGraph(), gtsam.Values()
    for sample, noise in zip(map(getattr(gtsam, kind), x[0]), covariance[0]):
        model = gtsam.noiseModel.Gaussian.Covariance(noise)
        graph.add(getattr(gtsam, f"PriorFactor{kind}")(0, sample, model))
    start.insert(0, sample)
    options = gtsam.GaussNewtonParams()
    options.setRelativeErrorTol(1e-14)
    options.setAbsoluteErrorTol(1e-14)
    found = gtsam.GaussNewtonOptimizer(graph, start, options).optimize()
    close(mean[0], getattr(found, f"at{kind}")(0).matrix(), 1e-9)
    close(spread[0], gtsam.Marginals(graph, found).marginalCovariance(0), 1e-13)


@pytest.mark.exhaustive
@pytest.mark.parametrize("size", [3, 6])
def test_the_covariance_is_calibrated_in_float32_at_any_scale(rng, size):
    """So large a batch finishes its few wide sets apart, which must not change them."""
    count = 8192
    for deviations in ((5 * ARCSECOND, 5 * ARCSECOND, 50 * ARCSECOND), (0.01, 0.03, 0.1)):
        truth, x, covariance = measured(rng, size, deviations, (count, N))
        x[:SETS] = measured(rng, size, (0.3, 0.5, 0.7))[1]
        x, covariance = np.float32(x), np.float32(covariance)
        (mean, spread), info = fuse(x, covariance=covariance)
        h, spread = log(mean, truth)[SETS:], np.float64(spread)[SETS:]
        squares = np.vecdot(h, np.linalg.solve(spread, h[..., None])[..., 0])
        close(squares.mean(), size, 4 * np.sqrt(2 * size / count))
        assert not info.status[SETS:].any()
        close(mean[:SETS], fuse(x[:SETS], covariance=covariance[:SETS])[0].mean, 1e-4)


def test_three_star_trackers(rng):
    covariance = np.array([np.diag(np.roll([5, 5, 50], k) * ARCSECOND) ** 2 for k in range(N)])
    information = np.linalg.inv(covariance) * (np.arange(N) < 3)[:, None, None]
    x = measured(rng, 3, ARCSECOND)[1]
    (_, spread), info = fuse(x, information=np.tile(information, (SETS, 1, 1, 1)))
    close(np.sqrt(np.trace(spread, axis1=1, axis2=2)) / ARCSECOND, 6.109, 1e-3)
    assert info.unique.all()


@pytest.mark.exhaustive
def test_the_unit_of_length_and_a_far_origin_change_nothing(rng):
    _, T, covariance = measured(rng, 6, (0.001, 0.003, 0.01))
    T[..., :3, 3] = np.round(T[..., :3, 3] * 1024) / 1024  # which float32 holds out to 8 km
    expected = fuse(T, covariance=covariance)[0]
    for unit, origin in ((1e3, 0), (1e-3, 0), (1e6, 0), (1, 8000)):
        moved = ref.pose(T[..., :3, :3], unit * T[..., :3, 3] + origin)
        units = np.outer(*[np.repeat([1, unit], 3)] * 2)
        (mean, spread), info = fuse(np.float32(moved), covariance=np.float32(covariance * units))
        assert not info.status.any()
        close(mean[:, :3, :3], expected.mean[:, :3, :3], 1e-6)
        close(mean[:, :3, 3] / unit, expected.mean[:, :3, 3] + origin, 1e-6, 2e-7)
        close(spread / units, expected.covariance, 1e-9)


@sizes
@pytest.mark.parametrize("stored", [np.float64, np.float32])
def test_an_unobserved_axis_leaves_a_minimiser_and_no_covariance(rng, size, stored):
    """Gravity with any heading. What float32 rounds above 0 is some information in float64."""
    truth, up = exp(rng.normal(size=(SETS, 1, size))), stored(ref.axes(rng, SETS, 1))
    up[0], up[1] = [0, 0, 1], [np.cos(1e-4), np.sin(1e-4), 0]
    h, information = np.zeros((SETS, N, size)), np.tile(np.eye(size), (SETS, N, 1, 1))
    h[..., :3] = rng.uniform(-2, 2, (SETS, N, 1)) * up
    information[..., :3, :3] -= up[..., None] * up[..., None, :]
    (mean, spread), info = fuse(truth @ exp(h), information=information)
    close(np.matvec(mean[:, :3, :3], up[:, 0]), np.matvec(truth[..., :3, :3], up)[:, 0], 1e-5)
    assert not info.status.any()
    assert not info.unique.any()
    variances = np.trace(spread, axis1=1, axis2=2)
    assert (np.isnan(variances) | (variances > 1e5) & (stored is np.float32)).all()


def test_singular_matrices_that_together_observe_every_axis(rng):
    truth, R, _ = measured(rng, 3)
    seen = ref.axes(rng, SETS, N)
    information = np.eye(3) - seen[..., None] * seen[..., None, :]
    R = R @ ref.exp(rng.uniform(-2, 2, (SETS, N, 1)) * seen)
    (mean, spread), _ = fuse(R, information=information)
    close(mean[0], general_solver(truth[0], R[0], information[0])[0], 1e-7)
    assert np.isfinite(spread).all()


@pytest.mark.exhaustive
def test_a_diagonal_may_span_more_than_the_digits_of_float32():
    R, variances = (
        np.float32(ref.about_z([0.2, 1])),
        np.float32([[1e-10, 1e-10, x] for x in (1, 3)]),
    )
    for name, x in (("covariance", variances), ("information", 1 / variances)):
        (mean, spread), _ = fuse(R, **{name: x[..., None] * np.eye(3, dtype="float32")})
        close(mean, ref.about_z(0.4), 1e-6)
        close(spread[2, 2], 0.75, 1e-6)


@sizes
def test_wide_sets_get_their_least_cost_and_no_saddle(rng, size):
    _, x, covariance = measured(rng, size, (0.3, 1, 2))
    information = np.linalg.inv(covariance)
    # Symmetric sets, whose centres are stationary. With no translation the cost has no jumps.
    x[0], x[1] = (exp(np.outer(a, np.eye(size)[2])) for a in ([0, 0, 2.9, -2.9], [0, np.pi] * 2))
    x[2] = exp(np.outer([1, 1, -1, -1], np.eye(size)[0]))
    information[:2], information[2] = np.eye(size), np.diag([1, 1e-3, 1e-3, 1, 1, 1][:size])
    if size == 6:
        x[..., :3, 3], information[..., :3, 3:], information[..., 3:, :3] = 0, 0, 0
    (mean, _), info = fuse(x, information=information)
    assert not info.status.any()
    assert not info.unique[:2].any()
    near, far = 1e-3 * rng.normal(size=(50, 1, size)), 1.5 * rng.normal(size=(500, 1, size))
    others = np.asarray(mean) @ exp(np.concatenate([near, far * (np.arange(size) < 3)]))
    assert (cost(others, x, information) > cost(np.asarray(mean), x, information)).all()


@sizes
def test_bad_matrices_spoil_their_set_and_rounded_ones_do_not(rng, size):
    _, x, covariance = measured(rng, size)
    information = np.linalg.inv(covariance)
    clean = fuse(x, information=information)[0]
    information[0, 0, 0, 1] += 0.1 * np.trace(information[0, 0])
    information[1, 1] = np.eye(size) + 1.01 * (np.eye(size, k=1) + np.eye(size, k=-1))
    information[2, 2, -1, 0], information[3, 3, 0, 0] = np.nan, np.inf
    information[4, 0], information[5] = np.diag([1e9] * (size - 1) + [-1e5]), 0
    x[6, 0] *= 2
    information[7] = np.linalg.inv(np.float32(covariance[7])) * (1 + 1e-6 * np.tri(size))
    (mean, spread), info = fuse(x, information=information)
    expected = [Status.BAD_WEIGHT] * 5 + [Status.NO_SAMPLES, Status.BAD_SAMPLE]
    assert info.status.tolist() == expected + [Status.OK] * (SETS - 7)
    assert np.isnan(mean[:7]).all()
    assert np.isnan(spread[:7]).all()
    close(mean[7:], clean.mean[7:], 1e-5)


@pytest.mark.exhaustive
def test_a_covariance_must_be_definite_and_a_negative_length_is_not_lost_beside_an_angle():
    noise = [np.eye(6), block_diag(np.ones((3, 3)), np.eye(3)), np.diag([1] * 5 + [-1e-12])]
    T = np.tile(np.eye(4), (3, 1, 1, 1))
    info = fuse(T, covariance=np.array(noise)[:, None])[1]
    assert info.status.tolist() == [Status.OK, Status.BAD_WEIGHT, Status.BAD_WEIGHT]
    information = np.diag([1e9] * 3 + [1, 1, -1])
    assert (fuse(T, information=information)[1].status == Status.BAD_WEIGHT).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize("size", [3, 6])
def test_a_mask_hides_anything_from_the_value_and_the_gradient(rng, size):
    _, x, covariance = measured(rng, size, shape=(6,))
    information = np.linalg.inv(covariance)
    expected = general_solver(x[0], x[:3], information[:3])[0]
    x[3], information[4], information[5] = np.nan, np.nan, 1e307 * np.eye(size)
    x[5, :3, 3:] = 1e308

    def loss(x, information):
        (mean, spread), _ = fuse(x, information=information, where=np.arange(6) < 3)
        return mean.sum() + spread.sum(), mean

    gradients, mean = hasty.jit(jax.grad(loss, (0, 1), has_aux=True))(x, information)
    close(mean, expected, 1e-8)
    for gradient in gradients:
        assert np.isfinite(gradient).all()
        assert gradient[:3].any()
        assert not gradient[3:].any()


@pytest.mark.exhaustive
def test_shared_covariances_with_other_axes_and_masks(rng):
    _, R, covariance = measured(rng, 3, shape=(N, N))
    where = np.array([True, True, False, True])
    for shared in (covariance[0, 0], covariance[0]):
        copies = np.broadcast_to(shared, covariance.shape)
        expected = fuse(R[:, where], covariance=copies[:, where])[0]
        for x, axis in ((R, -1), (R.swapaxes(0, 1), 0)):
            found = fuse(x, covariance=shared, axis=axis, where=where)[0]
            jax.tree.map(lambda a, b: close(a, b, 1e-13), found, expected)
    one_set = fuse(R[0], covariance=covariance)[0]  # many covariances for the same samples
    close(one_set.mean[1], fuse(R[0], covariance=covariance[1])[0].mean, 1e-13)
    whole = fuse(R, covariance=np.eye(3), axis=None)[0]
    close(whole.mean, rotjax.karcher_mean(R, axis=None), 1e-12)


@pytest.mark.exhaustive
def test_second_derivatives_with_singular_and_shared_information(rng):
    _, R, _ = measured(rng, 3, shape=(2, N))

    def f(R, roots):
        return sum(rotjax.fuse(R, information=roots @ roots.mT))

    check_forward_over_reverse(f, [R, rng.normal(size=(N, 3, 2))], rng, jit=hasty.jit)


@pytest.mark.exhaustive
def test_the_observed_axes_keep_their_derivative_beside_an_unobserved_one(rng):
    up = ref.axes(rng)
    information = np.eye(3) - np.outer(up, up)

    @hasty.jit
    @jax.value_and_grad
    def tilt(w):
        return rotjax.apply(rotjax.fuse(rotjax.exp(w), information=information).mean, up)[0]

    for spread in (0, 0.1):
        w, direction = spread * rng.normal(size=(N, 3)), rng.normal(size=(N, 3))
        ahead, behind = (tilt(w + step * direction)[0] for step in (1e-6, -1e-6))
        close((tilt(w)[1] * direction).sum(), (ahead - behind) / 2e-6, 1e-7)


@pytest.mark.parametrize(
    ("error", "message", "options"),
    [
        (TypeError, "exactly one", {}),
        (TypeError, "exactly one", {"covariance": np.eye(3), "information": np.eye(3)}),
        (ValueError, r"`covariance` must have shape \(\.\.\., 3, 3\)", {"covariance": np.ones(3)}),
        (ValueError, "broadcast.*`information`", {"information": np.ones((3, 3, 3))}),
    ],
)
def test_wrong_arguments_are_named(error, message, options):
    with pytest.raises(error, match=message):
        rotjax.fuse(ref.about_z([0, 1]), **options)


@pytest.mark.exhaustive
def test_information_near_the_limits_of_float32_gives_the_mean_or_none(rng):
    R, roots = ref.exp(0.3 + 1e-3 * rng.normal(size=(4, 3))), rng.normal(size=(4, 3, 3))
    sizes = 10.0 ** np.arange(-36, 37, 3)
    information = sizes[:, None, None, None] * (roots @ roots.mT + np.eye(3))
    (mean, _), info = rotjax.fuse(R.astype("f4"), information=information, return_info=True)
    usable = (sizes > 2e-31) & (sizes < 2e29)
    assert (info.status == np.where(usable, Status.OK, Status.BAD_WEIGHT)).all()
    close(mean[usable], np.broadcast_to(mean[12], mean[usable].shape), 1e-6)
