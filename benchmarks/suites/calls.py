"""The limits of the device, and single calls of the core beside every library that has them."""

from functools import partial
from operator import attrgetter
from typing import Any

import jax
import numpy as np

import rotjax

from .. import inputs, peers
from ..harness import Function, Jobs, Row, compare, jitted, limit, settings, with_gradient


def bandwidth(unit: str, size: int) -> Row:
    ms = compare(limit(unit, size), {})["ms"]
    return {"ms": ms, "GB/s": size / ms / 1e6}


def value(job: str, make: Function, **options: Any) -> Row:
    arrays = make()
    ours = jitted(partial(attrgetter(job)(rotjax), **options), *arrays)
    unit = "Reads" if job.endswith(("mean", "points")) else "Copies"
    # The peers give a pose as a rotation and a translation, which are its first three rows.
    view = {"rigid.align_points": lambda T: np.dstack(T) if isinstance(T, tuple) else T[:, :3]}
    return compare(ours, peers.every(job, *arrays), unit, view.get(job, np.asarray))


def gradient(job: str, make: Function) -> Row:
    f, arrays = getattr(rotjax, job), make()
    arrays = *arrays, inputs.normal(*jax.eval_shape(f, *arrays).shape, seed=2)

    def view(result: Any) -> np.ndarray:
        """Off the group the libraries compute different things, so only the tangent part counts."""
        if arrays[0].ndim == 2:
            return result[1]
        turn = arrays[0].mT @ result[1]
        return turn - turn.mT

    others = peers.every(job, *arrays, gradient=True)
    return compare(jitted(with_gradient(f), *arrays), others, "Copies", view)


def jobs() -> Jobs:
    n = settings.size
    for size in (8, 36 * n):  # the first is the cost of any call
        yield f"plain copy, {size} bytes", partial(bandwidth, "Copies", size)
        yield f"plain sum, {size} bytes", partial(bandwidth, "Reads", size)
    maps: dict[str, Function] = {
        "exp": lambda: [inputs.normal(n, 3)],
        "log": lambda: [inputs.rotations(n)],
        "distance": lambda: inputs.rotations(2, n),
        "from_quat": lambda: [inputs.normal(n, 4)],
        "project": lambda: [inputs.noisy(n)],
        "rigid.align_points": lambda: inputs.clouds(n // 64, 64),
    }
    for dtype in ("float32", "float64"):
        for job, make in maps.items():
            yield f"{job}, {dtype}", partial(value, job, make)
        for count, size in ((n // 64, 64), (1, n * 10**6 // 2**18), (n // 4, 4)):
            case, sets = f"{count}×{size}, {dtype}", lambda x=(count, size): [inputs.sets(*x)]
            projected = partial(value, "projected_mean", sets)
            yield f"projected_mean, {case}", projected
            yield f"projected_mean, assume_valid, {case}", partial(projected, assume_valid=True)
            yield f"karcher_mean, {case}", partial(value, "karcher_mean", sets)
    # The pairs are far from a half turn apart, where the peers' gradients fail.
    pairs = partial(inputs.rotations, 2, n, noise=0.4)
    for job in ("exp", "log", "distance"):
        make = pairs if job == "distance" else maps[job]
        yield f"{job}, gradient, float32", partial(gradient, job, make)
