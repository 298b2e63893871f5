"""Measurements with covariances, beside the Gauss-Newton loop that a user would write."""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

import rotjax

from .. import inputs
from ..harness import Jobs, Row, compare, jitted

GROUPS = ["rotations", "poses"]
CAMERAS = 8


def gauss_newton(group: Any, x: Array, covariance: Array) -> tuple[Array, Array]:
    """From the first measurement until the steps are rounding errors, with no checks."""
    information = jnp.linalg.inv(covariance)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        h = group.log(group.compose(group.inverse(state[0])[..., None, :, :], x))
        J = group.left_jacobian_inverse(h)
        pull = J.mT @ information
        hessian = (pull @ J).sum(-3)
        move = jnp.linalg.solve(hessian, (pull @ h[..., None]).sum(-3))[..., 0]
        return group.compose(state[0], group.exp(move)), hessian, jnp.abs(move).max()

    first = x[..., 0, :, :], information[..., 0, :, :], jnp.ones((), x.dtype)
    mean, hessian, _ = lax.while_loop(lambda state: state[2] > 1e-5, step, first)
    return mean, jnp.linalg.inv(hessian)


def measurements(group: Any, batch: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Each is good to 0.01, and to 0.1 along an axis of its own."""
    size = 3 if group is rotjax else 6
    axes = np.linalg.qr(inputs.normal(*batch, CAMERAS, size, size))[0]
    roots = axes * np.array([0.1, *[0.01] * (size - 1)], axes.dtype)
    noise = (roots @ inputs.normal(*batch, CAMERAS, size, 1, seed=1))[..., 0]
    truth = group.exp(inputs.normal(*batch, 1, size, seed=2))
    return np.asarray(group.compose(truth, group.exp(noise))), roots @ roots.mT


def measure(group: Any, batch: tuple[int, ...]) -> Row:
    arrays = measurements(group, batch)
    ours = jitted(lambda x, covariance: group.fuse(x, covariance=covariance), *arrays)
    loop = partial(jitted, partial(gauss_newton, group), *arrays)
    return compare(ours, {"Gauss-Newton": loop}, view=lambda fused: np.asarray(fused[0]))


def jobs() -> Jobs:
    for kind, group in zip(GROUPS, (rotjax, rotjax.rigid)):
        for name, batch in (("one set", ()), ("4096 sets", (4096,))):
            yield f"{kind}, {name} of {CAMERAS}", partial(measure, group, batch)
