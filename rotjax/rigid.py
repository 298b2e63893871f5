"""Rigid motions x ↦ R x + t in n dimensions, as homogeneous matrices `(..., n + 1, n + 1)`.

Equation numbers are those of Taylor, Averaging Rotations.
"""

from ._faces.rigid import (
    align_points,
    apply,
    compose,
    distance,
    exp,
    from_parts,
    inverse,
    log,
    mean,
    to_parts,
)

__all__ = [
    "from_parts",
    "to_parts",
    "compose",
    "inverse",
    "apply",
    "exp",
    "log",
    "distance",
    "mean",
    "align_points",
]
