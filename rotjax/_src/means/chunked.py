"""Means of more samples than memory holds, in a few passes over chunks of them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Matrix, Quaternion, Vector, quaternion, square
from ..algebra.scalar import eps, expand_like
from ..algebra.vector import dot, norm, select
from ..core.arguments import ArrayLike, flag, one_of
from ..core.blocks import Blocks, Summary, added
from ..core.chunks import Chunk, Chunks, Sliceable, sliceable
from ..core.groups import Along, Groups
from ..core.iteration import Stopping, iterate
from ..core.representations import MATRICES, Spatial
from ..core.samples import Grouping, Samples, collect
from ..core.status import Estimate, MaybeInfo, Status, optional_info, status_where
from ..xla import pack
from . import karcher, median, projected, radial
from .estimators import MeanName

T = TypeVar("T")


@optional_info
def chunked_mean(
    R: Sliceable | ArrayLike,
    weights: Sliceable | ArrayLike | None = None,
    *,
    method: MeanName = "karcher",
    chunk_size: int | None = None,
    progress: bool = False,
    return_info: bool = False,
) -> MaybeInfo[Array]:
    """The mean of more rotations than memory holds, such as those in a file.

    It averages along the first axis, and holds only a few chunks at a time. The next chunk is read
    while one is worked on. The projected mean takes one pass over the samples, the Karcher mean
    usually two or three, and the median five to ten. It cannot be used under `jit` or `grad`.

    Args:
        R: Rotations `(N, ..., 3, 3)`, as anything that has a `shape` and can be sliced along its
            first axis: a `np.memmap`, an h5py dataset or a zarr array, say.
        weights: How much each sample counts, in any scale: `(N,)` or `(N, ...)`, in memory or in a
            file too. A sample of weight 0 may hold anything. By default all count alike.
        method: Which mean of rotations to take: "projected" (the least squared chordal distance),
            "karcher" (the least squared angle) or "median" (the least angle).
        chunk_size: How many rows to read at a time. By default they hold about 2¹⁸ rotations, and
            fill whole blocks of a file that is stored in blocks.
        progress: Whether to show a tqdm bar for each pass.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.

    Returns:
        Rotations `(..., 3, 3)`. With `return_info`, a pair of that and a `MeanInfo`. A set with a
        bad sample, a bad weight or no sample gives NaN.

    Raises:
        OSError: If the file gives fewer rows than its shape says. Any error in reading is raised as
            it is. But HDF5 and zarr give zeros for data that is lost, and weights of 0 are valid.

    Examples:
        >>> import rotjax
        >>> R = rotjax.exp([[0, 0, 0.1], [0, 0, 0.5], [0, 0, 0.9]])  # or np.load(path, "r")
        >>> print(rotjax.angle(rotjax.chunked_mean(R, chunk_size=2)).round(4))
        0.5

    References:
        Hartley, Trumpf, Dai and Li, "Rotation Averaging", International Journal of Computer Vision
            103(3), 2013.
    """
    return chunked_mean_in(MATRICES, R, weights, method, chunk_size, progress, return_info)


@jax.transfer_guard("allow")  # to move chunks is what the user asked for
def chunked_mean_in(
    rep: Spatial,
    x: Any,
    weights: Any,
    method: MeanName,
    chunk_size: int | None,
    progress: bool,
    return_info: bool,
) -> MaybeInfo[Array]:
    """The body for every representation."""
    one_of(method, "method", MeanName)
    progress, return_info = flag(progress, "progress"), flag(return_info, "return_info")
    x = sliceable(x, rep.name)
    batch = rep.batch(jax.ShapeDtypeStruct(tuple(x.shape), bool))  # type: ignore[arg-type]
    if not batch or batch[0] == 0:
        raise ValueError(f"`{rep.name}` must have samples along a first axis, got shape {x.shape}")
    chunks = Chunks(x, rep.name, batch, weights, chunk_size, progress)
    file = _File(rep, chunks)
    tally = file.fold(partial(_tally, rep), _Tally.merged, None)
    estimate, total = _projected(tally)
    samples = Samples(file, None, None, total, estimate.status, Along((0,), len(batch)))
    # A solver's loops run in Python, as each of their steps reads the file.
    with jax.disable_jit():
        if method == "karcher":
            estimate = _karcher(samples, estimate.point, return_info)
        elif method == "median":
            found = median.search(samples, estimate.point)
            unique = median.is_unique(found.state, samples) if return_info else found.converged
            estimate = found.estimate(found.state, samples.status, unique)
    return _report(rep, estimate, return_info)


@partial(jax.jit, static_argnums=(0, 2))
def _report(rep: Spatial, estimate: Estimate, return_info: bool) -> MaybeInfo[Array]:
    return rep.report(estimate, return_info)


@dataclass(frozen=True)
class _File(Blocks):
    rep: Spatial
    chunks: Chunks

    def summarize(self, summary: Summary, point: Any, samples: Samples) -> Any:
        of_chunk = partial(_of_chunk, self.rep, summary, point, samples.total)
        return self.fold(of_chunk, summary.merge, point)

    def fold(self, of_chunk: Callable[[Chunk], T], merge: Callable[..., T], point: Any) -> T:
        with jax.disable_jit(False):
            summaries = _one_ahead(map(of_chunk, self.chunks))
            return _pairwise(partial(_of_pair, merge, point), summaries)


def _one_ahead(results: Iterable[T]) -> Iterator[T]:
    """Dispatch is asynchronous, so a chunk is read while the last is summed. No more pile up."""
    previous = None
    for result in results:
        jax.block_until_ready(previous)
        yield (previous := result)


@partial(jax.jit, static_argnums=(0, 1))
def _of_chunk(rep: Spatial, summary: Summary, point: Any, total: Array, chunk: Chunk) -> Any:
    x, grouping = _grouped(rep, chunk)
    return summary(point, collect(*rep.read(x), grouping)._replace(total=total))


def _grouped(rep: Spatial, chunk: Chunk) -> tuple[Array, Grouping]:
    x, weights = rep.check(chunk.items), chunk.weights
    batch = rep.batch(x)
    weights = None if weights is None else expand_like(weights, jnp.empty(batch))
    peak = jnp.ones((1,) * (len(batch) - 1))  # of the whole set, which gives all chunks one scale
    is_read = lax.broadcasted_iota(jnp.int32, batch, 0) < chunk.count
    return x, Grouping(batch, weights, is_read, Along((0,), len(batch)), peak=peak)


@partial(jax.jit, static_argnums=0)
def _of_pair(merge: Callable[..., T], point: Any, a: T, b: T) -> T:
    both = jax.tree.map(lambda *x: jnp.stack(x), a, b)
    return merge(point, both, Along((0,), jax.tree.leaves(both)[0].ndim))


def _pairwise(merge: Callable[[T, T], T], parts: Iterable[T]) -> T:
    """Merged as a tree, since the error of a running sum would grow with the number of parts."""
    waiting: list[T] = []
    for count, part in enumerate(parts, start=1):
        waiting.append(part)
        while count % 2 == 0:
            waiting[-2:], count = [merge(*waiting[-2:])], count // 2
    while len(waiting) > 1:
        waiting[-2:] = [merge(*waiting[-2:])]
    return waiting[0]


class _Tally(NamedTuple):
    """What the first pass finds."""

    total: Array
    matrices: Array  # their weighted sum
    fault: Array

    @staticmethod
    def merged(_: None, parts: "_Tally", blocks: Groups) -> "_Tally":
        return _Tally(*added(None, parts[:2], blocks), blocks.max(parts.fault))


@partial(jax.jit, static_argnums=0)
def _tally(rep: Spatial, chunk: Chunk) -> _Tally:
    x, grouping = _grouped(rep, chunk)
    if rep is not MATRICES:
        samples = collect(*rep.read(x), grouping)
    elif grouping.weights is None:  # the zeros after the last row add nothing, with no mask
        valid = jnp.where(grouping.where, square.is_near_rotation(x), True)  # type: ignore[arg-type]
        samples = collect(x, valid, grouping._replace(where=None))
        samples = samples._replace(total=jnp.full_like(samples.total, chunk.count))
    else:
        samples = projected.collect_matrices(x, grouping)
    summing = samples._replace(total=jnp.ones_like(samples.total))
    if rep is MATRICES:
        matrices = summing.average_raw(samples.points)
    else:
        matrices = pack(quaternion.matrix_of_products(projected.mean_products(None, summing)))
    is_empty = samples.status == Status.NO_SAMPLES
    total, fault = (jnp.where(is_empty, 0, x) for x in (samples.total, samples.status))
    return _Tally(total, matrices, fault)


@jax.jit
def _projected(tally: _Tally) -> tuple[Estimate, Array]:
    """The projected mean, and the sets' total weights."""
    status = jnp.maximum(tally.fault, status_where(tally.total == 0, Status.NO_SAMPLES))
    total = jnp.where(tally.total > 0, tally.total, 1)
    found = projected.from_average(tally.matrices / expand_like(total, tally.matrices), status, 1.0)
    return found._replace(point=MATRICES.read(found.point)[0]), total


def _karcher(samples: Samples, start: Quaternion, prove: bool) -> Estimate:
    """Newton's method. It saves the pass that would only confirm its last step."""
    stopping = Stopping(None, karcher.MAX_ITER)

    def step(state: tuple[Quaternion, Array]) -> tuple[Any, Array, Array]:
        survey = Summary(_Survey.at, _Survey.merged, (prove,))(state[0], samples)
        with jax.disable_jit(False):
            return _newton_step(state[0], survey)

    found = iterate(step, (start, samples.is_ok()), samples.is_ok(), stopping)
    return found.estimate(found.state[0], samples.status, found.state[1])


class _Survey(NamedTuple):
    neg_gradient: Vector
    hessian: Matrix
    nearness: Array  # to a half turn, of the sample that is nearest: −cos(θ/2)
    tangents: karcher.Tangents | None

    @staticmethod
    def at(point: Quaternion, samples: Samples, prove: bool) -> "_Survey":
        nearness = samples.max(-jnp.abs(radial.relative(point, samples)[0]))
        tangents = karcher.Tangents.at(point, samples) if prove else None
        return _Survey(*karcher.slope(point, samples), nearness, tangents)

    @staticmethod
    def merged(point: Quaternion, parts: "_Survey", blocks: Groups) -> "_Survey":
        tangents = parts.tangents and karcher.Tangents.merged(point, parts.tangents, blocks)
        return _Survey(*added(point, parts[:2], blocks), blocks.max(parts.nearness), tangents)


@jax.jit
def _newton_step(point: Quaternion, survey: _Survey) -> tuple[Any, Array, Array]:
    newton, descends = karcher.newton_step(survey.neg_gradient, survey.hessian)
    residual, left = norm(survey.neg_gradient), dot(newton, newton)
    # Unless a sample passes a half turn, the Hessian changes by less than twice the distance moved.
    is_smooth = descends & (norm(newton) + 64 * eps(left) < -survey.nearness)
    residual = jnp.where(is_smooth, jnp.minimum(residual, left), residual)
    unique = is_smooth if survey.tangents is None else survey.tangents.prove()
    moved = quaternion.move(point, select(descends, newton, survey.neg_gradient))
    return (moved, unique), residual, residual <= eps(left) * jnp.where(is_smooth, 2, 8)
