"""Train a network to find an object's rotation from noisy views, and to say how sure it is.

Each view is a few of the object's points, and some views are far noisier than others. For each view
the network predicts the parameter F of a matrix Fisher distribution, and is trained on its
likelihood. The views are then fused by adding their F. Nothing tells the network which to trust.
"""

from functools import partial
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
import output
from jax import Array

import rotjax
from rotjax import fisher

VIEWS, POINTS, BATCH = 4, 8, 256
SHAPE = np.random.default_rng(0).normal(size=(VIEWS, POINTS, 3))
LEVELS = np.linspace(0, 1, 21)
Layers = list[tuple[Array, Array]]


def observe(key: Array, count: int) -> tuple[Array, Array]:
    """Views `(count, VIEWS, POINTS, 3)`, and the rotations that made them."""
    pose_key, level_key, noise_key = jax.random.split(key, 3)
    truth = rotjax.random(pose_key, (count,))
    level = jnp.where(jax.random.bernoulli(level_key, 0.5, (count, VIEWS, 1, 1)), 1.5, 0.3)
    noise = level * jax.random.normal(noise_key, (count, *SHAPE.shape))
    return rotjax.apply(truth[:, None, None], SHAPE) + noise, truth


def new_network(key: Array) -> Layers:
    """A small perceptron for each view. Its last layer is zero, so it starts knowing nothing."""
    sizes = list(pairwise((3 * POINTS, 64, 64, 10)))
    layers = [
        (jax.random.normal(k, (VIEWS, a, b)) / a**0.5, jnp.zeros((VIEWS, b)))
        for k, (a, b) in zip(jax.random.split(key, len(sizes)), sizes)
    ]
    return [*layers[:-1], jax.tree.map(jnp.zeros_like, layers[-1])]


def predict(layers: Layers, views: Array) -> Array:
    """Each view's F. A tenth output scales it, as concentrations span several powers of ten."""
    x = views.reshape(len(views), VIEWS, -1)
    for depth, (weights, bias) in enumerate(layers):
        x = jnp.einsum("bvi,vio->bvo", jax.nn.gelu(x) if depth else x, weights) + bias
    return (x[..., :9] * jnp.exp(x[..., 9:])).reshape(*x.shape[:-1], 3, 3)


def loss(layers: Layers, views: Array, truth: Array) -> Array:
    return -fisher.log_prob(truth[:, None], predict(layers, views)).mean()


def train(key: Array, steps: int) -> Layers:
    optimizer = optax.adam(optax.cosine_decay_schedule(1e-2, steps))

    @jax.jit
    def improve(layers: Layers, state: Any, step: int) -> tuple[Layers, Any, Array]:
        batch = observe(jax.random.fold_in(key, step), BATCH)
        value, grads = jax.value_and_grad(loss)(layers, *batch)
        updates, state = optimizer.update(grads, state)
        return optax.apply_updates(layers, updates), state, value

    layers = jax.jit(new_network)(jax.random.fold_in(key, 0))
    state = optimizer.init(layers)
    for step in range(1, steps + 1):
        layers, state, value = improve(layers, state, step)
        if step in (1, steps) or step % 500 == 0:
            print(f"step {step:5}/{steps}: negative log likelihood {value:z.2f}", flush=True)
    return layers


@jax.jit
def assess(key: Array, F: Array, truth: Array) -> tuple[Array, Array, Array]:
    """The error that each F expects, its true error, and the least level that covers the truth."""
    draws, mode = fisher.sample(key, F, (200, len(F))), rotjax.project(F)
    expected = rotjax.distance(draws, mode).mean(0)
    level = (fisher.log_prob(draws, F) > fisher.log_prob(truth, F)).mean(0)
    return jnp.rad2deg(expected), jnp.rad2deg(rotjax.distance(truth, mode)), level


def main() -> None:
    parser = output.parser(__doc__, "pose_estimation.png")
    parser.add_argument("--steps", type=int, default=3000, help="training steps (3000)")
    options = parser.parse_args()
    if options.steps < 1:
        parser.error("--steps must be at least 1")
    train_key, test_key, draw_key = jax.random.split(jax.random.key(0), 3)
    layers = train(train_key, options.steps)
    views, truth = jax.jit(observe, static_argnums=1)(test_key, 2000)
    each = np.asarray(jax.jit(predict)(layers, views))

    picture = output.figure(11, 6.5)
    errors, coverage = picture.add_subplot(2, 2, 1), picture.add_subplot(2, 2, 2)
    hardest = np.argmin(np.linalg.norm(each.sum(1), axis=(1, 2)))
    for place, (name, F) in enumerate({"one view": each[:, 0], "fused": each.sum(1)}.items(), 3):
        expected, actual, level = jax.device_get(assess(draw_key, F, truth))
        print(
            f"held out, {name}: it expects an error of {expected.mean():.1f} degrees and has "
            f"{actual.mean():.1f}; its 90% regions hold {(level < 0.9).mean():.0%} of the truths"
        )
        tenths = np.argsort(expected).reshape(10, -1)
        errors.plot(expected[tenths].mean(1), actual[tenths].mean(1), "o", label=name)
        coverage.plot(LEVELS, (level <= LEVELS[:, None]).mean(1), label=name)
        ax = picture.add_subplot(2, 2, place, projection="mollweide")
        rotjax.plot.density(partial(fisher.log_prob, F=F[hardest]), truth[hardest], ax)
        ax.set_title(f"the hardest object, {name}; the ring is the truth")

    errors.set(xlabel="expected error (°), in ten groups", ylabel="actual error (°)")
    coverage.set(xlabel="stated probability of a region", ylabel="share of truths in it")
    for ax in (errors, coverage):
        ax.plot(*[ax.get_xlim()] * 2, color="0.7", zorder=0, label="calibrated")
        ax.legend()
    output.save(picture, options.output)


if __name__ == "__main__":
    main()
