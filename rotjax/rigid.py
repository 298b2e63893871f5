"""Rigid motions x ↦ R x + t in n dimensions, as homogeneous matrices `(..., n + 1, n + 1)`.

Equation numbers are those of Taylor, Averaging Rotations.
"""

from ._src.publishing import publish as _publish
from ._src.rigid.public import (
    adjoint,
    align_points,
    align_similarity,
    apply,
    compose,
    distance,
    exp,
    from_parts,
    interpolate,
    inverse,
    log,
    mean,
    power,
    project,
    segment_mean,
    smooth,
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
    "power",
    "adjoint",
    "project",
    "distance",
    "mean",
    "segment_mean",
    "smooth",
    "interpolate",
    "align_points",
    "align_similarity",
]
_publish(__name__)
