"""Rotations as quaternions `(..., 4)`, with no detour through matrices.

The order is xyzw, or wxyz with `scalar_first=True`. Any sign and any non-zero norm is accepted.
Each function works as its namesake in `rotjax` does, and means have the sign of `rotjax.to_quat`.
"""

from ._src.publishing import publish as _publish
from ._src.quat.maps import (
    apply,
    compose,
    conjugate,
    distance,
    exp,
    inverse,
    log,
    normalize,
    power,
    slerp,
)
from ._src.quat.means import (
    chunked_mean,
    geodesic_median,
    karcher_mean,
    projected_mean,
    robust_mean,
    segment_mean,
    smooth,
)
from ._src.quat.sequences import accumulate, interpolate, unwrap

__all__ = [
    "exp",
    "log",
    "normalize",
    "unwrap",
    "apply",
    "compose",
    "inverse",
    "conjugate",
    "power",
    "slerp",
    "distance",
    "projected_mean",
    "karcher_mean",
    "geodesic_median",
    "robust_mean",
    "segment_mean",
    "chunked_mean",
    "smooth",
    "interpolate",
    "accumulate",
]
_publish(__name__)
