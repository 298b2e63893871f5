"""An array that is sliced along its first axis, such as one on disk, read a chunk at a time."""

import math
import mmap
from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from typing_extensions import TypeAliasType

from .arguments import Shape, broadcast, integer, is_float, is_traced, refuse_objects
from .jit_inputs import as_numbers
from .narrowing import largest_finite, safe_to_narrow

_ITEMS, _MOST_ITEMS = 2**18, 2**21  # in a chunk: by default, and to take whole blocks of a file


class _Sliceable(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: slice, /) -> Any: ...


Sliceable = TypeAliasType("Sliceable", _Sliceable)  # which prints as its name in a signature


class Chunk(NamedTuple):
    """All chunks have one shape. Zeros follow the `count` rows that were read."""

    items: Any
    weights: Any
    count: Any


def sliceable(x: Any, name: str) -> Any:
    refuse_objects(x, name)
    if any(map(is_traced, jax.tree.leaves(x))):
        raise TypeError(f"`{name}` is read a chunk at a time, so it cannot be traced, as by `jit`")
    x = x if hasattr(x, "shape") else as_numbers(x, name)
    if isinstance(getattr(x, "dtype", None), np.dtype) and not (
        x.dtype.kind in "biuO" or is_float(x)
    ):
        raise TypeError(f"`{name}` must be an array of real numbers, got dtype {x.dtype}")
    return x


class Chunks:
    """The rows of `items`, whose batch shape is `batch`, and of their `weights`.

    The weights are divided by the largest of their set, as NumPy holds more than JAX may.
    """

    def __init__(
        self, items: Any, name: str, batch: Shape, weights: Any, size: int | None, progress: bool
    ) -> None:
        self.items, self.name, self.batch, self.progress = items, name, batch, progress
        self.weights = None if weights is None else _lined_up(weights, name, batch)
        rows = _rows(items, batch) if size is None else integer(size, "chunk_size", least=1)
        self.rows = min(rows, 2 ** (batch[0] - 1).bit_length())  # so short arrays share programs
        self.passes = 0
        self.peak = None if weights is None else self._largest_weight()

    def starts(self) -> range:
        return range(0, self.batch[0], self.rows)

    def __iter__(self) -> Iterator[Chunk]:
        """One pass."""
        self.passes += 1
        with self._bar() if self.progress else nullcontext() as bar:
            for start in self.starts():
                count = min(self.rows, self.batch[0] - start)
                yield Chunk(self._items(start), self._weights(start), np.int32(count))
                if bar is not None:
                    bar.update(count)

    def _largest_weight(self) -> np.ndarray:
        """That of each set, among those that are finite, or 1 if that is 0."""
        peak = np.zeros(())
        for start in self.starts():
            rows = self._read(self.weights, "weights", start)
            peak = np.maximum(peak, largest_finite(rows.astype(np.result_type(rows, float))))
        return np.where(peak > 0, peak, 1)

    def _items(self, start: int) -> Any:
        if isinstance(self.items, jax.Array):
            return _rows_on_device(self.items, np.int32(start), self.rows)
        return safe_to_narrow(self.name, self._read(self.items, self.name, start))

    def _weights(self, start: int) -> np.ndarray | None:
        if self.peak is None:
            return None
        return (self._read(self.weights, "weights", start) / self.peak).astype(float)

    def _read(self, source: Any, name: str, start: int) -> np.ndarray:
        stop = min(start + self.rows, self.batch[0])
        _refuse_cut_file(source, name)
        rows, shape = as_numbers(source[start:stop], name), (stop - start, *source.shape[1:])
        if rows.shape != shape:
            raise OSError(f"`{name}[{start}:{stop}]` must have shape {shape}, got {rows.shape}")
        if len(rows) < self.rows:
            return np.pad(rows, [(0, self.rows - len(rows))] + [(0, 0)] * (rows.ndim - 1))
        if not isinstance(source, np.ndarray):
            return rows.copy()  # the source may refill its buffer while JAX reads it
        rows = np.ascontiguousarray(rows)
        rows.ravel()[:: mmap.PAGESIZE // rows.itemsize].copy()  # a mapped page is read on first use
        return rows

    def _bar(self) -> Any:
        from tqdm.auto import tqdm  # here, as it is slow to import

        return tqdm(desc=f"pass {self.passes}", total=self.batch[0], unit=" rows", unit_scale=True)


@partial(jax.jit, static_argnums=2)
def _rows_on_device(x: jax.Array, start: Any, count: int) -> jax.Array:
    return jnp.take(x, start + jnp.arange(count, dtype=start.dtype), 0, fill_value=0)


def _lined_up(weights: Any, name: str, batch: Shape) -> Any:
    weights = sliceable(weights, "weights")
    weights = jax.device_get(weights) if isinstance(weights, jax.Array) else weights
    shape = tuple(weights.shape)
    if shape == batch[:1]:
        return weights
    if len(shape) == 1 or broadcast(**{name: batch, "weights": shape}) != batch:
        raise ValueError(f"`weights` must have shape {batch[:1]} or {batch}, got {shape}")
    if len(shape) == len(batch) and shape[0] == batch[0]:
        return weights
    return np.broadcast_to(as_numbers(weights[...], "weights"), batch)


def _rows(items: Any, batch: Shape) -> int:
    """h5py and zarr decode whole blocks, so a chunk should not end inside one."""
    width = max(math.prod(batch[1:]), 1)
    block = next(iter(getattr(items, "chunks", None) or ()), 1)
    if not isinstance(block, int):
        block = 1
    return max(min(max(_ITEMS // width // block, 1) * block, _MOST_ITEMS // width), 1)


def _refuse_cut_file(x: Any, name: str) -> None:
    """To read beyond the end of a mapped file would kill the process."""
    while isinstance(x, np.ndarray) and isinstance(x.base, np.ndarray):
        x = x.base
    is_mapped = isinstance(x, np.memmap) and isinstance(x.base, mmap.mmap)
    if is_mapped and (size := x.base.size()) < x.offset + x.nbytes:
        raise OSError(f"the file of `{name}` has been cut to {size} bytes since it was mapped")
