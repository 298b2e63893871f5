"""Train a network to find the rotation of a noisy point cloud, through a weighted Karcher mean.

The cloud comes in parts, each with noise of its own level. For each part the network predicts a
rotation and a confidence, and their weighted mean is scored by its angle to the truth. Nothing
tells the network which parts to trust: it learns that from the gradient of the mean.
"""

from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
import output
from jax import Array

import rotjax

PARTS, POINTS, BATCH = 4, 8, 128
SHAPE = np.random.default_rng(0).normal(size=(PARTS, POINTS, 3))
Layers = list[tuple[Array, Array]]


def observe(key: Array, count: int) -> tuple[Array, Array]:
    """Clouds `(count, PARTS, POINTS, 3)`, and the rotations that made them."""
    pose_key, level_key, noise_key = jax.random.split(key, 3)
    truth = rotjax.random(pose_key, (count,))
    level = jnp.where(jax.random.bernoulli(level_key, 0.3, (count, PARTS, 1, 1)), 1.5, 0.05)
    noise = level * jax.random.normal(noise_key, (count, *SHAPE.shape))
    return rotjax.apply(truth[:, None, None], SHAPE) + noise, truth


def new_network(key: Array) -> Layers:
    """A small perceptron for each part."""
    sizes = list(pairwise((3 * POINTS, 64, 64, 7)))
    return [
        (jax.random.normal(k, (PARTS, a, b)) / a**0.5, jnp.zeros((PARTS, b)))
        for k, (a, b) in zip(jax.random.split(key, len(sizes)), sizes)
    ]


def predict(layers: Layers, clouds: Array) -> tuple[Array, Array]:
    """Each part's rotation and confidence."""
    x = clouds.reshape(len(clouds), PARTS, -1)
    for depth, (weights, bias) in enumerate(layers):
        x = jnp.einsum("bpi,pio->bpo", jax.nn.relu(x) if depth else x, weights) + bias
    return rotjax.from_6d(x[..., :6]), jax.nn.softmax(x[..., 6])


def loss(layers: Layers, clouds: Array, truth: Array) -> Array:
    return rotjax.distance(rotjax.karcher_mean(*predict(layers, clouds)), truth).mean()


def main() -> None:
    parser = output.parser(__doc__, "pose_estimation.png")
    parser.add_argument("--steps", type=int, default=2000, help="training steps (2000)")
    options = parser.parse_args()
    if options.steps < 1:
        parser.error("--steps must be at least 1")
    network_key, train_key, test_key = jax.random.split(jax.random.key(0), 3)
    optimizer = optax.adam(optax.cosine_decay_schedule(5e-3, options.steps))
    held_out = jax.jit(observe, static_argnums=1)(test_key, 2000)

    @jax.jit
    def train(layers: Layers, state: Any, step: int) -> tuple[Layers, Any, Array]:
        batch = observe(jax.random.fold_in(train_key, step), BATCH)
        value, grads = jax.value_and_grad(loss)(layers, *batch)
        updates, state = optimizer.update(grads, state)
        return optax.apply_updates(layers, updates), state, value

    held_out_degrees = jax.jit(lambda layers: jnp.rad2deg(loss(layers, *held_out)))
    layers = jax.jit(new_network)(network_key)
    state, training, tested = optimizer.init(layers), [], {0: held_out_degrees(layers)}
    print(f"held-out error before training: {tested[0]:.1f} degrees", flush=True)
    for step in range(1, options.steps + 1):
        layers, state, value = train(layers, state, step)
        training.append(np.degrees(float(value)))
        if step % 200 == 0 or step == options.steps:
            tested[step] = held_out_degrees(layers)
            print(f"step {step:5}/{options.steps}: {tested[step]:5.1f} degrees", flush=True)
    print(f"held-out error after training: {tested[options.steps]:.1f} degrees")

    picture = output.figure(7, 4)
    ax = picture.subplots()
    ax.semilogy(training, color="0.75", linewidth=0.5, label="training batch")
    ax.semilogy(list(tested), list(tested.values()), "o-", label="held out")
    ax.set(xlabel="step", ylabel="mean error (degrees)")
    ax.legend()
    output.save(picture, options.output)


if __name__ == "__main__":
    main()
