"""The functions of `rotjax.plot`."""

from typing import Any

from ..core.arguments import ArrayLike
from . import figures


def frames(R: ArrayLike, mean: ArrayLike | None = None, ax: Any = None) -> Any:
    """Draw where rotations take the x, y and z axes, as dots on the unit sphere.

    Args:
        R: Rotations `(..., 3, 3)`. Items that are no rotations are left out.
        mean: Rotations `(..., 3, 3)`, usually one, drawn as spokes.
        ax: A 3D matplotlib axes. The default is a new one.

    Returns:
        The axes.
    """
    return figures.frames(R, mean, ax)


def iso_error(angle: float, ax: Any = None) -> Any:
    """Draw contours of the geodesic error of estimates of a rotation (Huynh's Figure 2).

    Across runs the angle between the estimated and the true axis, and up the error in the angle of
    rotation. Both, and the contours, are in degrees.

    Args:
        angle: The angle of the true rotation, in radians, from 0 to π.
        ax: A matplotlib axes. The default is a new one.

    Returns:
        The axes.
    """
    return figures.iso_error(angle, ax)
