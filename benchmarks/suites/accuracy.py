"""The worst errors of rotjax and the JAX peers against mpmath, in units of eps."""

from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import mpmath
import numpy as np

import rotjax

from .. import peers
from ..harness import Function, Jobs, Row


def rotation_vectors() -> np.ndarray:
    """From 0 to π − 1e-5, dense at both ends, and exact in float32."""
    ends = 10.0 ** np.linspace(-5, -0.5, 60)
    tiny = [0, *10.0 ** np.arange(-30, -5)]
    angles = np.concatenate([tiny, ends, np.linspace(0.3, 2.8, 100), np.pi - ends])
    axes = np.random.default_rng(0).normal(size=(len(angles), 3))
    return (axes * (angles / np.linalg.norm(axes, axis=1))[:, None]).astype(np.float32)


def exact(w: np.ndarray, order: int) -> np.ndarray:
    """exp, or its derivative of the given order by central differences."""
    if order:
        steps = mpmath.mpf("1e-15") * np.eye(3, dtype=object)
        slopes = [exact(w + step, order - 1) - exact(w - step, order - 1) for step in steps]
        return np.stack(slopes, -1) / (2 * steps[0, 0])
    x, y, z = w
    skew, angle = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]), mpmath.norm(list(w))
    bend = skew @ skew * (mpmath.sinc(angle / 2) ** 2 / 2)
    return np.eye(3, dtype=object) + skew * mpmath.sinc(angle) + bend


@cache
def truths() -> list[np.ndarray]:
    """exp, its Jacobian and its Hessian."""
    points = np.vectorize(mpmath.mpf, [object])(rotation_vectors().astype(float))
    with mpmath.workdps(60):
        return [np.array([exact(w, order) for w in points], float) for order in range(3)]


def errors(library: peers.Library, dtype: str) -> Row:
    w, truth = rotation_vectors().astype(dtype), truths()

    def worst(f: Function, x: np.ndarray, expected: Any, unit: Any = 1.0) -> float:
        found = np.asarray(jax.jit(jax.vmap(f))(x.astype(dtype)), float)
        gaps = np.abs(found - expected).reshape(len(w), -1).max(1)
        return float((gaps / unit).max() / np.finfo(dtype).eps)

    exp, log, distance = library["exp"], library["log"], library["distance"]
    angles = np.linalg.norm(w.astype(float), axis=1)
    return {
        "exp": worst(exp, w, truth[0]),
        "log, over the angle": worst(log, truth[0], w, np.where(angles > 0, angles, 1)),
        "distance": worst(partial(distance, jnp.eye(3, dtype=dtype)), truth[0], angles),
        "Jacobian of exp": worst(jax.jacrev(exp), w, truth[1]),
        "Hessian of exp": worst(jax.hessian(exp), w, truth[2]),
        "Jacobian of log(exp(w))": worst(jax.jacrev(lambda w: log(exp(w))), w, np.eye(3)),
    }


def jobs() -> Jobs:
    libraries = {"rotjax": vars(rotjax), "jaxlie": peers.in_jaxlie(), "jax.scipy": peers.JAX_SCIPY}
    for name, library in (libraries | {"SciPy jitted": peers.SCIPY}).items():
        for dtype in ("float32", "float64") if library else ():
            yield f"{name}, {dtype}", partial(errors, library, dtype)
