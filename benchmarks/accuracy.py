"""Print the worst errors of rotjax and the JAX peers against mpmath, in units of eps."""

from collections.abc import Callable
from typing import Any

import jax
import mpmath
import numpy as np
import peers
import report

import rotjax

mpmath.mp.dps = 60
LIBRARIES: dict[str, dict[str, Any]] = {
    "rotjax": {"exp": rotjax.exp, "log": rotjax.log, "distance": rotjax.distance},
    **{name: peers.ON_JAX[name] for name in ("jaxlie", "jax.scipy", "SciPy jitted")},
}


def rotation_vectors() -> np.ndarray:
    """From 0 to π − 1e-5, dense at both ends, and exact in float32."""
    ends = 10.0 ** np.linspace(-5, -0.5, 60)
    tiny = [0, *10.0 ** np.arange(-30, -5)]
    angles = np.concatenate([tiny, ends, np.linspace(0.3, 2.8, 100), np.pi - ends])
    axes = np.random.default_rng(0).normal(size=(len(angles), 3))
    return (axes * (angles / np.linalg.norm(axes, axis=1))[:, None]).astype(np.float32)


def exact(w: np.ndarray, order: int) -> np.ndarray:
    """exp, or its derivative of the given order by central differences, at 60 digits."""
    if order:
        steps = mpmath.mpf("1e-15") * np.eye(3, dtype=object)
        slopes = [exact(w + step, order - 1) - exact(w - step, order - 1) for step in steps]
        return np.stack(slopes, -1) / (2 * steps[0, 0])
    x, y, z = w
    skew, angle = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]), mpmath.norm(list(w))
    bend = skew @ skew * (mpmath.sinc(angle / 2) ** 2 / 2)
    return np.eye(3, dtype=object) + skew * mpmath.sinc(angle) + bend


def errors(jobs: dict[str, Any], w: np.ndarray, truth: list[np.ndarray]) -> dict[str, float]:
    def worst(f: Callable[..., Any], x: np.ndarray, expected: Any, unit: Any = 1.0) -> float:
        found = np.asarray(jax.jit(jax.vmap(f))(x.astype(w.dtype)), float)
        gaps = np.abs(found - expected).reshape(len(w), -1).max(1)
        return float((gaps / unit).max() / np.finfo(w.dtype).eps)

    exp, log, distance = jobs["exp"], jobs["log"], jobs["distance"]
    angles = np.linalg.norm(w.astype(float), axis=1)
    per_angle, eye = np.where(angles > 0, angles, 1), jax.numpy.eye(3, dtype=w.dtype)
    return {
        "exp": worst(exp, w, truth[0]),
        "log, over the angle": worst(log, truth[0], w, per_angle),
        "distance": worst(lambda R: distance(eye, R), truth[0], angles),
        "Jacobian of exp": worst(jax.jacrev(exp), w, truth[1]),
        "Hessian of exp": worst(jax.hessian(exp), w, truth[2]),
        "Jacobian of log(exp(w))": worst(jax.jacrev(lambda w: log(exp(w))), w, np.eye(3)),
    }


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    w = rotation_vectors()
    report.progress("computing the reference")
    points = np.vectorize(mpmath.mpf, [object])(w.astype(float))
    truth = [np.array([exact(point, order) for point in points], float) for order in range(3)]
    rows = []
    for dtype in ("float32", "float64"):
        report.progress(f"measuring {dtype}")
        columns = [errors(jobs, w.astype(dtype), truth) for jobs in LIBRARIES.values()]
        for what in columns[0]:
            rows.append((what, dtype, *(f"{x[what]:.2g}".replace("nan", "NaN") for x in columns)))
    print(report.setting() + report.table("Worst error in eps", ["What", "Type", *LIBRARIES], rows))


if __name__ == "__main__":
    main()
