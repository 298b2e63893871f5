"""Derivatives in closed form. Differentiation axes come last, as `jax.jacfwd` puts them."""

from jax import Array

from ..algebra import rodrigues
from ..core.arguments import ArrayLike
from ..core.compiling import compiled_map
from . import exponential


@compiled_map()
def exp_jacobian(w: ArrayLike) -> Array:
    """∂exp(w)ᵢⱼ/∂wₖ, `(..., 3, 3, 3)`, at rotation vectors `(..., 3)`."""
    return exponential.of_rotation_vector(rodrigues.exp_jacobian, w)


@compiled_map()
def exp_hessian(w: ArrayLike) -> Array:
    """∂²exp(w)ᵢⱼ/∂wₖ∂wₗ, `(..., 3, 3, 3, 3)`, at rotation vectors `(..., 3)`."""
    return exponential.of_rotation_vector(rodrigues.exp_hessian, w)


@compiled_map()
def rotate_jacobian(w: ArrayLike, v: ArrayLike) -> Array:
    """∂rotate(w, v)ᵢ/∂wₖ, `(..., 3, 3)`, for `w` and `v` `(..., 3)`."""
    return exponential.of_turned_vector(rodrigues.rotate_jacobian, w, v)


@compiled_map()
def rotate_hessian(w: ArrayLike, v: ArrayLike) -> Array:
    """∂²rotate(w, v)ᵢ/∂wₖ∂wₗ, `(..., 3, 3, 3)`, for `w` and `v` `(..., 3)`."""
    return exponential.of_turned_vector(rodrigues.rotate_hessian, w, v)


@compiled_map()
def left_jacobian(w: ArrayLike) -> Array:
    """The J `(..., 3, 3)` with exp(w + d) ≈ exp(J d) @ exp(w), at `w` `(..., 3)`."""
    return exponential.of_rotation_vector(rodrigues.left_jacobian, w)


@compiled_map()
def right_jacobian(w: ArrayLike) -> Array:
    """The J `(..., 3, 3)` with exp(w + d) ≈ exp(w) @ exp(J d), at `w` `(..., 3)`."""
    return exponential.of_rotation_vector(rodrigues.right_jacobian, w)


@compiled_map()
def left_jacobian_inverse(w: ArrayLike) -> Array:
    """The inverse `(..., 3, 3)` of `left_jacobian` at `w` `(..., 3)`. Whole turns are poles."""
    return exponential.of_rotation_vector(rodrigues.left_jacobian_inverse, w)


@compiled_map()
def right_jacobian_inverse(w: ArrayLike) -> Array:
    """The inverse `(..., 3, 3)` of `right_jacobian` at `w` `(..., 3)`. Whole turns are poles."""
    return exponential.of_rotation_vector(rodrigues.right_jacobian_inverse, w)
