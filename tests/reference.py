"""Independent answers, from SciPy, NumPy and mpmath. Nothing here calls rotjax."""

import itertools

import mpmath
import numpy as np
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

mpmath.mp.dps = 60


def eps(dtype):
    return float(np.finfo(dtype).eps)


def close(actual, expected, atol, rtol=0.0):
    """Shapes must match, but for a scalar expectation, and NaN never passes."""
    actual, expected = np.asarray(actual, float), np.asarray(expected, float)
    assert expected.ndim == 0 or actual.shape == expected.shape
    np.testing.assert_allclose(actual, expected, atol=atol, rtol=rtol, equal_nan=False)


def exp(w):
    return Rotation.from_rotvec(np.array(w, float)).as_matrix()


def log(R):
    return Rotation.from_matrix(np.array(R, float)).as_rotvec()


def quat(R):
    return Rotation.from_matrix(np.array(R, float)).as_quat(canonical=True)


def from_quat(q):
    return Rotation.from_quat(np.array(q, float)).as_matrix()


def hat(w):
    return np.cross(np.eye(3), np.asarray(w, float)[..., None, :])


def about_z(angles):
    return exp(np.multiply.outer(angles, [0, 0, 1]))


def angle_between(a, b):
    return np.linalg.norm(log(np.asarray(a, float).mT @ np.asarray(b, float)), axis=-1)


def axes(rng, *shape):
    v = rng.normal(size=(*shape, 3))
    return v / np.linalg.norm(v, axis=-1, keepdims=True)


def uniform(rng, *shape, n=3):
    q, r = np.linalg.qr(rng.normal(size=(*shape, n, n)))
    q = q * np.sign(np.diagonal(r, axis1=-2, axis2=-1))[..., None, :]
    q[..., 0] *= np.linalg.det(q)[..., None].round()
    return q


def cloud(rng, *shape, spread=0.3):
    """Sets of rotations along the last batch axis, each scattered round a centre of its own."""
    return uniform(rng, *shape[:-1], 1) @ exp(spread * rng.normal(size=(*shape, 3)))


def pose(R, t):
    n = R.shape[-1]
    T = np.zeros((*np.broadcast_shapes(R.shape[:-2], t.shape[:-1]), n + 1, n + 1))
    T[..., :n, :n], T[..., :n, n], T[..., n, n] = R, t, 1
    return T


def project(M):
    u, _, vt = np.linalg.svd(np.asarray(M, float))
    u[..., -1] *= np.sign(np.linalg.det(u @ vt))[..., None]
    return u @ vt


def projected_mean(R, weights=None):
    return project(np.average(np.asarray(R, float), axis=-3, weights=weights))


def exact_projected_mean(R, weights):
    """Of one set. For widely spread samples, LAPACK's SVD can be off by tens of eps."""
    with mpmath.workdps(40):
        terms = (mpmath.matrix(x.tolist()) * float(w) for x, w in zip(R, weights))
        u, _, vt = mpmath.svd_r(sum(terms, mpmath.zeros(3)))
        return np.array((u * mpmath.diag([1, 1, mpmath.det(u * vt)]) * vt).tolist(), float)


def karcher_mean(R, weights=None):
    R = np.asarray(R, float)
    mean = projected_mean(R, weights)
    for _ in range(300):
        step = np.average(log(mean.mT[..., None, :, :] @ R), axis=-2, weights=weights)
        mean = mean @ exp(step)
        if np.abs(step).max() < 3e-15:
            break
    return mean


def least_karcher_costs(R, grid):
    """For each set, the cost that descent reaches from the best 60 rotations of a `grid`."""
    grid = quat(grid)

    def least(q):
        p = grid[np.argsort((np.arccos(np.abs(grid @ q.T).clip(0, 1)) ** 2).sum(1))[:60]]
        for _ in range(60):
            cos = p @ q.T
            half = np.arccos(np.abs(cos).clip(0, 1))
            gain = np.sign(cos) / np.sinc(half / np.pi)
            p = p + (gain @ q - (gain * cos).sum(1, keepdims=True) * p) / len(q)
            p /= np.linalg.norm(p, axis=1, keepdims=True)
        return (4 * half**2).mean(1).min()

    return np.array([least(q) for q in quat(R)])


def median_cost(center, R, weights=None, chordal=False):
    angles = angle_between(np.asarray(center)[..., None, :, :], R)
    return np.average(2 * np.sin(angles / 2) if chordal else angles, axis=-1, weights=weights)


def best_median_cost(R, weights=None, chordal=False):
    """The lower of Nelder-Mead's minimum and the cost at every sample."""
    start = projected_mean(R, weights)
    q = quat(start.T @ R)

    def cost(v):
        p = np.append(v, 1) / np.sqrt(1 + v @ v)
        chord = np.minimum(np.linalg.norm(q - p, axis=1), np.linalg.norm(q + p, axis=1))
        angles = 4 * np.arcsin(chord / 2)
        return np.average(2 * np.sin(angles / 2) if chordal else angles, weights=weights)

    simplex = np.vstack([np.zeros(3), 0.05 * np.eye(3)])
    options = {"xatol": 1e-9, "fatol": 1e-14, "maxfev": 2000, "initial_simplex": simplex}
    found = minimize(cost, np.zeros(3), method="Nelder-Mead", options=options)
    return min(found.fun, median_cost(R, R, weights, chordal).min())


def _exact_exp(w):
    t = sum(x * x for x in w)
    angle = mpmath.sqrt(t)
    a, b = mpmath.sinc(angle), mpmath.sinc(angle / 2) ** 2 / 2
    x, y, z = w
    skew = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]], object)
    return np.eye(3, dtype=int) * (1 - b * t) + skew * a + np.outer(w, w) * b


def exact_exp(w, order=0):
    """exp or a derivative of it at each row of `w`, by central differences at 60 digits."""
    h = mpmath.mpf("1e-12")

    def derivative(point, indices):
        if not indices:
            return _exact_exp(point)
        shift = np.eye(3, dtype=int)[indices[0]] * h
        ahead, behind = (derivative(point + side * shift, indices[1:]) for side in (1, -1))
        return (ahead - behind) / (2 * h)

    result = np.empty((len(w), 3, 3) + (3,) * order)
    for row, point in zip(result, w):
        point = np.array([mpmath.mpf(float(x)) for x in point], object)
        for indices in itertools.combinations_with_replacement(range(3), order):
            value = derivative(point, indices).astype(float)
            for permuted in itertools.permutations(indices):
                row[(..., *permuted)] = value
    return result


def hard_angles(count, top=np.pi):
    """From 0 and 1e-30 up to `top`, dense at both ends."""
    near = 10.0 ** np.linspace(-7, -0.5, count // 4)
    tiny = [0, 1e-30, 1e-20, 1e-15, 1e-10]
    return np.concatenate([tiny, near, np.linspace(0.3, top, count // 2), top - near])


def assert_is_mean(found, R, weights, method):
    if method == "median":
        assert median_cost(found, R, weights) <= best_median_cost(R, weights) + 1e-13
    else:
        close(
            found, {"projected": projected_mean, "karcher": karcher_mean}[method](R, weights), 1e-13
        )


def poses(rng, *shape, n=3):
    R = cloud(rng, *shape) if n == 3 and shape else uniform(rng, *shape, n=n)
    return pose(R, rng.normal(size=(*shape, n)))


def twist_matrices(twists):
    return pose(hat(twists[..., :3]), twists[..., 3:]) * [[1], [1], [1], [0]]


def read_csv(path):
    return np.char.strip(np.loadtxt(path, str, delimiter=",", skiprows=1), '"')


def cumulative_products(R):
    return np.stack(list(itertools.accumulate(np.moveaxis(R, -3, 0), np.matmul)), -3)
