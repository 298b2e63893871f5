"""The group's operations, and random elements of it."""

from collections.abc import Sequence

import jax
from jax import Array

from ..algebra import Matrix, Vector, matrix, square
from ..algebra.scalar import all_finite
from ..core import layouts
from ..core.arguments import ArrayLike, DTypeLike, float_type, lengths, with_vector
from ..core.compiling import compiled
from ..core.representations import MATRICES
from ..xla import kernel, product
from .conversions import from_quat


@compiled(layout=layouts.batched(R=2, v=1))
def apply(R: ArrayLike, v: ArrayLike) -> Array:
    """Vectors turned by rotations: `R @ v`, batched.

    Args:
        R: Rotations `(..., 3, 3)`. Their values are not checked.
        v: Vectors `(..., 3)`. The batch shapes broadcast.

    Returns:
        The turned vectors `(..., 3)`.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> print(rotjax.apply(rotjax.exp([0, 0, jnp.pi / 2]), [1, 2, 3]).round(4))
        [-2.  1.  3.]
    """
    return multiply_vector(*with_vector(R, "R", (3, 3), v))


def _packed_multiply_vector(R: Array, v: Array) -> tuple[Array, Array]:
    return product(R, v[..., None])[..., 0], square.is_finite(R) & square.is_finite(v[..., None])


@kernel("(n,n),(n)->(n)", checked=False, packed=_packed_multiply_vector)
def multiply_vector(m: Matrix, v: Vector) -> tuple[Vector, Array]:
    return matrix.apply(m, v), all_finite(matrix.entries(m) + v)


@compiled(layout=layouts.batched(a=2, b=2))
def compose(a: ArrayLike, b: ArrayLike) -> Array:
    """The products `a @ b` of rotations: first `b`, then `a`.

    It keeps full precision on every device, whatever JAX's default for products is. Unlike SciPy's
    product it does not renormalise, so rounding builds up along a chain. For a long one use
    `accumulate`, or `project` the result now and then.

    Args:
        a: The rotations `(..., 3, 3)` to apply second. Their values are not checked.
        b: The rotations `(..., 3, 3)` to apply first. The batch shapes broadcast.

    Returns:
        Rotations `(..., 3, 3)`.

    Examples:
        >>> import rotjax
        >>> R = rotjax.compose(rotjax.exp([0, 0, 0.5]), rotjax.exp([0, 0, 0.25]))
        >>> print(rotjax.angle(R).round(4))
        0.75
    """
    return multiply(*MATRICES.check_pair(a, b))


def _packed_multiply(a: Array, b: Array) -> tuple[Array, Array]:
    return product(a, b), square.is_finite(a) & square.is_finite(b)


@kernel("(n,n),(n,n)->(n,n)", checked=False, packed=_packed_multiply)
def multiply(a: Matrix, b: Matrix) -> tuple[Matrix, Array]:
    return matrix.multiply(a, b), all_finite(matrix.entries(a + b))


@compiled(layout=layouts.batched(R=2))
def inverse(R: ArrayLike) -> Array:
    """The inverses of rotations, which are their transposes.

    Args:
        R: Rotations `(..., 3, 3)`. Their values are not checked.

    Returns:
        Rotations `(..., 3, 3)`.

    Examples:
        >>> import rotjax
        >>> print(rotjax.log(rotjax.inverse(rotjax.exp([0.1, 0.2, 0.3]))).round(3))
        [-0.1 -0.2 -0.3]
    """
    return _inverse(MATRICES.check(R))


@kernel("(3,3)->(3,3)", checked=False)
def _inverse(m: Matrix) -> tuple[Matrix, Array]:
    return matrix.transpose(m), all_finite(matrix.entries(m))


@compiled()
def random(key: Array, shape: int | Sequence[int] = (), dtype: DTypeLike = float) -> Array:
    """Random rotations from the uniform (Haar) distribution, as normalised Gaussian quaternions.

    Args:
        key: A key from `jax.random.key`.
        shape: The batch shape, or a number of rotations. It must be static under `jit`.
        dtype: A floating type. Those narrower than float32 give float32.

    Returns:
        Rotations `(*shape, 3, 3)`.

    Examples:
        >>> import jax
        >>> import rotjax
        >>> rotjax.random(jax.random.key(0), (4, 5)).shape
        (4, 5, 3, 3)
    """
    q = jax.random.normal(key, (*lengths(shape, "shape"), 4), float_type(dtype))
    return from_quat(q, scalar_first=True)
