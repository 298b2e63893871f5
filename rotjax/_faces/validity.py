"""Whether matrices are rotations, and if not, why."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental import checkify

from .._kernels import square
from .arguments import ArrayLike, floats, is_traced, square_batch_shape
from .compiled import compiled

_CAUSES = (
    "it is not finite",
    "it is not orthogonal, as an entry of R.T @ R is off by {defect}",
    "it is a reflection, with a negative determinant",
)


@compiled
def is_rotation(R: ArrayLike, *, atol: float | Array = 1e-3) -> Array:
    """Which matrices `(..., n, n)` have det R > 0 and every entry of RᵀR within `atol` of I.

    The result `(...)` suits the `where` of a mean.
    """
    (R,) = floats(R=R)
    square_batch_shape(R, "R")
    return square.is_rotation(R, atol)


def check(R: ArrayLike, *, atol: float | Array = 1e-3) -> None:
    """Raise `ValueError` unless all matrices `(..., n, n)` pass `is_rotation`.

    The message gives the index of the first that fails, and the cause. Under `jit`, wrap the
    function in `jax.experimental.checkify.checkify`, which returns the error as a value.

    >>> rotjax.check(jnp.stack([jnp.eye(3), -jnp.eye(3)]))
    Traceback (most recent call last):
    ValueError: `R` at index [1] is not a rotation: it is a reflection, with a negative determinant
    """
    cause, index, defect = _first_fault(R, atol=atol)
    subject = (
        "`R` at index {index} is not a rotation: " if index.size else "`R` is not a rotation: "
    )
    if is_traced(cause):
        for code, text in enumerate(_CAUSES):
            message = subject + text
            fields: dict[str, Any] = {"index": index, "defect": defect}
            used = {name: x for name, x in fields.items() if name in message}
            checkify.check(cause != code, message, **used)
    elif (code := int(cause)) >= 0:
        message = subject + _CAUSES[code]
        raise ValueError(message.format(index=np.asarray(index).tolist(), defect=f"{defect:.3g}"))


@compiled
def _first_fault(R: ArrayLike, *, atol: float | Array) -> tuple[Array, Array, Array]:
    """The cause, or -1 if there is none, the index and the defect."""
    (R,) = lax.stop_gradient(floats(R=R))
    batch = square_batch_shape(R, "R")
    if R.size == 0:
        return jnp.array(-1), jnp.zeros(len(batch), int), jnp.zeros(())
    failed = ~square.is_rotation(R, atol)
    first = jnp.argmax(failed.ravel())
    chosen = failed & (jnp.arange(failed.size).reshape(batch) == first)
    defect = square.defect(R)
    cause = jnp.where(square.is_finite(R), jnp.where(defect <= atol, 2, 1), 0)
    index = jnp.array(jnp.unravel_index(first, batch), int)
    return jnp.where(chosen, cause, -1).max(), index, jnp.where(chosen, defect, 0).max()
