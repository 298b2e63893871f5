"""The bodies of the alignments."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..algebra.scalar import all_finite, max_abs
from ..algebra.vector import or_zero
from ..core.arguments import ArrayLike, batch_shape, floats, input_eps, is_float, same_rank
from ..core.compiling import compiled_map
from ..core.reductions import along
from ..core.representations import write_pose
from ..core.samples import collect, usable_weight
from ..core.status import MaybeInfo, Status, report
from ..xla.packing import pack, unpack
from . import wahba
from .wahba import Cloud, Pairs


def align_vectors(
    target: ArrayLike, source: ArrayLike, weights: ArrayLike | None, return_info: bool
) -> MaybeInfo[Any]:
    precisions = input_eps(target), input_eps(source)
    found = wahba.alignment(_pairs(*_sets(target, source), weights, precisions))
    return report(found._replace(point=pack(found.point)), return_info)


def align_points(
    target: ArrayLike, source: ArrayLike, weights: ArrayLike | None, scaled: bool, return_info: bool
) -> MaybeInfo[Any]:
    low = {"target": _low_digits(target), "source": _low_digits(source)}
    return _align_points(target, source, weights, low, scaled, return_info)


def _low_digits(x: Any) -> Array | None:
    """What `jit` in 32-bit mode is about to drop from a NumPy array, such as map coordinates."""
    is_wide = isinstance(x, np.ndarray) and x.dtype == np.float64
    if not is_wide or jax.dtypes.canonicalize_dtype(float) == np.float64:
        return None
    with np.errstate(invalid="ignore", over="ignore"):
        return jax.device_put(np.nan_to_num(x - x.astype(np.float32), posinf=0, neginf=0))


@compiled_map("scaled", "return_info")
def _align_points(
    target: ArrayLike,
    source: ArrayLike,
    weights: ArrayLike | None,
    low: dict[str, Array | None],
    scaled: bool,
    return_info: bool,
) -> MaybeInfo[Any]:
    given = (target, low["target"]), (source, low["source"])
    precisions = tuple(input_eps(x) if rest is None else input_eps(x) ** 2 for x, rest in given)
    sets = _sets(target, source)
    first, second = (
        unpack(jnp.zeros_like(x) if rest is None else rest.reshape(x.shape))
        for x, (_, rest) in zip(sets, given)
    )
    pairs = _pairs(sets[0], sets[1], weights, precisions)
    shape = pairs.samples.points[0].rounding.shape
    low_digits = jax.tree.map(lambda x: jnp.broadcast_to(x, shape), (first, second))
    found = wahba.registration(pairs, low_digits, scaled)
    T, scale = write_pose(found.point[0]), found.point[1]
    return report(found._replace(point=(T, scale) if scaled else T), return_info)


def _sets(target: ArrayLike, source: ArrayLike) -> tuple[Array, Array]:
    target, source = floats(target=target, source=source)
    batches = batch_shape(target, "target", 3), batch_shape(source, "source", 3)
    if len({batch[-1] if batch else 1 for batch in batches}) > 1:
        raise ValueError(
            f"`target` and `source` must hold equally many vectors, "
            f"got {target.shape} and {source.shape}"
        )
    target, source = same_rank(target=(target, (3,)), source=(source, (3,)))
    return jnp.atleast_2d(target), jnp.atleast_2d(source)


def _pairs(
    target: Array, source: Array, weights: ArrayLike | None, precisions: tuple[float, ...]
) -> Pairs:
    t, s = unpack(target), unpack(source)
    valid = all_finite(t + s)
    clouds = tuple(
        Cloud(v, unit * max_abs(v)) for v, unit in zip(or_zero(valid, (t, s)), precisions)
    )
    grouping = along(valid.shape, "target", weights, None, -1)
    if grouping.weights is None or not is_float(grouping.weights):
        return Pairs(collect(clouds, valid, grouping), None)

    given = jnp.broadcast_to(grouping.weights, grouping.shape)
    exact = given == jnp.inf
    heaviest = lax.stop_gradient(usable_weight(given, ~exact)).max(-1, keepdims=True)
    finite = jnp.where(exact, jnp.where(heaviest > 0, heaviest, 1), given)
    samples = collect(clouds, valid, grouping._replace(weights=finite))
    return Pairs(samples.fail_where(exact.sum(-1) > 1, Status.BAD_WEIGHT), exact)
