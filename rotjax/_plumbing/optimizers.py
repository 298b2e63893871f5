"""optax optimisers on the group."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from .._hints.packing import pack, unpack_matrix
from .._kernels import matrix, square
from .._kernels.scalar import nan_unless
from .._solvers import newton
from .arguments import ArrayLike, item
from .compiled import compiled


class _RiemannianState(NamedTuple):
    inner: Any
    travelled: Any  # the sum of all steps, which the inner optimiser sees as its parameters


def riemannian(optimizer: optax.GradientTransformation) -> optax.GradientTransformationExtraArgs:
    inner = optax.with_extra_args_support(optimizer)

    def init(params: Any) -> _RiemannianState:
        def origin(path: Any, leaf: ArrayLike) -> Array:
            return jnp.zeros_like(item(leaf, f"params{jax.tree_util.keystr(path)}", 3, 3)[..., 0])

        travelled = jax.tree.map_with_path(origin, params)
        return _RiemannianState(inner.init(travelled), travelled)

    def update(
        grads: Any, state: _RiemannianState, params: Any = None, **extra: Any
    ) -> tuple[Any, _RiemannianState]:
        if params is None:
            raise ValueError("`params` must be passed to the update of `riemannian`, got None")
        # Line searches evaluate the cost themselves, in the inner optimiser's coordinates.
        if "grad" in extra:
            extra["grad"] = jax.tree.map(_tangent_part, params, extra["grad"])
        if "value_fn" in extra:
            extra["value_fn"] = _in_tangent_space(extra["value_fn"], params, state.travelled)
        tangents = jax.tree.map(_tangent_part, params, grads)
        steps, inner_state = inner.update(tangents, state.inner, state.travelled, **extra)
        travelled = optax.apply_updates(state.travelled, steps)
        return jax.tree.map(_update, params, steps), _RiemannianState(inner_state, travelled)

    return optax.GradientTransformationExtraArgs(init, update)


def _in_tangent_space(
    value_fn: Callable[..., Array], params: Any, here: Any
) -> Callable[..., Array]:
    @functools.wraps(value_fn)  # optax reads the signature to route keyword arguments
    def value(there: Any, *args: Any, **kwargs: Any) -> Array:
        moved = jax.tree.map(lambda R, a, b: newton.perturb(R, b - a), params, here, there)
        return value_fn(moved, *args, **kwargs)

    return value


@compiled()
def _tangent_part(R: ArrayLike, grads: ArrayLike) -> Array:
    R = item(R, "params", 3, 3)
    return newton.tangent_part(R, item(grads, "grads", 3, 3).astype(R.dtype))


@compiled()
def _update(R: ArrayLike, step: Array) -> Array:
    R = item(R, "params", 3, 3)
    moved = pack(matrix.reorthogonalize(unpack_matrix(newton.perturb(R, step.astype(R.dtype)))))
    return nan_unless(square.is_near_rotation(R), moved - R)
