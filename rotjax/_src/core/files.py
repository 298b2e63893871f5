"""Samples in a file. Each reduction is a pass over its chunks, whose results are merged."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..algebra import quaternion, square
from ..algebra.scalar import expand_like
from ..xla import pack
from .chunks import Chunk, Chunks
from .iteration import OnHost
from .representations import MATRICES, Spatial
from .samples import Blocks, Formula, Samples, merged
from .sets import Along
from .status import Status, status_where
from .terms import Max, Mean, results
from .weighting import Grouping, collect

T = TypeVar("T")


def read_file(rep: Spatial, chunks: Chunks) -> tuple[Samples, Array]:
    """The first pass, which diagnoses the sets. It also gives their mean matrices."""
    total, status, average = _diagnosis(_pass(partial(_tally, rep), chunks))
    sets = Along((0,), len(chunks.batch))
    return Samples(_File(rep, chunks), None, total, status, sets, schedule=OnHost()), average


@dataclass(frozen=True)
class _File(Blocks):
    rep: Spatial
    chunks: Chunks

    def reduced(self, samples: Samples, formula: Formula, at: Any) -> Any:
        # Equal options must find the same program, though two `partial`s are never equal.
        f, options = (formula.func, formula.keywords) if type(formula) is partial else (formula, {})
        of_chunk = partial(_reduced, self.rep, f, tuple(options.items()), at, samples.total)
        return _pass(of_chunk, self.chunks)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _reduced(rep: Spatial, f: Formula, options: Any, at: Any, total: Array, chunk: Chunk) -> Any:
    samples = _collected(rep, rep.read, chunk)._replace(total=total)
    return samples.reduced(partial(f, **dict(options)) if options else f, at)


@partial(jax.jit, static_argnums=0)
def _tally(rep: Spatial, chunk: Chunk) -> tuple[Mean, Mean, Max]:
    """The chunk's total weight, its weighted sum of matrices and its fault."""
    as_given = rep is MATRICES
    read = (lambda x: (x, square.is_near_rotation(x))) if as_given else rep.read
    samples = _collected(rep, read, chunk)
    summing = samples._replace(total=jnp.ones_like(samples.total))
    if as_given:
        matrices = summing.average_raw(samples.points)
    else:
        products = summing.combine(Mean(values=quaternion.products(samples.points)))
        matrices = pack(quaternion.matrix_of_products(products))
    is_empty = samples.status == Status.NO_SAMPLES
    total, fault = (jnp.where(is_empty, 0, x) for x in (samples.total, samples.status))
    return Mean(values=total), Mean(values=matrices), Max(fault.astype(total.dtype))


@jax.jit
def _diagnosis(tally: tuple[Mean, Mean, Max]) -> tuple[Array, Array, Array]:
    total, matrices, fault = results(tally)
    status = jnp.maximum(fault.astype(jnp.int32), status_where(total == 0, Status.NO_SAMPLES))
    total = jnp.where(status == Status.OK, total, 1)
    return total, status, matrices / expand_like(total, matrices)


def _collected(rep: Spatial, read: Callable[[Array], Any], chunk: Chunk) -> Samples:
    x = rep.check(chunk.items)
    batch = rep.batch(x)
    weights = None if chunk.weights is None else expand_like(chunk.weights, jnp.empty(batch))
    peak = jnp.ones((1,) * (len(batch) - 1))  # of the whole set, which gives all chunks one scale
    is_read = lax.broadcasted_iota(jnp.int32, batch, 0) < chunk.count
    points, valid = read(x)
    sets = Along((0,), len(batch))
    return collect(points, valid, Grouping(batch, weights, is_read, sets, peak=peak))


def _pass(of_chunk: Callable[[Chunk], T], chunks: Iterable[Chunk]) -> T:
    """Merged as a tree, since the error of a running sum would grow with the number of chunks."""
    waiting: list[T] = []
    for count, part in enumerate(map(of_chunk, chunks), start=1):
        # Dispatch is asynchronous, so a chunk is read while the last is summed. No more pile up.
        jax.block_until_ready(waiting[-1:])
        waiting.append(part)
        while count % 2 == 0:
            waiting[-2:], count = [_merged_pair(*waiting[-2:])], count // 2
    while len(waiting) > 1:
        waiting[-2:] = [_merged_pair(*waiting[-2:])]
    return waiting[0]


@jax.jit
def _merged_pair(a: T, b: T) -> T:
    both = jax.tree.map(lambda *x: jnp.stack(x), a, b)
    return merged(both, Along((0,), jax.tree.leaves(both)[0].ndim))
