"""The body of `check`: why a matrix is no rotation."""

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


def check(R: ArrayLike, atol: float | Array) -> None:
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


@compiled()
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
