"""Means of more samples than memory holds, in a few passes over chunks of them."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..core.arguments import ArrayLike, flag, one_of
from ..core.chunks import Chunks, Sliceable, sliceable
from ..core.files import read_file
from ..core.representations import MATRICES, Spatial
from ..core.status import Estimate, MaybeInfo, optional_info
from . import karcher, median, projected
from .estimators import ESTIMATORS, PlainName


@optional_info
def chunked_mean(
    R: Sliceable | ArrayLike,
    weights: Sliceable | ArrayLike | None = None,
    *,
    method: PlainName = "karcher",
    chunk_size: int | None = None,
    progress: bool = False,
    return_info: bool = False,
) -> MaybeInfo[Array]:
    """The mean of more rotations than memory holds, such as those in a file.

    It averages along the first axis, and holds only a few chunks at a time. The next chunk is read
    while one is worked on.

    The projected mean takes one pass over the samples. For a tight cluster the Karcher mean takes
    two or three, and the median five to ten; with outliers either may take many more. It cannot be
    used under `jit` or `grad`.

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
    method: PlainName,
    chunk_size: int | None,
    progress: bool,
    return_info: bool,
) -> MaybeInfo[Array]:
    """The body for every representation."""
    one_of(method, "method", PlainName)
    progress, return_info = flag(progress, "progress"), flag(return_info, "return_info")
    x = sliceable(x, rep.name)
    batch = rep.batch(jax.ShapeDtypeStruct(tuple(x.shape), bool))  # type: ignore[arg-type]
    if not batch or batch[0] == 0:
        raise ValueError(f"`{rep.name}` must have samples along a first axis, got shape {x.shape}")
    chunks = Chunks(x, rep.name, batch, weights, chunk_size, progress)
    samples, average = read_file(rep, chunks)
    estimate = _projected(average, samples.status)
    if method != "projected":
        if method == "karcher":
            found = karcher.minimize(samples, estimate.point, karcher.Search("newton"))
        else:
            found = median.search(samples, estimate.point, try_samples=True)
        unique = return_info and ESTIMATORS[method].is_unique(found.state, samples)
        estimate = found.estimate(found.state, samples.status, jnp.asarray(unique))
    return _report(rep, estimate, return_info)


@partial(jax.jit, static_argnums=(0, 2))
def _report(rep: Spatial, estimate: Estimate, return_info: bool) -> MaybeInfo[Array]:
    return rep.report(estimate, return_info)


@jax.jit
def _projected(average: Array, status: Array) -> Estimate:
    found = projected.from_average(average, status, 1.0)
    return found._replace(point=MATRICES.read(found.point)[0])
