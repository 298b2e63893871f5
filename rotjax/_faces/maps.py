"""Maps between rotations, rotation vectors and vectors."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from .._kernels import extraction, matrix, metrics, quaternion, square
from .._kernels.layout import pack, unpack, unpack_matrix
from .._kernels.scalar import all_finite, nan_unless
from .._kernels.vector import normalize, scale
from .._solvers import nearest
from . import elementwise
from .arguments import (
    ArrayLike,
    broadcast,
    floats,
    integer,
    item,
    one_of,
    real,
    square_batch_shape,
)
from .compiled import compiled
from .elementwise import pair, spoil, with_vector
from .forms import MATRICES


@compiled
def hat(w: ArrayLike) -> Array:
    """The skew matrices `(..., 3, 3)` of vectors `(..., 3)`: `hat(w) @ v` is `cross(w, v)`."""
    v = unpack(item(w, "w", 3))
    return pack(spoil(all_finite(v), matrix.hat(v)))


@compiled
def vee(W: ArrayLike) -> Array:
    """The vectors `(..., 3)` of the skew parts of matrices `(..., 3, 3)`. It undoes `hat`."""
    m = unpack_matrix(item(W, "W", 3, 3))
    return pack(spoil(all_finite(matrix.entries(m)), scale(0.5, matrix.axial(m))))


@compiled
def exp(w: ArrayLike) -> Array:
    """The rotations `(..., 3, 3)` of rotation vectors `(..., 3)`, of any length, in radians.

    >>> rotjax.exp([0, 0, jnp.pi / 2]).round().astype(int).tolist()
    [[0, -1, 0], [1, 0, 0], [0, 0, 1]]
    """
    return elementwise.exp(MATRICES, w)


@compiled
def log(R: ArrayLike) -> Array:
    """The rotation vectors `(..., 3)`, of length at most π, of rotations `(..., 3, 3)`.

    A half turn has two, of opposite sign, and either may be returned.

    >>> print(rotjax.log(rotjax.exp([0.5, 1, 2])).round(4))
    [0.5 1.  2. ]
    """
    return pack(quaternion.log(extraction.from_matrix_or_zero(unpack_matrix(item(R, "R", 3, 3)))))


@compiled
def angle(R: ArrayLike) -> Array:
    """The angles `(...)`, in [0, π], of rotations `(..., 3, 3)`. The gradient at 0 is 0."""
    q, valid = MATRICES.peek(item(R, "R", 3, 3))
    return spoil(valid, metrics.distance(q, "geodesic", squared=False))


@compiled
def rotate(w: ArrayLike, v: ArrayLike) -> Array:
    """Vectors `v` `(..., 3)` turned by rotation vectors `w` `(..., 3)`, with no matrix formed."""
    w, v = with_vector(w, "w", (3,), v)
    x = unpack(v)
    return pack(spoil(all_finite(x), quaternion.rotate(quaternion.exp(unpack(w)), x)))


@compiled
def apply(R: ArrayLike, v: ArrayLike) -> Array:
    """`R @ v` for rotations `(..., 3, 3)` and vectors `(..., 3)`. Values are not checked."""
    return square.apply(*with_vector(R, "R", (3, 3), v))


@compiled
def compose(a: ArrayLike, b: ArrayLike) -> Array:
    """`a @ b` for rotations `(..., 3, 3)`: first `b`, then `a`. Values are not checked."""
    return square.multiply(*pair(MATRICES, a, b))


@compiled
def inverse(R: ArrayLike) -> Array:
    """The transposes of rotations `(..., 3, 3)`. Values are not checked."""
    return item(R, "R", 3, 3).mT


@compiled
def power(R: ArrayLike, s: ArrayLike) -> Array:
    """`exp(s * log(R))` for rotations `(..., 3, 3)`; `s` `(...)` broadcasts against the batch."""
    R = item(R, "R", 3, 3)
    s = real(s, "s").astype(R.dtype)
    broadcast(R=R.shape[:-2], s=s.shape)
    q, valid = MATRICES.read(R)
    return MATRICES.write(quaternion.power(q, spoil(valid, s)))


@compiled
def roots(R: ArrayLike, k: int) -> Array:
    """The k-th roots `(..., k, 3, 3)` of rotations `(..., 3, 3)`, the principal one first.

    Root j turns by (θ + 2πj)/k about the axis of `R`. The identity has roots about every axis;
    those about z are returned.
    """
    k = integer(k, "k", least=1)
    q, valid = MATRICES.read(item(R, "R", 3, 3))
    return nan_unless(valid, MATRICES.write(quaternion.roots(q, k)))


@compiled
def slerp(a: ArrayLike, b: ArrayLike, t: ArrayLike) -> Array:
    """The rotations a fraction `t` of the shortest way from `a` to `b`, all `(..., 3, 3)`.

    `t` `(...)` broadcasts against the batch, and extrapolates outside [0, 1].

    >>> rotjax.slerp(jnp.eye(3), rotjax.exp([0, 0, 1]), jnp.linspace(0, 1, 5)).shape
    (5, 3, 3)
    """
    return elementwise.slerp(MATRICES, a, b, t)


@compiled
def project(M: ArrayLike, *, method: str = "auto") -> Array:
    """The rotations nearest to finite matrices, in the Frobenius norm.

    Any determinant and any rank will do. If several rotations are nearest, one is returned.
    Derivatives hold at repeated singular values.

    Args:
        M: Matrices `(..., n, n)`, n ≥ 2.
        method: "svd" for `jnp.linalg.svd`, or "auto", which for n = 3 is a closed form.

    Returns:
        Rotations `(..., n, n)`.

    >>> rotjax.project([[0, -0.5], [2, 0]]).round().astype(int).tolist()
    [[0, -1], [1, 0]]
    """
    one_of(method, "method", nearest.METHODS)
    (M,) = floats(M=M)
    square_batch_shape(M, "M")
    return nan_unless(square.is_finite(M), nearest.project(M, method).point)


@compiled
def random(
    key: Array, shape: int | Sequence[int] = (), dtype: jax.typing.DTypeLike = float
) -> Array:
    """Uniformly distributed rotations `(*shape, 3, 3)`."""
    if not jnp.issubdtype(dtype, jnp.floating):
        raise TypeError(f"`dtype` must be a floating type, got {jnp.dtype(dtype)}")
    lengths = shape if isinstance(shape, Sequence) else (shape,)
    batch = [integer(length, "shape", least=0) for length in lengths]
    wide = jax.dtypes.canonicalize_dtype(dtype).itemsize == 8
    q = jax.random.normal(key, (*batch, 4), jnp.float64 if wide else jnp.float32)
    return MATRICES.write(normalize(unpack(q)))
