"""Wahba's problem, whose solution is the projection of Σ target·sourceᵀ."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..core import layouts
from ..core.arguments import ArrayLike, at_rank, batch_shape, floats, input_eps, same_rank
from ..core.compiling import compiled
from ..core.sample_inputs import along
from ..core.status import Estimate, MaybeInfo, optional_info, report
from ..xla import is_few, pack, where_needed
from ..xla.formulas import without_dead_code
from . import ill_conditioned, moments
from .problem import LowDigits, Problem


@optional_info
@compiled(layout=layouts.sets(target=1, source=1, mask="weights"), split_odd=True)
def align_vectors(
    target: ArrayLike,
    source: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    return_info: bool = False,
) -> MaybeInfo[Array]:
    """The rotation that best takes source vectors to target vectors: Wahba's problem.

        argmin over R of Σ wᵢ |targetᵢ − R sourceᵢ|²  =  project(Σ wᵢ targetᵢ sourceᵢᵀ)

    This is the Kabsch algorithm without centring, and SciPy's `Rotation.align_vectors`. Longer
    vectors count for more.

    If the vectors are parallel to within their rounding, as one pair is, the result is the rotation
    of smallest angle and `info.unique` is false. The same holds if one pair outweighs the rest by
    about 1e19 in float32: then normalise the vectors, or give that pair an infinite weight.

    Args:
        target: Sets of vectors `(..., N, 3)`, or one vector `(3,)`.
        source: As many vectors to be turned onto them. The batch shapes broadcast.
        weights: How much each pair counts, `(N,)` or `(..., N)`. A pair with weight 0 may hold
            anything. One weight in a set may be infinite: that pair is then matched exactly, and
            the others fix what it leaves free.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.

    Returns:
        Rotations `(..., 3, 3)`. With `return_info`, a pair of that and a `MeanInfo`. A set with a
        bad sample, a bad weight or no sample gives NaN.

    Examples:
        >>> import rotjax
        >>> R = rotjax.align_vectors([0, 1, 0], [1, 0, 0])
        >>> R.round().astype(int).tolist()
        [[0, -1, 0], [1, 0, 0], [0, 0, 1]]

    References:
        Wahba, "A Least Squares Estimate of Satellite Attitude", SIAM Review 7(3), 1965.
        Kabsch, "A Solution for the Best Rotation to Relate Two Sets of Vectors", Acta
            Crystallographica A32(5), 1976.
    """
    found = align(target, source, weights, return_info)
    return report(found._replace(point=pack(found.point.rotation)), return_info)


def align(
    target: ArrayLike,
    source: ArrayLike,
    weights: ArrayLike | None,
    with_info: bool,
    low: LowDigits = (None, None),
    centred: bool = False,
    scaled: bool = False,
) -> Estimate:
    """A `Fit` for each set. The slow way is taken only if some set needs it, and only for those.

    `residual` and `unique` hold only `with_info`: a kernel compiles even its unread results.
    """
    given = zip((target, source), low)
    precisions = tuple(input_eps(x) if rest is None else input_eps(x) ** 2 for x, rest in given)
    problem, (target, source) = Problem(precisions, centred, scaled), check_sets(target, source)
    batch = jnp.broadcast_shapes(target.shape, source.shape)[:-1]
    grouping = along(batch, "target", weights, None, -1)
    if (weights := grouping.weights) is not None:
        weights = jnp.broadcast_to(weights, (*weights.shape[:-1], batch[-1]))
    rank = len(grouping.shape) + 1
    target, source, low = jax.tree.map(lambda x: at_rank(x, rank), (target, source, low))
    arguments = target, source, weights, low
    # For few vectors, compiling both ways would take longer than it saves.
    if is_few(math.prod(grouping.shape)):
        return ill_conditioned.fit(problem, *arguments)
    quick, hard = moments.fit(problem, *arguments)
    count = 4 if with_info else 2
    found = where_needed(_ill_conditioned, hard, arguments, quick[:count], count, problem)
    return Estimate._make((*found, *quick[count:]))


def _ill_conditioned(count: int, problem: Problem, *arguments: Any) -> tuple[Any, ...]:
    return without_dead_code(lambda *x: ill_conditioned.fit(problem, *x)[:count])(*arguments)


def check_sets(target: ArrayLike, source: ArrayLike) -> tuple[Array, Array]:
    target, source = floats(target=target, source=source)
    batches = batch_shape(target, "target", 3), batch_shape(source, "source", 3)
    if len({batch[-1] if batch else 1 for batch in batches}) > 1:
        raise ValueError(
            f"`target` and `source` must hold equally many vectors, "
            f"got {target.shape} and {source.shape}"
        )
    target, source = same_rank(target=(target, (3,)), source=(source, (3,)))
    return jnp.atleast_2d(target), jnp.atleast_2d(source)
