"""Pictures of rotations, with matplotlib."""

import numpy as np

from ..algebra import square
from ..core.arguments import ArrayLike
from ..core.compiling import compiled
from ..core.representations import MATRICES
from ..maps import distances, exponential

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from mpl_toolkits.mplot3d import Axes3D
except ImportError as error:
    raise ImportError("rotjax.plot needs matplotlib: pip install matplotlib") from error

_AXES = {"x": "tab:red", "y": "tab:green", "z": "tab:blue"}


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
    if ax is None:
        ax = plt.figure().add_subplot(projection="3d")
    elif ax.name != "3d":
        raise ValueError(f"`ax` must be made with projection='3d', got {ax.name!r}")

    around, down = np.meshgrid(np.linspace(0, 2 * np.pi, 37), np.linspace(0, np.pi, 19))
    sphere = np.cos(around) * np.sin(down), np.sin(around) * np.sin(down), np.cos(down)
    ax.plot_wireframe(*sphere, rstride=3, cstride=3, color="0.85", linewidth=0.5)
    for column, (name, color) in enumerate(_AXES.items()):
        ax.scatter(*samples[:, :, column].T, s=8, color=color, alpha=0.5, label=f"{name} axis")
        for tip in means[:, :, column]:
            ax.plot(*np.stack([np.zeros(3), 1.15 * tip], 1), color=color, linewidth=2.5)
    ticks = [-1, 0, 1]
    ax.set(xlabel="x", ylabel="y", zlabel="z", xticks=ticks, yticks=ticks, zticks=ticks)
    ax.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1), box_aspect=(1, 1, 1))
    ax.legend(loc="upper left")
    return ax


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
        raise ValueError(f"`angle` must be one number of radians from 0 to pi, got {angle}")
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
