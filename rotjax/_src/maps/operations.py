"""Maps between rotations, rotation vectors and vectors."""

from collections.abc import Sequence

import jax
from jax import Array

from ..algebra import matrix, quaternion, rodrigues, square
from ..algebra.masking import masked_jvp, product
from ..algebra.scalar import nan_unless
from ..core.arguments import (
    ArrayLike,
    float_type,
    integer,
    lengths,
    one_of,
    square_matrices,
    with_vector,
)
from ..core.compiling import compiled, compiled_map
from ..core.representations import MATRICES, Quaternions
from ..xla.packing import pack, unpack, unpack_matrix
from . import distances, exponential, projection, validity


@compiled()
def hat(w: ArrayLike) -> Array:
    """The skew matrices `(..., 3, 3)` of vectors `(..., 3)`: `hat(w) @ v` is `cross(w, v)`."""
    return exponential.hat(w)


@compiled_map()
def vee(W: ArrayLike) -> Array:
    """The vectors `(..., 3)` of the skew parts of matrices `(..., 3, 3)`. It undoes `hat`."""
    return exponential.vee(W)


@compiled_map()
def exp(w: ArrayLike) -> Array:
    """The rotations `(..., 3, 3)` of rotation vectors `(..., 3)`, of any length, in radians.

    >>> rotjax.exp([0, 0, jnp.pi / 2]).round().astype(int).tolist()
    [[0, -1, 0], [1, 0, 0], [0, 0, 1]]
    """
    return exponential.exp(MATRICES, w)


@compiled_map()
def log(R: ArrayLike) -> Array:
    """The rotation vectors `(..., 3)`, of length up to π, of rotations `(..., 3, 3)`.

    A half turn has two, of opposite sign, and either may be returned.

    >>> print(rotjax.log(rotjax.exp([0.5, 1, 2])).round(4))
    [0.5 1.  2. ]
    """
    return exponential.log(MATRICES, R)


@compiled_map()
def expm(W: ArrayLike) -> Array:
    """The rotations `(..., n, n)` that are the exponentials of skew matrices `(..., n, n)`, n ≥ 2.

    Only the skew part of `W` counts. Unless n is 3, ‖W‖/√2 must be at most 65,536 radians, or the
    result is NaN.

    >>> rotjax.expm([[0, -jnp.pi / 2], [jnp.pi / 2, 0]]).round().astype(int).tolist()
    [[0, -1], [1, 0]]
    """
    return exponential.expm(W)


@compiled_map()
def logm(R: ArrayLike) -> Array:
    """The real skew logarithms `(..., n, n)` of rotations `(..., n, n)`, with angles up to π.

    At half turns there are several, and any may be returned. Derivatives hold at repeated angles,
    except where two planes both near a half turn: there the logarithm has a pole.
    """
    return exponential.logm(R)


@compiled_map()
def angle(R: ArrayLike) -> Array:
    """The angles `(...)`, in [0, π], of rotations `(..., 3, 3)`. The gradient at 0 is 0."""
    return distances.angle(R)


@compiled_map()
def rotate(w: ArrayLike, v: ArrayLike) -> Array:
    """Vectors `v` `(..., 3)` turned by rotation vectors `w` `(..., 3)`, with no matrix formed."""
    return exponential.of_turned_vector(rodrigues.rotate, w, v)


@compiled()
def apply(R: ArrayLike, v: ArrayLike) -> Array:
    """`R @ v` for rotations `(..., 3, 3)` and vectors `(..., 3)`. Values are not checked."""
    R, v = with_vector(R, "R", (3, 3), v)
    return pack(masked_jvp(matrix.apply, unpack_matrix(R), unpack(v)))


@compiled()
def compose(a: ArrayLike, b: ArrayLike) -> Array:
    """`a @ b` for rotations `(..., 3, 3)`: first `b`, then `a`. Values are not checked."""
    return product(*MATRICES.check_pair(a, b))


@compiled()
def inverse(R: ArrayLike) -> Array:
    """The transposes of rotations `(..., 3, 3)`. Values are not checked."""
    return pack(masked_jvp(matrix.transpose, unpack_matrix(MATRICES.check(R))))


@compiled_map()
def power(R: ArrayLike, s: ArrayLike) -> Array:
    """`exp(s * log(R))` for rotations `(..., 3, 3)`; `s` `(...)` broadcasts against the batch."""
    return exponential.power(MATRICES, R, s)


@compiled_map("k")
def roots(R: ArrayLike, k: int) -> Array:
    """The k-th roots `(..., k, 3, 3)` of rotations `(..., 3, 3)`, the principal one first.

    Root j turns by (θ + 2πj)/k about the axis of `R`. The identity has roots about every axis;
    those about z are returned. `k` must be concrete.
    """
    k = integer(k, "k", least=1)
    q, valid = MATRICES.read(MATRICES.check(R))
    return nan_unless(valid, MATRICES.write(quaternion.roots(q, k)))


@compiled_map()
def slerp(a: ArrayLike, b: ArrayLike, t: ArrayLike) -> Array:
    """The rotations a fraction `t` of the shortest way from `a` to `b`, all `(..., 3, 3)`.

    `t` `(...)` broadcasts against the batch, and extrapolates outside [0, 1].

    >>> rotjax.slerp(jnp.eye(3), rotjax.exp([0, 0, 1]), jnp.linspace(0, 1, 5)).shape
    (5, 3, 3)
    """
    return exponential.slerp(MATRICES, a, b, t)


@compiled_map("method")
def project(M: ArrayLike, *, method: projection.Method = "auto") -> Array:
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
    one_of(method, "method", projection.Method)
    (M,) = square_matrices(M=M)
    return nan_unless(square.is_finite(M), projection.project(M, method).rotation)


@compiled("shape", "dtype")
def random(
    key: Array, shape: int | Sequence[int] = (), dtype: jax.typing.DTypeLike = float
) -> Array:
    """Uniformly distributed rotations `(*shape, 3, 3)`."""
    q = jax.random.normal(key, (*lengths(shape, "shape"), 4), float_type(dtype))
    return MATRICES.write(*Quaternions(scalar_first=True).read(q))


@compiled_map()
def is_rotation(R: ArrayLike, *, atol: float | Array | None = None) -> Array:
    """Which matrices `(..., n, n)` have det R > 0 and every entry of RᵀR within `atol` of I.

    The result `(...)` suits the `where` of a mean. By default `atol` is 1e-3, or if that is more
    2 eps of the type of `R`: 2e-3 for float16 and 1.6e-2 for bfloat16.
    """
    return square.is_rotation(*validity.with_tolerance(R, atol))


def check(R: ArrayLike, *, atol: float | Array | None = None) -> None:
    """Raise `ValueError` unless all matrices `(..., n, n)` pass `is_rotation`.

    The message gives the index of the first that fails, and the cause. Under `jit`, wrap the
    function in `jax.experimental.checkify.checkify`, which returns the error as a value.

    >>> rotjax.check(jnp.stack([jnp.eye(3), -jnp.eye(3)]))
    Traceback (most recent call last):
    ValueError: `R` at index [1] is not a rotation: it is a reflection, with a negative determinant
    """
    validity.check(R, atol)
