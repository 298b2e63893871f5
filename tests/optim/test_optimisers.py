"""Every optimiser that optax offers, through `riemannian`."""

import inspect
import re
from functools import partial
from pathlib import Path

import jax
import numpy as np
import optax
import pytest
import reference as ref
from marks import cases
from optax import contrib
from reference import close

import rotjax
from rotjax.optim import riemannian

START, TARGET = ref.exp(np.array([[0.3, 0.1, -0.2], [0.1, 0.6, 0.4]]))
RATE = 0.01
# What the manual must name instead.
UNSUITED = {"lookahead", "dpsgd", "schedule_free_eval_params"}
# Those that need something else than a rate of 0.01.
OPTIONS = {
    **dict.fromkeys(("adadelta", "lars"), (5.0,)),
    **dict.fromkeys(("adan", "radam", "schedule_free_adamw"), (0.05,)),
    "simplified_ademamix": (1e-3, 0.9),
    **dict.fromkeys(("adagrad", "sm3", "optimistic_gradient_descent"), (0.1,)),
    **dict.fromkeys(("cocob", "dadapt_adamw", "dowg", "lbfgs", "polyak_sgd", "prodigy"), ()),
    **dict.fromkeys(("momo", "momo_adam"), ()),
    "dog": (1.0, ("distance", 0.01)),
    "mechanize": (optax.adam(1.0),),
    "noisy_sgd": (RATE, 0.01, 0.55, 0),
    "sam": (optax.sgd(0.05), optax.chain(contrib.normalize(), optax.sgd(RATE))),
    "schedule_free": (optax.sgd(0.05), 0.05),
}
NEEDS = dict.fromkeys(("momo", "momo_adam", "polyak_sgd"), ("value",))
NEEDS |= {"lbfgs": ("value", "grad", "value_fn"), "sophia": ("obj_fn",)}


def is_optimiser(name, f):
    if not inspect.isfunction(f) or name.startswith(("scale_by", "_")):
        return False
    return name in OPTIONS or "learning_rate" in inspect.signature(f).parameters


def times_size(update, p):
    return update * jax.numpy.maximum(p, -p)


OPTIMISERS = {
    name: partial(f, *OPTIONS.get(name, (RATE,)))
    for name, f in (vars(optax) | vars(contrib)).items()
    if is_optimiser(name, f) and name not in UNSUITED
}
OPTIMISERS |= {
    "clipped": lambda: optax.chain(optax.adaptive_grad_clip(0.01), optax.sgd(1.0)),
    "clipped momentum": lambda: optax.chain(optax.adaptive_grad_clip(0.01), optax.sgd(0.1, 0.8)),
    "warm lamb": lambda: optax.lamb(optax.linear_schedule(0, RATE, 20), weight_decay=0.01),
    "accumulated lamb": lambda: optax.MultiSteps(optax.lamb(0.02), 2),
    "guarded lamb": lambda: optax.apply_if_finite(optax.inject_hyperparams(optax.lamb)(RATE), 3),
    "scaled by size": lambda: optax.chain(
        optax.sgd(0.05), optax.stateless_with_tree_map(times_size)
    ),
    "coupled decay": lambda: optax.chain(optax.add_decayed_weights(0.01), optax.adam(RATE)),
    "every fourth": lambda: optax.chain(optax.sgd(RATE), optax.apply_every(4)),
}


def loss(R):
    return ((R - TARGET) ** 2).sum()


@partial(jax.jit, static_argnums=(0, 1, 3, 4))
def trained(optimizer, loss, R, steps=200, needs=()):
    def step(carry, _):
        R, state = carry
        value, grad = jax.value_and_grad(loss)(R)
        extra = {"value": value, "grad": grad, "value_fn": loss, "obj_fn": loss}
        updates, state = optimizer.update(grad, state, R, **{k: extra[k] for k in needs})
        return (optax.apply_updates(R, updates), state), None

    return jax.lax.scan(step, (R, optimizer.init(R)), length=steps)[0][0]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", cases(OPTIMISERS, "lamb"))
def test_every_optimiser_converges(name):
    R = np.asarray(trained(riemannian(OPTIMISERS[name]()), loss, START, 200, NEEDS.get(name, ())))
    assert loss(R) < 0.01
    close(R.T @ R, np.eye(3), 1e-12)


# These scale their steps by the size of the parameters, or are not linear in their decay.
SEE_AN_OFFSET = r"lamb|lars|fromage|adafactor|clipped|by size|coupled"


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "name", cases([x for x in OPTIMISERS if not re.search(SEE_AN_OFFSET + "|noisy", x)], "prodigy")
)
def test_about_one_axis_the_steps_are_those_of_the_plain_optimiser(name):
    def of_vector(w):
        return (w[2] - 0.5) ** 2

    plain, needs = optax.with_extra_args_support(OPTIMISERS[name]()), NEEDS.get(name, ())
    found = trained(riemannian(plain), lambda R: of_vector(rotjax.log(R)), np.eye(3), 6, needs)
    close(found, ref.exp(trained(plain, of_vector, np.zeros(3), 6, needs)), 1e-12)


@pytest.mark.exhaustive
def test_lamb_converges_with_a_traced_learning_rate():
    def train(rate):
        return trained.__wrapped__(
            riemannian(optax.inject_hyperparams(optax.lamb)(rate)), loss, START
        )

    assert all(loss(R) < 0.01 for R in jax.jit(jax.vmap(train))(np.array([0.01, 0.02])))


def test_the_manual_names_those_that_cannot():
    manual = (Path(__file__).parents[2] / "docs" / "training.md").read_text("utf-8")
    assert len(OPTIMISERS) > 40
    assert all(f"{name}`" in manual for name in (*UNSUITED, "apply_every", "MultiSteps"))


DECAYING = {
    "adamw": optax.adamw(RATE, weight_decay=0.5),
    "lamb": optax.lamb(RATE, weight_decay=0.5),
    "lars": optax.lars(1.0, weight_decay=0.5),
    "fromage": optax.fromage(0.1),
    "adafactor": optax.adafactor(RATE, weight_decay_rate=0.1),
}


@pytest.mark.parametrize("name", cases(DECAYING, "lamb"))
def test_weight_decay_alone_moves_no_rotation(name):
    close(trained(riemannian(DECAYING[name]), lambda R: 0 * R.sum(), START, 20), START, 1e-14)


@pytest.mark.parametrize("start", [np.zeros((3, 3)), np.ones((2, 4, 4))])
def test_a_parameter_that_is_off_the_group_is_named(start):
    with pytest.raises(ValueError, match=r"params\['head'\]\['kernel'\].*neither"):
        riemannian(optax.sgd(0.1)).init({"good": np.eye(3), "head": {"kernel": start}})


@pytest.mark.parametrize("half", ["float16", "bfloat16"])
def test_a_parameter_that_would_round_its_steps_away_is_refused(half):
    with pytest.raises(TypeError, match=rf"params\['mount'\].*float32.*got {half}"):
        jax.jit(riemannian(optax.sgd(0.1)).init)({"mount": jax.numpy.eye(3, dtype=half)})
