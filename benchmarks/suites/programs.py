"""Compile and run whole programs, written with rotjax, with jaxlie and in plain JAX."""

from functools import partial
from types import SimpleNamespace
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ..harness import Jobs, Row, Runner, compare, jitted, optional
from ..workloads import OURS, PROGRAMS, Library, error, take

GROUPS = list(OURS)
MAPS = "exp", "log", "compose", "inverse", "apply"


def rodrigues(w: Array) -> Array:
    angle = jnp.sqrt((w * w).sum(-1) + 1e-12)[..., None, None]
    skew = jnp.cross(jnp.eye(3, dtype=w.dtype), w[..., None, :])
    across = 0.5 * (jnp.sin(angle / 2) / (angle / 2)) ** 2
    return jnp.eye(3, dtype=w.dtype) + jnp.sin(angle) / angle * skew + across * (skew @ skew)


def plain_log(R: Array) -> Array:
    """It fails near a half turn, which no program meets."""
    skew = R - R.mT
    axis = jnp.stack([skew[..., 2, 1], skew[..., 0, 2], skew[..., 1, 0]], -1)
    length = jnp.sqrt((axis * axis).sum(-1) + 1e-12)
    return axis * (jnp.arctan2(length, jnp.trace(R, 0, -2, -1) - 1) / length)[..., None]


def library_of(*maps: Any) -> Library:
    """The library with a Karcher mean: a plain descent from the first sample, with no checks."""

    def mean(samples: Any, weights: Array) -> Any:
        def descend(state: tuple[Any, Array]) -> tuple[Any, Array]:
            pull = jnp.average(error(library, state[0], samples), 0, weights)
            return library.compose(state[0], library.exp(pull)), (pull * pull).sum()

        first = take(samples, 0), jnp.ones((), weights.dtype)
        return lax.while_loop(lambda state: state[1] > 1e-12, descend, first)[0]

    library = SimpleNamespace(**dict(zip(MAPS, maps)), karcher_mean=mean)
    return library


def compiled(program: str, library: Library) -> Runner:
    f, arguments = PROGRAMS[program](library)
    return jitted(f, *arguments)


def measure(program: str, library: Library) -> Row:
    apply = jnp.vectorize(jnp.dot, signature="(n,n),(n)->(n)")
    maps = {"plain JAX": (rodrigues, plain_log, jnp.matmul, jnp.matrix_transpose, apply)}
    if jaxlie := optional("jaxlie"):
        SO3 = jaxlie.SO3
        maps["jaxlie"] = SO3.exp, SO3.log, SO3.multiply, SO3.inverse, SO3.apply
    others = {name: partial(compiled, program, library_of(*x)) for name, x in maps.items()}
    return compare(compiled(program, library), others, tolerance=1e-3)


def jobs() -> Jobs:
    for program in PROGRAMS:
        for kind, library in OURS.items():
            yield f"{program}, {kind}", partial(measure, program, library)
