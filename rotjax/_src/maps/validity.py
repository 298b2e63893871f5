"""Whether a matrix is a rotation, and if not, why."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental import checkify

from ..algebra import square
from ..core import layouts
from ..core.arguments import ArrayLike, input_eps, is_traced, square_matrices
from ..core.compiling import compiled
from ..xla import is_eager, is_on_one_device

_CAUSES = (
    "it is not finite",
    "it is not orthogonal, as an entry of R.T @ R is off by {defect}",
    "it is a reflection, with a negative determinant",
)


@compiled(layout=layouts.batched(R=2))
def is_rotation(R: ArrayLike, *, atol: float | Array | None = None) -> Array:
    """Which matrices are rotations: det R > 0, and every entry of RᵀR is within `atol` of I's.

    Args:
        R: Matrices `(..., n, n)`, n ≥ 2.
        atol: The tolerance. By default it is 1e-3, or 2 eps of the type of `R` if that is more:
            2e-3 for float16 and 1.6e-2 for bfloat16.

    Returns:
        Booleans `(...)`. The test is stricter than a mean's, and fails a product of rotations in
        half precision. For the `where` of a mean, use `jnp.isfinite(rotjax.angle(R))`.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> print(rotjax.is_rotation(jnp.stack([jnp.eye(3), -jnp.eye(3), 1.1 * jnp.eye(3)])))
        [ True False False]
    """
    return square.is_rotation(*_with_tolerance(R, atol))


def check(R: ArrayLike, *, atol: float | Array | None = None) -> None:
    """Raise an error unless all matrices are rotations: det R > 0, and RᵀR within `atol` of I.

    Under `jit`, wrap the function in `jax.experimental.checkify.checkify`, which returns the error
    as a value.

    Args:
        R: Matrices `(..., n, n)`, n ≥ 2.
        atol: The tolerance in each entry of RᵀR. By default it is 1e-3, or 2 eps of the type of `R`
            if that is more.

    Returns:
        None.

    Raises:
        ValueError: With the index of the first matrix that fails, and the cause.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> rotjax.check(jnp.stack([jnp.eye(3), jnp.full((3, 3), jnp.nan)]))
        Traceback (most recent call last):
        ValueError: `R` at index [1] is not a rotation: it is not finite
    """
    if is_eager():  # `is_rotation` has programs that serve every size, so most calls end here
        valid = is_rotation(R, atol=atol)
        if is_on_one_device(valid) and jax.device_get(valid).all():
            return
    cause, index, defect = _first_fault(R, atol=atol)
    place = " at index {index}" if index.size else ""
    subject = f"`R`{place} is not a rotation: "
    if is_traced(cause):
        for code, text in enumerate(_CAUSES):
            message = subject + text
            fields: dict[str, Any] = {"index": index, "defect": defect}
            used = {name: x for name, x in fields.items() if name in message}
            checkify.check(cause != code, message, **used)
    elif (code := int(jax.device_get(cause))) >= 0:
        message, (index, defect) = subject + _CAUSES[code], jax.device_get((index, defect))
        raise ValueError(message.format(index=index.tolist(), defect=f"{defect:.3g}"))


def _with_tolerance(R: ArrayLike, atol: float | Array | None) -> tuple[Array, Array]:
    (matrices,) = square_matrices(R=R)
    default = max(1e-3, 2 * input_eps(R))
    return matrices, jnp.asarray(default if atol is None else atol, matrices.dtype)


@compiled()
def _first_fault(R: ArrayLike, *, atol: float | Array | None) -> tuple[Array, Array, Array]:
    """The cause, or -1 if there is none, the index and the defect."""
    R, atol = lax.stop_gradient(_with_tolerance(R, atol))
    batch = R.shape[:-2]
    if R.size == 0:
        return jnp.array(-1), jnp.zeros(len(batch), int), jnp.zeros(())
    failed = ~square.is_rotation(R, atol)
    first = jnp.argmax(failed.ravel())
    chosen = failed & (jnp.arange(failed.size).reshape(batch) == first)
    defect = square.defect(R)
    cause = jnp.where(square.is_finite(R), jnp.where(defect <= atol, 2, 1), 0)
    index = jnp.array(jnp.unravel_index(first, batch), int)
    return jnp.where(chosen, cause, -1).max(), index, jnp.where(chosen, defect, 0).max()
