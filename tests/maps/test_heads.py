"""A head that starts at zero, or at another tie, either trains or is NaN."""

from functools import partial

import hasty
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import reference as ref
from marks import cases
from reference import close

import rotjax
from rotjax import quat, rigid

POINTS = np.concatenate([np.eye(3), -np.eye(3)], dtype=np.float32)
HEADS = {
    "project": (rotjax.project, 3),
    "svd": (partial(rotjax.project, method="svd"), 3),
    "plane": (rotjax.project, 2),
    "five": (rotjax.project, 5),
    "rigid": (lambda x: rigid.project(jnp.pad(x, (0, 1)))[:3, :3], 3),
    "votes": (lambda x: rotjax.projected_mean(jnp.stack([x, 2 * x]), assume_valid=True), 3),
    "vectors": (lambda x: rotjax.align_vectors(x, POINTS[:3]), 3),
    "points": (lambda x: rigid.align_points(5 + POINTS @ x.T, POINTS)[:3, :3], 3),
}


def losses_in_training(head, starts, turns):
    """Beside a tie the true gradient is large, so it is clipped, as the manual advises."""
    adam = optax.chain(optax.clip(1), optax.adam(optax.cosine_decay_schedule(0.1, 300)))

    def train(start, turn):
        target = head(start) @ turn

        def step(state, _):
            value, gradient = jax.value_and_grad(lambda x: ((head(x) - target) ** 2).sum())(
                state[0]
            )
            update, moments = adam.update(gradient, state[1])
            return (state[0] + update, moments), value

        return jax.lax.scan(step, (start, adam.init(start)), length=300)[1]

    return np.asarray(hasty.jit(jax.vmap(train))(*map(np.float32, (starts, turns))))


@pytest.mark.parametrize("name", cases(HEADS, "project"))
def test_a_head_trains_from_zero_and_from_ties(rng, name):
    """The first target for each start is a turn about z, which diag(0, 0, 1) leaves free."""
    head, n = HEADS[name]
    last, flip = np.arange(n) == n - 1, np.where(np.arange(n) == 0, -1.0, 1)
    ties = [np.zeros((n, n)), np.diag(last), ref.uniform(rng, n=n) * flip, np.ones((n, n))]
    starts = np.repeat(ties[:1] if name in ("vectors", "points") else ties, 6, 0)
    turns = ref.uniform(rng, len(starts), n=n)
    turns[::6] = np.eye(n)
    turns[::6, :2, :2] = ref.about_z(1.0)[:2, :2]
    assert losses_in_training(head, starts, turns)[:, -1].max() < 1e-2


@pytest.mark.exhaustive
def test_weights_on_anchors_train_from_zero_logits(rng):
    """The rotations of a cube add up to 0."""
    anchors = np.float32(rotjax.symmetry.group("O"))
    losses = losses_in_training(
        lambda x: rotjax.projected_mean(anchors, jax.nn.softmax(x)),
        np.zeros((6, 24)),
        ref.uniform(rng, 6),
    )
    assert losses[:, -1].max() < 1e-2


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["project", "svd", "plane", "five", "rigid"])
def test_zero_has_the_value_and_the_derivatives_of_the_identity(rng, name):
    (head, n), step = HEADS[name], 1e-4
    direction = rng.normal(size=(n, n))

    def along(t):
        return head(t * direction)

    below, at, above = (ref.project(np.eye(n) + t * direction) for t in (-step, 0, step))
    value, first, second = hasty.jit(
        lambda t: (along(t), jax.jacrev(along)(t), jax.hessian(along)(t))
    )(0.0)
    close(value, at, 0)
    close(first, (above - below) / (2 * step), 1e-6)
    close(second, (above - 2 * at + below) / step**2, 1e-5)


def test_a_head_with_no_direction_is_nan():
    assert np.isnan(rotjax.from_6d(np.array([np.zeros(6), np.ones(6), np.eye(6)[0]]))).all()
    assert np.isnan(rotjax.from_quat(np.zeros(4))).all()
    assert np.isnan(quat.normalize(np.zeros(4))).all()
