"""Pictures of rotations, with matplotlib."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from ..algebra import square
from ..core.arguments import ArrayLike, brief
from ..core.compiling import compiled
from ..core.representations import MATRICES
from ..distributions.grid import grid
from ..maps import distances, euler, exponential

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.colors import Normalize
    from mpl_toolkits.mplot3d import Axes3D
except ImportError as error:
    raise ImportError("rotjax.plot needs matplotlib: pip install matplotlib") from error

# Under a symmetry, one rotation's x axis may lie on another's y. So each is smaller than the last.
_AXES = {"x": ("tab:red", 2.0), "y": ("tab:green", 1.0), "z": ("tab:blue", 0.6)}


def frames(R: ArrayLike, mean: ArrayLike | None = None, ax: Axes3D | None = None) -> Axes3D:
    """Draw where rotations take the x, y and z axes, as dots on the unit sphere.

    Args:
        R: Rotations `(..., 3, 3)`. Items that are no rotations are left out.
        mean: Rotations `(..., 3, 3)`, usually one, to draw as spokes.
        ax: The matplotlib axes to draw on, made with `projection="3d"`. The default is a new one.

    Returns:
        The axes.

    Examples:
        >>> import jax
        >>> import rotjax
        >>> R = rotjax.exp(0.2 * jax.random.normal(jax.random.key(0), (100, 3)))
        >>> ax = rotjax.plot.frames(R, rotjax.projected_mean(R))
    """
    samples = _drawable(R, "R")
    means = np.empty((0, 3, 3)) if mean is None else _drawable(mean, "mean")
    ax = _axes(ax, "3d")

    around, down = np.meshgrid(np.linspace(0, 2 * np.pi, 37), np.linspace(0, np.pi, 19))
    sphere = np.cos(around) * np.sin(down), np.sin(around) * np.sin(down), np.cos(down)
    ax.plot_wireframe(*sphere, rstride=3, cstride=3, color="0.85", linewidth=0.5)
    for column, (name, (color, size)) in enumerate(_AXES.items()):
        dots = samples[:, :, column].T
        ax.scatter(*dots, s=8 * size, color=color, alpha=0.5, linewidths=0, label=f"{name} axis")
        for tip in means[:, :, column]:
            spoke = np.stack([np.zeros(3), (1.1 + 0.15 * size) * tip], 1)
            ax.plot(*spoke, color=color, linewidth=2.2 * size, zorder=10 + column)
    ticks = [-1, 0, 1]
    ax.set(xlabel="x", ylabel="y", zlabel="z", xticks=ticks, yticks=ticks, zticks=ticks)
    ax.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1), box_aspect=(1, 1, 1))
    ax.legend(loc="upper left")
    return ax


def density(
    log_prob: Callable[[Array], ArrayLike],
    truth: ArrayLike | None = None,
    ax: Axes | None = None,
    *,
    n: int = 300_000,
) -> Axes:
    """Draw a density on the rotations as dots on a map of the sphere, as Implicit-PDF does.

    A rotation's dot lies where it takes the x axis, at its yaw and minus its pitch. The colour is
    its roll about that axis, and the area is its density. The dots are those points of a `grid`
    that hold 99% of the probability, thinned evenly to 5,000 at most.

    Args:
        log_prob: A function from rotations `(n, 3, 3)` to their log densities `(n,)`, which need
            not be normalised.
        truth: Rotations `(..., 3, 3)` to mark with rings. Items that are no rotations are left out.
        ax: The matplotlib axes to draw on, made with `projection="mollweide"`. The default is a new
            one.
        n: The size of the grid. The default has gaps of 3°, so a narrower density needs more.

    Returns:
        The axes.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> F = jnp.diag(jnp.array([30.0, 2, 2]))
        >>> ax = rotjax.plot.density(lambda R: rotjax.fisher.log_prob(R, F), jnp.eye(3))

    References:
        Murphy, Esteves, Jampani, Ramalingam and Makadia, "Implicit-PDF: Non-Parametric
            Representation of Probability Distributions on the Rotation Manifold", ICML 2021.
    """
    if not callable(log_prob):
        raise TypeError(
            f"`log_prob` must be a function of rotations, got {type(log_prob).__name__}"
        )
    marked = np.empty((0, 3, 3)) if truth is None else _drawable(truth, "truth")
    R = grid(n)
    values = np.asarray(log_prob(R), float)
    if values.shape != (n,):
        raise ValueError(f"`log_prob` must return the shape {(n,)}, got {values.shape}")
    if not np.isfinite(values.max(initial=-np.inf)):
        raise ValueError("`log_prob` must return no NaN and no +inf, and some finite value")
    ax = _axes(ax, "mollweide")

    order = np.argsort(values, stable=True)  # the likeliest dots are drawn last, and so on top
    heights = np.exp(values[order] - values.max())
    shown = np.flatnonzero(heights.cumsum() > 0.01 * heights.sum())
    shown = shown[:: -(len(shown) // 5000 + 1)][::-1]
    *place, roll = _on_map(np.asarray(R)[order[shown]])
    colors, turn = plt.get_cmap("hsv"), Normalize(-180, 180)
    area = np.clip(8000 / len(shown), 4, 40) * heights[shown]
    dots = ax.scatter(*place, area, roll, cmap=colors, norm=turn, linewidths=0)
    *place, roll = _on_map(marked)
    ax.scatter(*place, 300, facecolors="none", edgecolors=colors(turn(roll)), linewidths=2)
    ax.grid(color="0.85")
    ax.set(xticklabels=[], yticklabels=[], axisbelow=True)
    ax.figure.colorbar(dots, ax=ax, label="roll (°)", ticks=range(-180, 181, 90), shrink=0.5)
    return ax


def _on_map(R: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The longitude and the latitude in radians, and the roll in degrees."""
    yaw, pitch, roll = np.asarray(euler.to_euler("ZYX", R)).T
    return yaw, -pitch, np.degrees(roll)


def _axes(ax: Axes | None, projection: str) -> Any:
    if ax is not None and ax.name != projection:
        raise ValueError(f"`ax` must be made with projection={projection!r}, got {ax.name!r}")
    return plt.figure().add_subplot(projection=projection) if ax is None else ax


def _drawable(R: ArrayLike, name: str) -> np.ndarray:
    R = MATRICES.check(R, name)
    return np.asarray(R)[np.asarray(compiled()(square.is_near_rotation)(R))]


def iso_error(angle: float, ax: Axes | None = None) -> Axes:
    """Draw contours of equal geodesic error, for estimates of a rotation in axis-angle form.

    Across runs the angle between the estimated and the true axis, and up the error in the angle of
    rotation. Both, and the contours, are in degrees.

    Args:
        angle: The angle of the true rotation, in radians, from 0 to π.
        ax: The matplotlib axes to draw on. The default is a new one.

    Returns:
        The axes.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> rotjax.plot.iso_error(jnp.pi / 2).get_title()
        'true angle 90°'

    References:
        Huynh, "Metrics for 3D Rotations: Comparison and Analysis", Journal of Mathematical Imaging
            and Vision 35(2), 2009, figure 2.
    """
    if np.ndim(angle) != 0 or not 0 <= angle <= np.float32(np.pi):
        raise ValueError(f"`angle` must be one number of radians from 0 to pi, got {brief(angle)}")
    tilt, excess = np.meshgrid(np.linspace(0, 180, 181), np.linspace(-180, 180, 361))
    axis = np.stack([np.sin(np.radians(tilt)), 0 * tilt, np.cos(np.radians(tilt))], -1)
    estimate = (float(angle) + np.radians(excess))[..., None] * axis
    error = np.degrees(
        distances.distance(*map(exponential.exp, ([0.0, 0.0, float(angle)], estimate)))
    )

    ax = plt.figure().add_subplot() if ax is None else ax
    contours = ax.contour(tilt, excess, error, np.arange(20, 180, 20), cmap="winter")
    ax.clabel(contours, fmt="%d°", fontsize=8)
    ax.set(
        xlabel="angle between the axes (°)",
        ylabel="estimated minus true angle (°)",
        title=f"true angle {np.degrees(angle):.0f}°",
    )
    return ax
