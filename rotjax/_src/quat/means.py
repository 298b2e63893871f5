"""Means of quaternions."""

from jax import Array

from ..core import layouts
from ..core.arguments import ArrayLike, Axes, AxisName, one_of
from ..core.chunks import Sliceable
from ..core.compiling import compiled
from ..core.iteration import Stopping
from ..core.representations import Quaternions
from ..core.sample_inputs import read_samples
from ..core.status import MaybeInfo, optional_info
from ..maps import projection
from ..means import branch_and_bound, karcher, median, projected, robust
from ..means.chunked import chunked_mean_in
from ..means.estimators import MeanName, PlainName
from ..means.segments import segment_mean_in
from ..sequences.smoothing import smooth_in


@optional_info
@compiled(layout=layouts.sets(q=1), tile=True)
def projected_mean(
    q: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    method: projection.Method = "auto",
    assume_valid: bool = False,
    signed_weights: bool = False,
    scalar_first: bool = False,
    axis_name: AxisName = None,
) -> MaybeInfo[Array]:
    """Markley's average of quaternions: the top eigenvector of Σ wᵢ qᵢqᵢᵀ, for unit qᵢ.

    It is the projected (chordal L2) mean of their rotations, and SciPy's `Rotation.mean`. It is a
    closed form, always the global minimum, and does not depend on the samples' signs.

    Args:
        q: Sets of quaternions `(..., N, 4)` of any sign and any non-zero norm.
        weights: How much each sample counts, in any scale. Shape `(N,)` runs along `axis`, and any
            other shape broadcasts against the batch. By default all count alike.
        axis: The batch axis to average over, a tuple of them, or None for all.
        where: Booleans, shaped as `weights` would be, that say which samples count. The others may
            hold anything.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.
        method: How to project: "auto", which for 3 × 3 matrices is a closed form, or "svd" for
            `jnp.linalg.svd`.
        assume_valid: It changes nothing here, as the check comes free with normalising.
        signed_weights: Whether weights may be negative, as those of an unscented filter are. Their
            sum must be positive. Rounding errors grow by Σ|w|/Σw, and once that passes 1/(64 eps)
            the result is NaN.
        scalar_first: Whether the components are in the order wxyz, and not xyzw.
        axis_name: An axis of `shard_map`, `pmap` or `vmap` along which the samples lie too, or a
            tuple of them, as in `jax.lax.pmean`. Every member gets the result for all samples.

    Returns:
        Unit quaternions `(..., 4)`. The first non-zero of w, x, y and z is positive. With
        `return_info`, a pair of that and a `MeanInfo`. A set with a bad sample, a bad weight or no
        sample gives NaN.

    Examples:
        >>> import rotjax
        >>> print(rotjax.quat.projected_mean([[0, 0, 0.6, 0.8], [0, 0, -0.8, -0.6]])[2:].round(4))
        [0.7071 0.7071]

    References:
        Markley, Cheng, Crassidis and Oshman, "Averaging Quaternions", Journal of Guidance, Control,
            and Dynamics 30(4), 2007.
    """
    one_of(method, "method", projection.Method)
    rep = Quaternions(scalar_first)
    samples = read_samples(rep, q, weights, where, axis, signed_weights, axis_name)
    return rep.report(projected.mean(samples, method), return_info)


@optional_info
@compiled(layout=layouts.sets(q=1), tile=True)
def karcher_mean(
    q: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    init: ArrayLike | None = None,
    method: karcher.Method = "fixed_point",
    starts: int = 1,
    tol: float | Array | None = None,
    max_iter: int | Array = karcher.MAX_ITER,
    cells: int = branch_and_bound.CELLS,
    signed_weights: bool = False,
    scalar_first: bool = False,
    axis_name: AxisName = None,
) -> MaybeInfo[Array]:
    """The Karcher mean of quaternions, also called the Fréchet, Riemannian or geodesic L2 mean.

    It has the least Σ wᵢ θᵢ², for the angles θᵢ of the rotations from it to the samples. A descent
    finds a minimum, and looks beyond any sample near a half turn for a lower one. `info.unique`
    says whether the result is proven to be the global minimum, as it nearly always is with noise of
    up to 0.7 rad on each axis. For a proof beyond that, use `method="global"`.

    Args:
        q: Sets of quaternions `(..., N, 4)` of any sign and any non-zero norm.
        weights: How much each sample counts, in any scale. Shape `(N,)` runs along `axis`, and any
            other shape broadcasts against the batch. By default all count alike.
        axis: The batch axis to average over, a tuple of them, or None for all.
        where: Booleans, shaped as `weights` would be, that say which samples count. The others may
            hold anything.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.
        init: Where to start, `(..., 4)`, to get the local minimum near it. The default is the
            projected mean.
        method: "fixed_point" steps by the mean logarithm. "newton" also uses the Hessian, and takes
            fewer, dearer steps. "global" goes on to search the whole group by branch and bound, in
            each set whose mean is not yet proven.
        starts: How many starts to try: `init`, and the others spread over the group.
        tol: Stop when the mean logarithm is no longer than this, in radians. By default the search
            goes on until that is a rounding error.
        max_iter: The most steps to take from each start.
        cells: How many regions "global" keeps at once. If they run out, or if minima tie to within
            256 eps, it returns the best that it found and `info.unique` is false.
        signed_weights: Whether weights may be negative, as those of an unscented filter are. Their
            sum must be positive. Rounding errors grow by Σ|w|/Σw, and once that passes 1/(64 eps)
            the result is NaN.
        scalar_first: Whether the components are in the order wxyz, and not xyzw.
        axis_name: An axis of `shard_map`, `pmap` or `vmap` along which the samples lie too, or a
            tuple of them, as in `jax.lax.pmean`. Every member gets the result for all samples.

    Returns:
        Unit quaternions `(..., 4)`. The first non-zero of w, x, y and z is positive. With
        `return_info`, a pair of that and a `MeanInfo`. A set with a bad sample, a bad weight or no
        sample gives NaN.

    Examples:
        >>> import rotjax
        >>> q = rotjax.quat.exp([[0, 0, z] for z in (0.0, 1.0)])
        >>> print(rotjax.quat.log(rotjax.quat.karcher_mean(q, [1, 3]))[..., 2].round(4))
        0.75

    References:
        Moakher, "Means and Averaging in the Group of Rotations", SIAM Journal on Matrix Analysis
            and Applications 24(1), 2002, equation 5.2.
        Karcher, "Riemannian Center of Mass and Mollifier Smoothing", Communications on Pure and
            Applied Mathematics 30(5), 1977.
    """
    rep = Quaternions(scalar_first)
    search = karcher.Search(method, starts, cells, Stopping(tol, max_iter))
    samples = read_samples(rep, q, weights, where, axis, signed_weights, axis_name)
    return karcher.karcher_mean_in(rep, samples, init, search, signed_weights, return_info)


@optional_info
@compiled(layout=layouts.sets(q=1), tile=True)
def geodesic_median(
    q: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    tol: float | Array | None = None,
    max_iter: int | Array = median.MAX_ITER,
    scalar_first: bool = False,
    axis_name: AxisName = None,
) -> MaybeInfo[Array]:
    """The geodesic median of quaternions, also called the geodesic L1 mean.

    It has the least Σ wᵢ θᵢ, for the angles θᵢ of the rotations from it to the samples, so a few
    outliers barely move it. Weiszfeld's algorithm, sped up by Newton steps, finds a local minimum
    from the projected mean. If up to 64 samples count, none of them costs less.

    Args:
        q: Sets of quaternions `(..., N, 4)` of any sign and any non-zero norm.
        weights: How much each sample counts, in any scale. Shape `(N,)` runs along `axis`, and any
            other shape broadcasts against the batch. By default all count alike.
        axis: The batch axis to average over, a tuple of them, or None for all.
        where: Booleans, shaped as `weights` would be, that say which samples count. The others may
            hold anything.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.
        tol: Stop when Weiszfeld's step is no longer than this, in radians. By default the search
            goes on until that is a rounding error.
        max_iter: The most steps to take.
        scalar_first: Whether the components are in the order wxyz, and not xyzw.
        axis_name: An axis of `shard_map`, `pmap` or `vmap` along which the samples lie too, or a
            tuple of them, as in `jax.lax.pmean`. Every member gets the result for all samples.

    Returns:
        Unit quaternions `(..., 4)`. The first non-zero of w, x, y and z is positive. With
        `return_info`, a pair of that and a `MeanInfo`. A set with a bad sample, a bad weight or no
        sample gives NaN.

    Examples:
        >>> import rotjax
        >>> q = rotjax.quat.exp([[0, 0, z] for z in (0.4, 0.5, 3.0)])
        >>> print(rotjax.quat.log(rotjax.quat.geodesic_median(q))[..., 2].round(4))
        0.5

    References:
        Hartley, Aftab and Trumpf, "L1 Rotation Averaging Using the Weiszfeld Algorithm", CVPR 2011.
    """
    rep = Quaternions(scalar_first)
    samples = read_samples(rep, q, weights, where, axis, axis_name=axis_name)
    estimate = median.median(samples, chordal=False, stopping=Stopping(tol, max_iter))
    return rep.report(estimate, return_info)


@optional_info
@compiled(layout=layouts.sets(q=1, by_position=True), tile=True)
def robust_mean(
    q: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    axis: Axes = -1,
    where: ArrayLike | None = None,
    return_info: bool = False,
    threshold: float | Array | None = None,
    scalar_first: bool = False,
) -> MaybeInfo[Array]:
    """The centre of the strongest cluster of quaternions, even if nearly all are outliers.

    By default it fits a Gaussian cluster among uniform outliers, and is the Karcher mean with each
    sample weighed by the probability that it is an inlier. With a `threshold` it has the least
    Σ wᵢ min(θᵢ, threshold), for the angles θᵢ of the rotations from it to the samples.

    Args:
        q: Sets of quaternions `(..., N, 4)` of any sign and any non-zero norm.
        weights: How much each sample counts, in any scale. Shape `(N,)` runs along `axis`, and any
            other shape broadcasts against the batch. By default all count alike.
        axis: The batch axis to average over, a tuple of them, or None for all.
        where: Booleans, shaped as `weights` would be, that say which samples count. The others may
            hold anything.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.
        threshold: The angle in radians beyond which a sample is an outlier, or None to find the
            cluster's width from the samples. Take about four times the inliers' noise on each axis.
            It must be positive: any other raises `ValueError`, or if it is traced gives NaN.
        scalar_first: Whether the components are in the order wxyz, and not xyzw.

    Returns:
        Unit quaternions `(..., 4)`. The first non-zero of w, x, y and z is positive. With
        `return_info`, a pair of that and a `MeanInfo`. A set with a bad sample, a bad weight or no
        sample gives NaN.

    Examples:
        >>> import rotjax
        >>> q = rotjax.quat.exp([[0, 0, z] for z in (0.4, 0.5, 0.6, 1.5, 2.0, 2.5, 3.0)])
        >>> print(rotjax.quat.log(rotjax.quat.robust_mean(q))[..., 2].round(4))
        0.5

    References:
        Lee and Civera, "Robust Single Rotation Averaging Revisited", arXiv:2309.05388, 2023.
    """
    rep = Quaternions(scalar_first)
    samples = read_samples(rep, q, weights, where, axis)
    return rep.report(robust.mean(samples, threshold), return_info)


@optional_info
@compiled(layout=layouts.segments(q=1))
def segment_mean(
    q: ArrayLike,
    segment_ids: ArrayLike,
    num_segments: int,
    weights: ArrayLike | None = None,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    method: MeanName = "karcher",
    return_info: bool = False,
    scalar_first: bool = False,
    axis_name: AxisName = None,
) -> MaybeInfo[Array]:
    """The mean quaternion of each segment: a group-by for ragged sets.

    Time and memory are linear in the samples plus the segments.

    Args:
        q: Quaternions `(..., N, 4)` of any sign and any non-zero norm.
        segment_ids: Each sample's segment: integers `(N,)` or `(..., N)`, in any order. Samples
            whose id is not in `range(num_segments)` are left out.
        num_segments: The number of segments. It must be static under `jit`.
        weights: How much each sample counts, `(N,)` or `(..., N)`. By default all count alike.
        axis: The batch axis along which the samples lie, and the segments in the result. Shape
            `(N,)` runs along it, and any other shape broadcasts against the batch.
        where: Booleans `(N,)` or `(..., N)` that say which samples count. The others may hold
            anything.
        method: Which mean of rotations to take: "projected" (the least squared chordal distance),
            "karcher" (the least squared angle), "median" (the least angle) or "robust" (the centre
            of the strongest cluster, as `robust_mean` finds it). That takes no `axis_name`.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.
        scalar_first: Whether the components are in the order wxyz, and not xyzw.
        axis_name: An axis of `shard_map`, `pmap` or `vmap` along which the samples lie too, or a
            tuple of them, as in `jax.lax.pmean`. Every member gets the result for all samples.

    Returns:
        Unit quaternions `(..., num_segments, 4)`. The first non-zero of w, x, y and z is positive.
        With `return_info`, a pair of that and a `MeanInfo`. A segment with a bad sample or a bad
        weight gives NaN, and so does an empty one, with the status `NO_SAMPLES`.

    Examples:
        >>> import rotjax
        >>> q = rotjax.quat.exp([[0, 0, z] for z in (0.4, 2.0, 0.6)])
        >>> print(rotjax.quat.log(rotjax.quat.segment_mean(q, [0, 1, 0], 2))[..., 2].round(4))
        [0.5 2. ]

    References:
        Hartley, Trumpf, Dai and Li, "Rotation Averaging", International Journal of Computer Vision
            103(3), 2013.
    """
    rep = Quaternions(scalar_first)
    return segment_mean_in(
        rep, q, segment_ids, num_segments, weights, axis, where, method, return_info, axis_name
    )


@optional_info
def chunked_mean(
    q: Sliceable | ArrayLike,
    weights: Sliceable | ArrayLike | None = None,
    *,
    method: PlainName = "karcher",
    chunk_size: int | None = None,
    progress: bool = False,
    return_info: bool = False,
    scalar_first: bool = False,
) -> MaybeInfo[Array]:
    """The mean of more quaternions than memory holds, such as those in a file.

    It averages along the first axis, and holds only a few chunks at a time.

    The projected mean takes one pass over the samples. For a tight cluster the Karcher mean takes
    two or three, and the median five to ten; with outliers either may take many more. It cannot be
    used under `jit` or `grad`.

    Args:
        q: Quaternions `(N, ..., 4)` of any sign and any non-zero norm, as anything that has a
            `shape` and can be sliced along its first axis: a `np.memmap`, an h5py dataset or a zarr
            array, say.
        weights: How much each sample counts, in any scale: `(N,)` or `(N, ...)`, in memory or in a
            file too. A sample of weight 0 may hold anything. By default all count alike.
        method: Which mean of rotations to take: "projected" (the least squared chordal distance),
            "karcher" (the least squared angle) or "median" (the least angle).
        chunk_size: How many rows to read at a time. By default they hold about 2¹⁸ rotations, and
            fill whole blocks of a file that is stored in blocks.
        progress: Whether to show a tqdm bar for each pass.
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.
        scalar_first: Whether the components are in the order wxyz, and not xyzw.

    Returns:
        Unit quaternions `(..., 4)`. The first non-zero of w, x, y and z is positive. With
        `return_info`, a pair of that and a `MeanInfo`. A set with a bad sample, a bad weight or no
        sample gives NaN.

    Raises:
        OSError: If the file gives fewer rows than its shape says. Any error in reading is raised as
            it is. But HDF5 and zarr give zeros for data that is lost, and weights of 0 are valid.

    Examples:
        >>> import rotjax
        >>> q = rotjax.quat.exp([[0, 0, z] for z in (0.1, 0.5, 0.9)])  # or np.load(path, "r")
        >>> print(rotjax.quat.log(rotjax.quat.chunked_mean(q, chunk_size=2))[2].round(4))
        0.5

    References:
        Hartley, Trumpf, Dai and Li, "Rotation Averaging", International Journal of Computer Vision
            103(3), 2013.
    """
    rep = Quaternions(scalar_first)
    return chunked_mean_in(rep, q, weights, method, chunk_size, progress, return_info)


@optional_info
@compiled(layout=layouts.windows(q=1))
def smooth(
    q: ArrayLike,
    kernel: ArrayLike,
    *,
    axis: int = -1,
    where: ArrayLike | None = None,
    method: MeanName = "karcher",
    return_info: bool = False,
    signed_weights: bool = False,
    scalar_first: bool = False,
) -> MaybeInfo[Array]:
    """A moving weighted mean along a sequence of quaternions: a low-pass filter on rotations.

    Result n is the mean of the samples q[n + k], with the weights `kernel[k + K // 2]`. The window
    runs over samples and not over time. For continuous signs, `unwrap` the result.

    A window that turns through more than a half turn is unwound first, so that about one axis the
    result is the smoothed angle. A step of more than a quarter turn is taken for an outlier's, and
    winds nothing, unless it is part of a steady spin. If the samples still surround their mean, as
    when a body goes round two axes, the kernel is too wide: that gives NaN and `BAD_WEIGHT`.

    Args:
        q: Sequences of quaternions `(..., N, 4)` of any sign and any non-zero norm.
        kernel: An odd number of weights `(K,)`, centred on each sample, with the first for the
            earliest. It is cut off and renormalised at the ends and round masked samples. K must be
            concrete.
        axis: The batch axis along which the sequence runs.
        where: Booleans that say which samples count; the others are filled in from their window.
            Shape `(N,)` runs along `axis`, and any other shape broadcasts against the batch.
        method: Which mean of rotations to take: "projected" (the least squared chordal distance),
            "karcher" (the least squared angle), "median" (the least angle) or "robust" (the centre
            of the strongest cluster, as `robust_mean` finds it).
        return_info: Whether to return a `rotjax.MeanInfo` too, with each result's status.
        signed_weights: Whether the kernel may have negative taps, as a Savitzky-Golay filter has.
            It needs "projected" or "karcher". Where the kernel is cut off, its other taps are then
            adjusted so that a steady turn comes back unchanged. If too few are left for that, or if
            the taps do not add up to a positive number, the result is NaN, with `BAD_WEIGHT`.
        scalar_first: Whether the components are in the order wxyz, and not xyzw.

    Returns:
        Unit quaternions shaped as `q`. The first non-zero of w, x, y and z is positive. With
        `return_info`, a pair of that and a `MeanInfo`. A window with a bad sample or no sample
        gives NaN.

    Examples:
        >>> import rotjax
        >>> q = rotjax.quat.exp([[0, 0, z] for z in (0.1, 0.1, 0.5, 0.1, 0.1)])
        >>> print(rotjax.quat.log(rotjax.quat.smooth(q, [1, 2, 1]))[..., 2].round(3))
        [0.1 0.2 0.3 0.2 0.1]

    References:
        Moakher, "Means and Averaging in the Group of Rotations", SIAM Journal on Matrix Analysis
            and Applications 24(1), 2002, section 5.
    """
    return smooth_in(
        Quaternions(scalar_first), q, kernel, axis, where, method, signed_weights, return_info
    )
