"""The two distributions, against the formulas that people usually compute them by."""

from collections.abc import Iterator
from functools import partial

import inputs
import jax
import jax.numpy as jnp
import numpy as np
import peers
import report
from jax import Array, lax
from jax.scipy.special import i0e
from timing import Comparison, Runner, jitted, seconds
from training import with_gradient

import rotjax
from rotjax import fisher, igso3

CHUNK = 128  # items, whose terms then stay in the cache


def bessel_integral(F: Array) -> Array:
    """log c(F) of one matrix, by the midpoint rule on 512 points."""
    s1, s2, s3 = jnp.linalg.svd(F, compute_uv=False)
    s3 *= jnp.sign(jnp.cross(F[0], F[1]) @ F[2])
    v = (jnp.arange(512, dtype=F.dtype) + 0.5) / 512
    terms = i0e((s2 - s3) * v) * i0e((s2 + s3) * (1 - v)) * jnp.exp(-2 * (s1 + s3) * v)
    return s1 + s2 + s3 + jnp.log(terms.mean())


def series(R: Array, mean: Array, sigma: Array) -> Array:
    """The log density of IGSO(3) at one rotation, to l = 1,000."""
    angle, n = peers.arccos_distance(mean, R), jnp.arange(1001, dtype=R.dtype)
    terms = (2 * n + 1) * jnp.exp(-0.5 * n * (n + 1) * sigma**2) * jnp.sin((n + 0.5) * angle)
    return jnp.log(terms.sum() / jnp.sin(angle / 2))


def faster_form(f: peers.Job, *arrays: np.ndarray) -> Runner:
    """A function of one item over a batch: whole, or in chunks."""
    forms = jax.vmap(f), lambda *x: lax.map(lambda item: f(*item), x, batch_size=CHUNK)
    return min((jitted(form, *arrays) for form in forms), key=lambda x: min(seconds(x), seconds(x)))


def compared(n: int) -> Iterator[Comparison]:
    """The inputs are those on which the peers are still right."""
    F, ones = 2 * inputs.noisy(n, "float32"), np.ones(n, "float32")
    R, mean = inputs.sets(n, 2, "float32").swapaxes(0, 1).copy()
    sigma = np.linspace(0.6, 2, n, dtype="float32")
    bessel, terms = "the Bessel integral and an SVD", "the series"
    jobs: list[tuple[str, peers.Job, str, peers.Job, tuple[np.ndarray, ...]]] = [
        ("fisher.log_normalizer", fisher.log_normalizer, bessel, bessel_integral, (F,)),
        ("igso3.log_prob", igso3.log_prob, terms, series, (R, mean, sigma)),
    ]
    for job, ours, rival, theirs, arrays in jobs:
        mine, other = jitted(ours, *arrays), faster_form(theirs, *arrays)
        peers.check_agreement(job, mine.call(), other.call())
        yield Comparison(job, mine, rival, other)
        mine = jitted(with_gradient(ours), *arrays, ones)
        other = faster_form(with_gradient(theirs), *arrays, ones)
        yield Comparison(f"{job}, with its gradient", mine, rival, other)

    key = jax.random.key(0)
    uniform = jitted(partial(rotjax.random, shape=n, dtype="float32"), key)
    yield Comparison("fisher.sample", jitted(fisher.sample, key, F), "random", uniform)
    yield Comparison("igso3.sample", jitted(igso3.sample, key, mean, sigma), "random", uniform)


def run(n: int, rounds: int) -> str:
    return report.comparisons(f"Distributions, {n // 4:,} in float32", compared(n // 4), rounds)
