"""Jobs beyond the core, each beside the plainest fast way to do it, or beside a plain mean."""

from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import i0e
from scipy.spatial.transform import RotationSpline

import rotjax
from rotjax import fisher, igso3, rigid, symmetry

from .. import inputs, peers
from ..harness import Function, Job, Jobs, Row, Runner, compare, eager, jitted, optional, settings

CUBIC = symmetry.group("O")


def job(ours: Function, theirs: dict[str, Any], make: Function, **options: Any) -> Job:
    def measure() -> Row:
        arrays = make()
        others = {name: partial(jitted, f, *arrays) for name, f in theirs.items()}
        return compare(jitted(ours, *arrays), others, **options)

    return measure


def jacobian(name: str, n: int) -> Job:
    order = 1 if name.startswith("left") else -1

    def change(d: Array, twist: Array) -> Array:
        if name.endswith("inverse"):
            return rigid.log(rigid.compose(*(rigid.exp(d), rigid.exp(twist))[::order]))
        # Near the identity, a pose's entries are its twist.
        T = rigid.compose(*(rigid.exp(twist + d), rigid.exp(-twist))[::order])
        return jnp.stack([T[2, 1], T[0, 2], T[1, 0], *T[:3, 3]])

    automatic = jax.vmap(lambda twist: jax.jacfwd(change)(jnp.zeros_like(twist), twist))
    return job(getattr(rigid, name), {"jacfwd": automatic}, lambda: [inputs.normal(n, 6) / 4])


def plain_smooth(R: Array, kernel: Array) -> Array:
    padded = jnp.pad(R, [(len(kernel) // 2,) * 2, (0, 0), (0, 0)])
    total: Any = sum(tap * padded[k : k + len(R)] for k, tap in enumerate(kernel))
    return peers.svd_project(total)


def spline(n: int) -> Row:
    """From NumPy arrays, and with its fit to 1,000 keyframes."""
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.uniform(0.5, 1.5, 1000))
    R = np.array(rotjax.accumulate(rotjax.exp(0.3 * inputs.normal(1000, 3))))
    asked = rng.uniform(times[0], times[-1], n)
    theirs = Runner(lambda: RotationSpline(times, peers.scipy_rotation(R))(asked).as_matrix())
    return compare(eager(rotjax.spline, times, R, asked), {"SciPy": lambda: theirs})


def in_both_forms(f: Function) -> dict[str, Function]:
    """A function of one item over a batch: whole, and in chunks whose terms stay in the cache."""
    return {"vmap": jax.vmap(f), "lax.map": lambda *x: lax.map(lambda y: f(*y), x, batch_size=128)}


def bessel_integral(F: Array) -> Array:
    """log c(F) of one matrix, by the midpoint rule on 512 points."""
    s1, s2, s3 = jnp.linalg.svd(F, compute_uv=False)
    s3 *= jnp.sign(jnp.cross(F[0], F[1]) @ F[2])
    v = (jnp.arange(512, dtype=F.dtype) + 0.5) / 512
    terms = i0e((s2 - s3) * v) * i0e((s2 + s3) * (1 - v)) * jnp.exp(-2 * (s1 + s3) * v)
    return s1 + s2 + s3 + jnp.log(terms.mean())


def series(R: Array, mean: Array, sigma: Array) -> Array:
    """The log density of IGSO(3) at one rotation, to l = 1,000. It fails for a small σ."""
    angle, k = peers.arccos_distance(mean, R), jnp.arange(1001, dtype=R.dtype)
    terms = (2 * k + 1) * jnp.exp(-0.5 * k * (k + 1) * sigma**2) * jnp.sin((k + 0.5) * angle)
    return jnp.log(terms.sum() / jnp.sin(angle / 2))


def cubic_distance(n: int) -> Row:
    pair, others = inputs.rotations(2, n), {}
    if orix := optional("orix.quaternion"):
        # orix has the symmetry on the left. Making its quaternions is not timed.
        both = np.array(rotjax.to_quat(pair.mT, scalar_first=True))
        a, b = (orix.Orientation(q, orix.symmetry.O) for q in both)
        others["orix"] = partial(eager, a.angle_with, b)
    return compare(jitted(symmetry.distance, *pair, CUBIC), others)


def with_outliers(n: int) -> np.ndarray:
    R = inputs.rotations(n)
    R[::10] = inputs.rotations(len(R[::10]), noise=0.09)
    return R


def jobs() -> Jobs:
    n, m, uniform = settings.size, settings.size // 4, inputs.rotations
    key, sigma, kernel = jax.random.key(0), np.linspace(0.6, 2, m), np.hanning(33)[1:-1]
    unrolled, twists = {"unrolled": peers.product}, partial(inputs.normal, 2, n, 6)
    yield "rigid.compose", job(rigid.compose, unrolled, lambda: rigid.exp(twists()))
    scan = {"associative_scan": partial(lax.associative_scan, peers.product)}
    start = itemgetter(slice(1000))  # beyond which the plain scan drifts off the group
    yield "accumulate", job(rotjax.accumulate, scan, lambda: [uniform(n)], view=start)
    if euler := peers.in_jaxlie().get("to_euler"):
        ours = partial(rotjax.to_euler, "xyz")
        yield "to_euler", job(ours, {"jaxlie": euler}, lambda: [uniform(n)])
    for name in (x for x in rigid.__all__ if "_jacobian" in x):
        yield f"rigid.{name}, {m}", jacobian(name, m)
    smooth, plain = partial(rotjax.smooth, method="projected"), {"plain JAX": plain_smooth}
    yield f"smooth, 31 taps, {m}", job(smooth, plain, lambda: [uniform(m, noise=0.3), kernel])
    yield "spline, float64", partial(spline, n)
    forms, F = in_both_forms(bessel_integral), lambda: 2 * inputs.noisy(m)
    yield f"fisher.log_normalizer, {m}", job(fisher.log_normalizer, forms, lambda: [F()])
    forms, pairs = in_both_forms(series), partial(uniform, 2, m, noise=0.3)
    yield f"igso3.log_prob, {m}", job(igso3.log_prob, forms, lambda: [*pairs(), sigma])
    yield "symmetry.distance, cubic", partial(cubic_distance, n)

    # The rest have no peer, so a simpler job of rotjax sets the scale.
    scaled, random = partial(job, view=None), {"random": lambda key, *_: rotjax.random(key, m)}
    yield f"fisher.sample, {m}", scaled(fisher.sample, random, lambda: [key, F()])
    yield f"igso3.sample, {m}", scaled(igso3.sample, random, lambda: [key, uniform(m), sigma])
    cubic, mean = partial(symmetry.mean, group=CUBIC), {"karcher_mean": rotjax.karcher_mean}
    for noise in (0.02, 0.3):
        grains = scaled(cubic, mean, lambda noise=noise: [inputs.sets(n // 64, 64, noise)])
        yield f"symmetry.mean, cubic, {n // 64}×64, {noise} rad", grains
    median = {"geodesic_median": rotjax.geodesic_median}
    yield "robust_mean", scaled(rotjax.robust_mean, median, lambda: [with_outliers(n)])
    fixed = partial(rotjax.robust_mean, threshold=0.35)
    yield "robust_mean, with a threshold", scaled(fixed, median, lambda: [with_outliers(n)])
