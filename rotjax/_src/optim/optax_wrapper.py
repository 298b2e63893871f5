"""optax optimisers on the group, which step in the tangent space."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from ..algebra.scalar import nan_unless
from ..core.arguments import ArrayLike, float_array, group_element, is_traced
from ..core.compiling import compiled
from . import relative_steps, retraction


class RiemannianState(NamedTuple):
    """The state of an optimiser made by `rotjax.optim.riemannian`.

    Attributes:
        inner: The state of the optax optimiser inside.
        travelled: The sum of all steps, which that optimiser sees as its parameters.
    """

    inner: Any
    travelled: Any


def riemannian(optimizer: optax.GradientTransformation) -> optax.GradientTransformationExtraArgs:
    """Make an optax optimiser Riemannian, so that it keeps rotations and poses on their groups.

    For rotations `(..., 3, 3)` the optimiser works on tangent vectors `(..., 3)`, and its step w
    becomes the update that takes R to `R @ exp(w)`. For poses `(..., 4, 4)` it works on twists, and
    T goes to `T @ rigid.exp(twist)`. So `optax.apply_updates` stays on the group, and rounding does
    not build up. For a model with other parameters too, use `optax.partition`.

    Put clipping, scaling and `apply_every` inside, not after: updates that are scaled or summed
    leave the group. As its parameters the optimiser sees the sum of its steps. Weight decay takes
    that sum to 0, which leads back to the initial rotation only if all steps were about one axis.
    To stay near it, add the distance to the loss. An optimiser that scales its steps by the size of
    the parameters, such as `optax.lamb`, sees about the size of a rotation matrix.

    optax helpers that look into a state, such as `schedule_free_eval_params`, do not see through
    this one.

    Args:
        optimizer: Any optax optimiser, such as `optax.adam(0.1)`.

    Returns:
        An optax optimiser for parameters whose leaves are all rotations or poses. Its `update`
        needs `params`, and takes `grad`, `value_fn`, `obj_fn` and `grad_fn` in terms of rotations,
        as optax's recipes have them. Its `init` refuses half precision, and a leaf that is neither.
        Under `jit` it cannot see the latter, whose updates are then NaN.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import optax
        >>> import rotjax
        >>> optimizer, R = rotjax.optim.riemannian(optax.sgd(0.5)), jnp.eye(3)
        >>> loss = lambda R: rotjax.distance(R, rotjax.exp([0, 0, 1]), squared=True)
        >>> updates, state = optimizer.update(jax.grad(loss)(R), optimizer.init(R), R)
        >>> print(rotjax.angle(optax.apply_updates(R, updates)).round(4))
        1.0

    References:
        Bonnabel, "Stochastic Gradient Descent on Riemannian Manifolds", IEEE Transactions on
            Automatic Control 58(9), 2013.
    """
    inner = optax.with_extra_args_support(optimizer)
    needs_position: dict[Any, bool] = {}  # for each treedef of parameters

    def init(params: Any) -> RiemannianState:
        def origin(path: Any, leaf: ArrayLike) -> Array:
            x = group_element(leaf, name := f"params{jax.tree_util.keystr(path)}")
            if (dtype := jnp.result_type(leaf)) in (jnp.float16, jnp.bfloat16):
                raise TypeError(
                    f"`{name}` must be float32 or float64, got {dtype}, which rounds small steps "
                    f"away. Cast it where it is used instead"
                )
            if not is_traced(valid := _is_valid(x)) and not jax.device_get(valid):
                raise ValueError(
                    f"`{name}` must hold rotations or poses, got a matrix that is neither. "
                    f"Start it at the identity, or give it to another optimiser"
                )
            return retraction.origin(x)

        travelled = jax.tree.map_with_path(origin, params)
        inner_state = _map_search_gradients(
            inner.init(travelled), lambda R, _: jnp.zeros_like(group_element(R, "params")), params
        )
        return RiemannianState(inner_state, travelled)

    def update(
        grads: Any, state: RiemannianState, params: Any = None, **extra: Any
    ) -> tuple[Any, RiemannianState]:
        if params is None:
            raise ValueError("`params` must be passed to the update of `riemannian`, got None")
        tangents = _map_present(_tangent_part, params, grads)
        before = _map_search_gradients(state.inner, _stored_to_tangent, params, state.travelled)
        extra = _in_tangent_space(extra, params, state.travelled)
        step_from = functools.partial(inner.update, tangents, before, **extra)
        if (tree := jax.tree.structure(params)) not in needs_position:
            needs_position[tree] = relative_steps.needs_position(inner.init, state.travelled)
        if needs_position[tree]:
            steps, after = step_from(state.travelled)
        else:
            steps, after = relative_steps.with_offsets(step_from, state.travelled)
        taken = jax.tree.map(_or_zeros, state.travelled, steps, is_leaf=_is_absent)
        after = _map_search_gradients(after, _tangent_to_stored, params, taken)
        travelled = optax.apply_updates(state.travelled, taken)
        return _map_present(_update, params, steps), RiemannianState(after, travelled)

    return optax.GradientTransformationExtraArgs(init, update)


def _is_absent(x: Any) -> bool:
    return x is None or isinstance(x, optax.MaskedNode)


def _map_present(f: Callable[..., Any], *trees: Any) -> Any:
    """`jax.tree.map` over the first tree, where a leaf that any tree lacks stays absent."""

    def leaf(*values: Any) -> Any:
        absent = list(filter(_is_absent, values))
        return absent[0] if absent else f(*values)

    return jax.tree.map(leaf, *trees, is_leaf=_is_absent)


def _or_zeros(travelled: Any, step: Any) -> Any:
    return jax.tree.map(jnp.zeros_like, travelled) if _is_absent(step) else step


def _map_search_gradients(state: Any, f: Callable[..., Array], *trees: Any) -> Any:
    """Replace the gradient that each line search stores in `state` by `f(*leaves, gradient)`.

    The optimiser needs it as a tangent vector. Between updates it has the shape of the parameters,
    which `optax.value_and_grad_from_state` expects.
    """

    def is_search(x: Any) -> bool:
        return isinstance(x, relative_steps.LINE_SEARCHES)

    def convert(x: Any) -> Any:
        if not is_search(x):
            return x
        return x._replace(grad=_map_present(lambda g, *leaves: f(*leaves, g), x.grad, *trees))

    return jax.tree.map(convert, state, is_leaf=is_search)


def _stored_to_tangent(params: ArrayLike, travelled: Array, gradient: Array) -> Array:
    """A state that was stored by 0.1.0 holds the tangent vector already."""
    return gradient if gradient.ndim == travelled.ndim else _tangent_part(params, gradient)


def _in_tangent_space(extra: dict[str, Any], params: Any, here: Any) -> dict[str, Any]:
    """The extra arguments in the inner optimiser's coordinates, in which `params` are `here`."""

    def rotations(there: Any) -> Any:
        return _map_present(lambda R, a, b: retraction.perturb(R, b - a), params, here, there)

    def of_rotations(f: Callable[..., Array]) -> Callable[..., Array]:
        @functools.wraps(f)  # optax reads the signature to route keyword arguments
        def value(there: Any, *args: Any, **kwargs: Any) -> Array:
            return f(rotations(there), *args, **kwargs)

        return value

    def gradient(there: Any, *args: Any) -> Any:
        moved, pull_back = jax.vjp(rotations, there)
        return pull_back(extra["grad_fn"](moved, *args))[0]

    converters: dict[str, Callable[[Any], Any]] = {
        "grad": lambda grad: _map_present(_tangent_part, params, grad),
        "value_fn": of_rotations,
        "obj_fn": of_rotations,
        "grad_fn": lambda _: gradient,
    }
    return {
        name: converters[name](x) if name in converters and x is not None else x
        for name, x in extra.items()
    }


@compiled()
def _is_valid(params: Array) -> Array:
    return retraction.is_valid(params).all()


@compiled()
def _tangent_to_stored(params: ArrayLike, step: Array, gradient: Array) -> Array:
    x = group_element(params, "params")
    return retraction.gradient_after(x, step.astype(x.dtype), gradient.astype(x.dtype))


@compiled()
def _tangent_part(params: ArrayLike, grads: ArrayLike) -> Array:
    x = group_element(params, "params")
    return retraction.tangent_part(x, float_array(grads, "grads", *x.shape[-2:]).astype(x.dtype))


@compiled()
def _update(params: ArrayLike, step: Array) -> Array:
    x = group_element(params, "params")
    moved = retraction.on_group(retraction.perturb(x, step.astype(x.dtype)))
    return nan_unless(retraction.is_valid(x), moved - x)
