"""How far noise in the vectors moves the solution of Wahba's problem."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Matrix, Vector, inversion, matrix
from ..algebra.scalar import max_abs, unit_scale
from ..algebra.vector import or_zero
from ..core import layouts
from ..core.arguments import ArrayLike, PaddedLength, unpadded_length
from ..core.compiling import compiled
from ..core.representations import pack_valid
from ..core.sample_inputs import along
from ..core.status import Status
from ..core.terms import Mean
from ..core.weighting import collect
from ..maps.svd import proper_svd
from ..xla import barrier, unpack
from . import wahba


def align_sensitivity(
    target: ArrayLike, source: ArrayLike, weights: ArrayLike | None = None
) -> Array:
    """The sensitivity matrix of `align_vectors`: the covariance of its result, for unit noise.

    It is what SciPy's `align_vectors` gives with `return_sensitivity=True`. With the best rotation
    R and S = Σ wᵢ targetᵢ (R sourceᵢ)ᵀ, it is

        mean(w) (tr(S) I − S)⁻¹

    If each coordinate of a target has noise of the variance σ², multiply it by σ². That gives the
    covariance of the small error e in the target's frame, where `R = exp(e) @ truth`. If the
    variances differ, weigh each pair by 1/σᵢ², and multiply by their harmonic mean.

    Args:
        target: Sets of vectors `(..., N, 3)`.
        source: As many vectors to be turned onto them. The batch shapes broadcast.
        weights: How much each pair counts, `(N,)` or `(..., N)`. A pair with weight 0 may hold
            anything, but as in SciPy its weight counts in mean(w).

    Returns:
        Symmetric matrices `(..., 3, 3)`. A set gives NaN if its vectors are all parallel, which
        leaves an axis free, or if it has a bad vector, or a weight that is negative or not finite.

    Examples:
        >>> import rotjax
        >>> vectors = [[1, 0, 0], [0, 1, 0]]
        >>> print(rotjax.align_sensitivity(vectors, vectors).diagonal().round(4))
        [1.  1.  0.5]

    References:
        Markley, "Attitude Determination Using Vector Observations: A Fast Optimal Matrix
            Algorithm", Journal of the Astronautical Sciences 41(2), 1993.
    """
    return _align_sensitivity(target, source, weights)


def _layout(given: Mapping[str, Any]) -> layouts.Layout:
    """The mean weight needs the number of pairs before they were padded."""
    return layouts.sets(target=1, source=1, mask="weights")(given)._replace(lengths={"count": -1})


@compiled(layout=_layout)
def _align_sensitivity(
    target: ArrayLike,
    source: ArrayLike,
    weights: ArrayLike | None,
    *,
    count: PaddedLength | None = None,
) -> Array:
    best = wahba.align(target, source, weights, with_info=True)
    t, s = map(unpack, wahba.check_sets(target, source))
    finite = max_abs(t + s) < float(jnp.finfo(t[0].dtype).max) ** 0.5 / 4
    grouping = along(finite.shape, "target", weights, None, -1)
    samples = collect(or_zero(finite, (t, s)), finite, grouping)
    valid = samples.is_ok() & (best.status == Status.OK) & best.unique

    # In the targets' principal axes, a dominant direction does not drown the other two.
    outer = samples.reduce(lambda x: Mean(values=matrix.build(lambda i, j: x[0][i] * x[1][j])))
    axes = proper_svd(lax.stop_gradient(outer)).left
    turned_axes = matrix.multiply(axes, or_zero(valid, best.point.rotation))
    m = samples.reduce(_symmetric_moment, axes, turned_axes)
    hessian = matrix.build_symmetric(
        lambda i, j: m[i - 1][i - 1] + m[i - 2][i - 2] if i == j else -m[i][j]
    )

    sizes = [unit_scale(jnp.sqrt(lax.stop_gradient(hessian[k][k]))) for k in range(3)]

    def balanced(h: Any) -> Any:
        return matrix.build_symmetric(lambda i, j: sizes[i] * h[i][j] * sizes[j])

    inverse, det = barrier(inversion.definite_inverse(balanced(or_zero(valid, hessian))))
    pairs = jnp.asarray(unpadded_length(count, grouping.shape[-1])).astype(det.dtype)
    inverse = matrix.times(2 / pairs, balanced(inverse))
    found = matrix.multiply(matrix.transpose(axes), matrix.multiply(inverse, axes))
    return pack_valid(matrix.build_symmetric(lambda i, j: found[i][j]), valid & (det > 0))


def _symmetric_moment(pair: tuple[Vector, Vector], *frames: Matrix) -> Mean:
    t, s = map(matrix.apply, frames, pair)
    return Mean(values=matrix.build_symmetric(lambda i, j: t[i] * s[j] + t[j] * s[i]))
