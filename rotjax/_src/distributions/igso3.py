"""The isotropic Gaussian distribution on rotations, IGSO(3)."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

from ..algebra import Quaternion, Vector, extraction, metrics, quaternion, series
from ..algebra.scalar import eps, nan_unless
from ..algebra.vector import dot, normalize, scale, select
from ..core import layouts
from ..core.arguments import ArrayLike, at_rank, floats, real, same_rank
from ..core.compiling import compiled
from ..core.representations import MATRICES, pack_valid, read_unit
from . import heat_kernel, rejection

_LAYOUT = layouts.batched(R=2, mean=2, sigma=0)
_UNIFORM = 30.0  # a σ from which no type can tell the distribution from the uniform one


@compiled(layout=_LAYOUT, split_odd=True)
def log_prob(R: ArrayLike, mean: ArrayLike, sigma: ArrayLike) -> Array:
    """The log density of IGSO(3): Brownian motion from `mean` for the time σ².

    With ω the angle between R and the mean, the density relative to the uniform distribution is

        p = Σₗ (2l + 1) exp(−l(l + 1)σ²/2) sin((l + ½)ω) / sin(ω/2)

    For a small σ, `log(mean.T @ R)` is Gaussian with the covariance σ²I. The series is summed in a
    form that is exact for every σ and every angle, also far out in the tail.

    Args:
        R: Rotations `(..., 3, 3)`.
        mean: The centres `(..., 3, 3)`.
        sigma: Positive spreads `(...)`, in radians on each axis. The batch shapes broadcast.

    Returns:
        The log densities `(...)`. A matrix that is no rotation gives NaN, and so does a σ that is
        not positive and finite.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> print(f"{rotjax.igso3.log_prob(rotjax.exp([0, 0, 1.0]), jnp.eye(3), 0.1):.2f}")
        -41.44

    References:
        Nikolayev and Savyolova, "Normal Distribution on the Rotation Group SO(3)", Textures and
            Microstructures 29, 1997.
    """
    q, t, valid = _read(R, mean, sigma)
    return nan_unless(valid, heat_kernel.log_density(*_angles(q), t))


@compiled(layout=_LAYOUT, split_odd=True)
def score(R: ArrayLike, mean: ArrayLike, sigma: ArrayLike) -> Array:
    """The score of IGSO(3), which a diffusion model learns: the gradient of its log density.

    It is the derivative of `log_prob(R @ exp(w), mean, sigma)` in w at 0. For a small σ it is about
    `-log(mean.T @ R) / sigma**2`, and it falls smoothly to 0 at a half turn.

    Args:
        R: Rotations `(..., 3, 3)`.
        mean: The centres `(..., 3, 3)`.
        sigma: Positive spreads `(...)`, in radians on each axis. The batch shapes broadcast.

    Returns:
        Tangent vectors `(..., 3)` on the right of R. A matrix that is no rotation gives NaN, and so
        does a σ that is not positive and finite.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> print(f"{rotjax.igso3.score(rotjax.exp([0, 0, 1.0]), jnp.eye(3), 0.1)[2]:.1f}")
        -99.9

    References:
        Leach, Schmon, Degiacomi and Willcocks, "Denoising Diffusion Probabilistic Models on SO(3)
            for Rotational Alignment", ICLR Workshop on Geometrical and Topological Representation
            Learning, 2022.
    """
    q, t, valid = _read(R, mean, sigma)
    slope = heat_kernel.with_slopes(*_angles(q), t)[1]
    return pack_valid(scale(2 * slope, quaternion.log(q)), valid)


@compiled()
def sample(
    key: Array, mean: ArrayLike, sigma: ArrayLike, shape: int | Sequence[int] | None = None
) -> Array:
    """Exact random rotations from IGSO(3): the noise that a diffusion model adds.

    A sample is `mean @ noise`, and is differentiable in the mean. The noise is drawn by rejection,
    so it has no derivative in σ, and to ask for one raises `TypeError`.

    Args:
        key: A key from `jax.random.key`.
        mean: The centres `(..., 3, 3)`.
        sigma: Spreads `(...)`, in radians on each axis. With 0 the sample is the mean. The batch
            shapes broadcast.
        shape: The whole batch shape of the result, to which those of `mean` and `sigma` must
            broadcast. The default is one rotation for each of them. It must be static under `jit`.

    Returns:
        Rotations `(*shape, 3, 3)`. A mean that is no rotation gives NaN, and so does a σ that is
        negative or not finite.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> R = rotjax.igso3.sample(jax.random.key(0), jnp.eye(3), 0.1, (10_000,))
        >>> print(f"{rotjax.log(R).std():.2f}")
        0.10

    References:
        Nikolayev and Savyolova, "Normal Distribution on the Rotation Group SO(3)", Textures and
            Microstructures 29, 1997.
    """
    mean = MATRICES.check(mean, "mean")
    sigma = real(sigma, "sigma").astype(mean.dtype)
    shape = rejection.sample_shape(shape, mean=mean.shape[:-2], sigma=sigma.shape)
    sigma = rejection.without_derivative(sigma, "sigma", "differentiate log_prob instead")
    sigma, sigma_valid = _read_sigma(at_rank(sigma, len(shape)), least=0)
    centre, valid = MATRICES.read(at_rank(mean, len(shape) + 2))
    noise = rejection.draw(key, _propose, (sigma,), shape)
    return MATRICES.write(quaternion.multiply(centre, noise), valid & sigma_valid)


def _read(R: ArrayLike, mean: ArrayLike, sigma: ArrayLike) -> tuple[Quaternion, Array, Array]:
    """The turn from the mean, the time, and where both are valid."""
    R, mean = floats(R=R, mean=mean)
    sigma = real(sigma, "sigma").astype(R.dtype)
    R, mean, sigma = same_rank(R=(R, (3, 3)), mean=(mean, (3, 3)), sigma=(sigma, ()))
    q, valid = read_unit(extraction.separation(mean, R))
    sigma, sigma_valid = _read_sigma(sigma, least=4 * float(jnp.finfo(R.dtype).tiny) ** 0.5)
    valid = valid & sigma_valid
    # One bad item must not put a NaN into the gradient of what it shares with the others.
    return select(valid, q, quaternion.identity(R)), sigma * sigma, valid


def _read_sigma(sigma: Array, least: float) -> tuple[Array, Array]:
    valid = (sigma >= least) & (sigma < jnp.inf)
    return jnp.where(valid & (sigma < _UNIFORM), sigma, _UNIFORM), valid


def _angles(q: Quaternion) -> tuple[Array, Array]:
    """ω² and π − ω, each accurate to its own size."""
    to_half_turn = 2 * jnp.abs(q[0]) * series.arc_ratio(quaternion.sine(q[1:]))
    return metrics.distance(q, "geodesic", squared=True), lax.stop_gradient(to_half_turn)


def _propose(parameters: Vector, normal: Quaternion) -> tuple[Quaternion, Array]:
    """A candidate and its chance: from a Gaussian rotation vector, or for a large σ uniform.

    At least 69% are kept. As quaternions the angles run up to 2π, so only the even images count.
    """
    (sigma,) = parameters
    t, turn = sigma * sigma, scale(sigma, normal[1:])
    square = dot(turn, turn)
    cos, sinc = series.half_angle(square, 0)
    angle = jnp.clip(jnp.sqrt(square), eps(t), 2 * math.pi)
    images = heat_kernel.image_pair(2, angle, math.pi - angle, jnp.maximum(t, 1e-6))
    gaussian = (cos, *scale(sinc, turn)), jnp.where(angle < 2 * math.pi, 2 * sinc * (1 + images), 0)

    q = normalize(normal)
    uniform = q, (1 + heat_kernel.characters(q[0], t)) / (1 + heat_kernel.characters(1.0, t))
    return select(t < heat_kernel.LONG, gaussian, uniform)
