"""Derivatives against finite differences."""

import hasty
import jax
import jax.numpy as jnp
import numpy as np
from reference import close


def batched(f, *modes):
    for mode in modes:
        f = mode(f)
    return jax.jit(jax.vmap(f))


def flat(arrays):
    return np.concatenate([np.ravel(x) for x in jax.tree.leaves(arrays)])


def in_a_loop_with_a_bad_item(f, bad=None):
    """The same function, as the masked sum of a `scan` over its arguments and over bad ones.

    `bad` lists calls that give NaN. By default there is one, and all its arguments are NaN.
    """

    def looped(*arguments):
        calls = bad or [[np.full(x.shape, np.nan, x.dtype) for x in arguments]]

        def one(item):
            is_good, values = item
            # A bad item keeps its value, and gets the derivatives of the good one.
            given = (
                x - jnp.where(is_good, 0, jax.lax.stop_gradient(x)) + value
                for x, value in zip(arguments, values)
            )
            return jnp.where(is_good, f(*given), 0)

        values = [np.stack([np.zeros_like(x[0]), *x]) for x in zip(*calls)]
        return jax.lax.map(one, (np.arange(len(calls) + 1) == 0, values)).sum(0)

    return looped


def second_difference(values, step):
    """Of a function of one number, at 0. The error is of the order of step⁴."""
    return np.dot([-1, 16, -30, 16, -1], [values(k * step) for k in range(-2, 3)]) / (12 * step**2)


def check_every_order_of_modes(f, arguments, rng, step=1e-6):
    """The four orders of the two modes against differences, in a single compilation."""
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
        gradient, transposed = jax.vjp(reverse, point)
        over_reverse = jax.jvp(reverse, (point,), (first,))[1], transposed(first)[0]
        return value, rate, bend, gradient, over_forward, over_reverse

    def difference(direction, part):
        ahead, behind = (
            probe([x + side * d for x, d in zip(arguments, direction)]) for side in (step, -step)
        )
        return (ahead[part] - behind[part]) / (2 * step)

    _, rate, bend, gradient, over_forward, over_reverse = probe(list(arguments))
    close(flat(gradient) @ flat(first), (rate * mix).sum(), 1e-10, 1e-10)
    close(rate, difference(first, 0), 1e-6, 1e-6)
    close(bend, difference(second, 1), 1e-6, 1e-6)
    close(flat(over_forward) @ flat(second), (bend * mix).sum(), 1e-10, 1e-10)
    for product in over_reverse:
        close(flat(product), flat(over_forward), 1e-10, 1e-10)

    def loss(x):
        return (probe(x)[0] * mix).sum()

    _check_along_a_curve(loss, arguments, first, gradient, flat(over_forward), rng, step)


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

    _check_along_a_curve(
        lambda x: probe(x)[0][0], arguments, direction, gradient, flat(bend), rng, step
    )


def _check_along_a_curve(loss, point, direction, gradient, bend, rng, step):
    """Gradients that agree with each other may still not be those of the value.

    The curve leaves the group at first order and at second.
    """
    curve = [rng.normal(size=x.shape) for x in point]

    def along_curve(t):
        return loss([x + t * d + t * t * e for x, d, e in zip(point, direction, curve)])

    expected = bend @ flat(direction) + 2 * flat(gradient) @ flat(curve)
    close(second_difference(along_curve, 100 * step), expected, 1e-16 / step**2, 1e-5)
