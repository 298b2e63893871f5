"""Mistakes that would give a plausible result get an error, in every function."""

import inspect
import re

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import reference as ref
from catalog import ENTRIES, FUNCTIONS
from catalog.kinds import N
from marks import cases
from reference import close

import rotjax
from rotjax import quat, rigid
from rotjax._src.core.conjugate_gradients import solve_for_derivative


def name_of(f):
    return f"{f.__module__}.{f.__name__}"


def required(f):
    """Flags are checked before any array is read, but for what these need."""
    known = {"axis": [0, 0, 1], "state": rotjax.online.init(), "num_nodes": 2}
    known |= {"times": [0, 1], "new_times": 0.5, "R": np.stack([np.eye(3)] * 2)}
    known |= {"q": np.eye(4)[:2]}
    parameters = inspect.signature(f).parameters.values()
    return [known.get(x.name, np.eye(3)) for x in parameters if x.default is x.empty]


@pytest.mark.parametrize("f", FUNCTIONS, ids=name_of)
def test_text_is_no_flag_and_a_misspelt_keyword_gets_pythons_error(f):
    for name, parameter in inspect.signature(f).parameters.items():
        if isinstance(parameter.default, bool):
            with pytest.raises(TypeError, match=f"`{name}` must be True or False"):
                f(*required(f), **{name: "False"})
    with pytest.raises(TypeError, match="unexpected keyword argument 'metrc'"):
        f(*required(f), metrc="chordal")


@pytest.mark.parametrize("entry", cases([x for x in ENTRIES if "weights" in x.kinds], "log_mean"))
def test_a_column_of_weights_is_refused(rng, entry):
    *arguments, weights = entry.arguments(rng, ())
    with pytest.raises(ValueError, match=rf"`weights` of shape \({N}, 1\).* shape \({N},\)"):
        entry.call(*arguments, weights[:, None])


def test_only_weights_that_do_nothing_but_copy_sets_are_refused(rng):
    R, column = ref.cloud(rng, 3, 3), np.ones((3, 1), bool)
    with pytest.raises(ValueError, match=r"`where` of shape \(3, 1\)"):
        rotjax.online.update(rotjax.online.init(3), R[0], where=column)
    with pytest.raises(ValueError, match="`weights` of shape"):
        rotjax.log_mean(R[:, :1], np.ones((1, 3)), axis=0)
    for samples, shape in ((R, (3, 1)), (R, (1, 3)), (R[0], (2, 3)), (R[0], (1, 1))):
        jax.eval_shape(rotjax.projected_mean, samples, np.ones(shape))
    jax.eval_shape(rotjax.projected_mean, R[0, :1], column)
    jax.eval_shape(lambda: rotjax.projected_mean(R[0], np.ones((3, 3)), where=column))


@pytest.mark.exhaustive
def test_padding_changes_no_count(rng):
    v = rng.normal(size=(5, 3))
    expected = np.linalg.inv((v**2).sum() * np.eye(3) - v.T @ v)
    close(rotjax.align_sensitivity([v, v], v, np.ones((2, 1))), [expected] * 2, 1e-13)


HEADS = {
    rotjax.project: (3, 3),
    rotjax.from_6d: (6,),
    rotjax.from_quat: (4,),
    rotjax.projected_mean: (5, 3, 3),
    quat.normalize: (4,),
    rigid.project: (4, 4),
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("f", HEADS, ids=name_of)
def test_the_form_in_a_heads_docstring_trains_from_zero(f):
    (form,) = re.findall(r"`([^`]*)`, which trains from x = 0", " ".join(f.__doc__.split()))
    target, adam = ref.exp([0.3, 0.2, 1.0]), optax.adam(0.02)

    def loss(x):
        found = eval(form, vars(rotjax) | {f.__name__: f, "jnp": jnp, "x": x})
        return rotjax.distance(
            rotjax.from_quat(found) if found.ndim == 1 else found[:3, :3], target
        )

    def step(carry, _):
        value, gradient = jax.value_and_grad(loss)(carry[0])
        update, state = adam.update(gradient, carry[1])
        return (carry[0] + update, state), value

    zero = jnp.zeros(HEADS[f])
    losses = jax.lax.scan(step, (zero, adam.init(zero)), length=200)[1]
    assert losses[0] > 1 > 0.03 > losses[-1]


def test_the_manuals_mask_keeps_just_what_a_mean_accepts(rng):
    rounded = ref.uniform(rng, 200).astype(jnp.bfloat16)
    rough = ref.uniform(rng, 300) + rng.normal(size=(300, 3, 3)) * rng.uniform(0, 0.05, (300, 1, 1))
    R = np.concatenate([rotjax.compose(ref.exp([0.3, 0.2, 1.0]), rounded), rough]).astype("float32")
    mask = np.isfinite(rotjax.angle(R))
    assert mask[:200].all()
    assert 0.2 < mask[200:].mean() < 0.8
    np.testing.assert_array_equal(mask, np.isfinite(rotjax.projected_mean(R[:, None])).all((1, 2)))


def test_a_linear_solve_that_runs_out_of_steps_spoils_its_own_system(rng):
    diagonals, b = np.stack([np.ones(40), np.geomspace(1, 1e6, 40)]), rng.normal(size=(2, 40))
    found = solve_for_derivative(lambda x: diagonals * x, jnp.asarray(b), (1,), lambda x: x, 10)
    close(found[0], b[0], 1e-14)
    assert np.isnan(found[1]).all()
