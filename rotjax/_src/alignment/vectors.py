"""Aligning vectors."""

from jax import Array

from ..core.arguments import ArrayLike
from ..core.compiling import compiled_map
from ..core.status import MaybeInfo, optional_info
from . import points


@optional_info
@compiled_map("return_info")
def align_vectors(
    target: ArrayLike,
    source: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    return_info: bool = False,
) -> MaybeInfo[Array]:
    """The rotation R that minimises Σ weight·|target − R source|² (Wahba's problem).

    Args:
        target, source: Vectors `(..., N, 3)`, or one pair `(3,)`. Longer ones count for more.
        weights: As in `projected_mean`. A pair with weight 0 may hold anything. One weight in a
            set may be infinite: that pair is aligned exactly, and the rest fix the twist about it.
        return_info: Whether to return a `MeanInfo` too.

    Returns:
        Rotations `(..., 3, 3)`, or a pair of them and a `MeanInfo`. If the vectors are parallel to
        within their rounding, as one pair is, the result is the rotation of smallest angle and
        `info.unique` is false. The same holds if one pair outweighs the rest by about 1e19 in
        float32: then normalise the vectors, or give that pair an infinite weight.

    >>> R = rotjax.align_vectors([0, 1, 0], [1, 0, 0])
    >>> R.round().astype(int).tolist()
    [[0, -1, 0], [1, 0, 0], [0, 0, 1]]
    """
    return points.align_vectors(target, source, weights, return_info)
