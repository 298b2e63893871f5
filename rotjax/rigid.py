"""Rigid motions x ↦ R x + t in n dimensions, as homogeneous matrices `(..., n + 1, n + 1)`.

A twist `(..., 6)` has its rotation part first, as in SciPy.
"""

from ._src.alignment.registration import align_points, align_similarity
from ._src.publishing import publish as _publish
from ._src.rigid.averages import segment_mean, smooth
from ._src.rigid.interpolation import interpolate
from ._src.rigid.jacobians import (
    left_jacobian,
    left_jacobian_inverse,
    right_jacobian,
    right_jacobian_inverse,
)
from ._src.rigid.mean import mean
from ._src.rigid.poses import apply, compose, distance, from_parts, inverse, project, to_parts
from ._src.rigid.twists import adjoint, exp, log, power
from ._src.rigid.uncertainty import covariance, fuse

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
    "left_jacobian",
    "right_jacobian",
    "left_jacobian_inverse",
    "right_jacobian_inverse",
    "project",
    "distance",
    "mean",
    "covariance",
    "fuse",
    "segment_mean",
    "smooth",
    "interpolate",
    "align_points",
    "align_similarity",
]
_publish(__name__)
