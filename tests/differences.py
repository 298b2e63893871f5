"""Derivatives against finite differences."""

import hasty
import jax
import numpy as np
from reference import close


def batched(f, *modes):
    for mode in modes:
        f = mode(f)
    return jax.jit(jax.vmap(f))


def flat(arrays):
    return np.concatenate([np.ravel(x) for x in jax.tree.leaves(arrays)])


def check_other_modes(f, arguments, rng, step=1e-6):
    """The three other orders of two modes against differences, in a single compilation."""
    mix = rng.normal(size=jax.eval_shape(f, *arguments).shape)
    first, second = ([rng.normal(size=x.shape) for x in arguments] for _ in range(2))

    def forward(x):
        return jax.jvp(f, x, first)

    def reverse(x):
        return jax.grad(lambda x: (f(*x) * mix).sum())(x)

    @hasty.jit
    def probe(point):
        (value, rate), (_, bend) = jax.jvp(forward, (point,), (second,))
        over_forward = jax.grad(lambda x: (forward(x)[1] * mix).sum())(point)
        return value, rate, bend, over_forward, jax.vjp(reverse, point)[1](first)[0]

    def difference(direction, part):
        ahead, behind = (
            probe([x + side * d for x, d in zip(arguments, direction)]) for side in (step, -step)
        )
        return (ahead[part] - behind[part]) / (2 * step)

    _, rate, bend, over_forward, over_reverse = probe(list(arguments))
    close(rate, difference(first, 0), 1e-6, 1e-6)
    close(bend, difference(second, 1), 1e-6, 1e-6)
    close(flat(over_forward) @ flat(second), (bend * mix).sum(), 1e-10, 1e-10)
    close(flat(over_reverse), flat(over_forward), 1e-10, 1e-10)


def check_forward_over_reverse(f, arguments, rng, step=1e-6, jit=jax.jit):
    """A gradient and its derivative against differences, in a single compilation."""
    mix = rng.normal(size=jax.eval_shape(f, *arguments).shape)
    direction = [rng.normal(size=x.shape) for x in arguments]

    @jit
    def probe(point):
        return jax.jvp(jax.value_and_grad(lambda x: (f(*x) * mix).sum()), (point,), (direction,))

    (_, gradient), (slope, bend) = probe(list(arguments))
    ahead, behind = (
        probe([x + side * d for x, d in zip(arguments, direction)])[0] for side in (step, -step)
    )
    close(slope, (ahead[0] - behind[0]) / (2 * step), 1e-7, 1e-7)
    close(flat(gradient) @ flat(direction), slope, 1e-12, 1e-12)
    close(flat(bend), (flat(ahead[1]) - flat(behind[1])) / (2 * step), 1e-6, 1e-6)
