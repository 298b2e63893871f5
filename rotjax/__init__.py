"""Averaging of 3D rotations in JAX: fast, exact, and differentiable to any order.

A rotation is a matrix `(..., 3, 3)` that acts on column vectors. `rotjax.quat` takes quaternions
and `rotjax.rigid` poses, `rotjax.symmetry` is for symmetric objects and `rotjax.graph` for
relative rotations. `rotjax.online` keeps a running mean, `rotjax.fisher` and `rotjax.igso3` are
distributions, `rotjax.optim` optimises, `rotjax.io` reads and writes files, and `rotjax.plot`
draws.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from . import fisher, graph, igso3, online, quat, rigid, symmetry
from ._src.alignment.sensitivity import align_sensitivity
from ._src.alignment.wahba import align_vectors
from ._src.core.status import MeanInfo, Status
from ._src.distributions.grid import grid
from ._src.maps.conversions import from_6d, from_quat, to_6d, to_quat
from ._src.maps.distances import angle, distance, euler_distance, pairwise_distance
from ._src.maps.euler import from_euler, to_euler
from ._src.maps.exponential import exp, expm, hat, log, logm, rotate, vee
from ._src.maps.geodesics import power, roots, slerp
from ._src.maps.jacobians import (
    exp_hessian,
    exp_jacobian,
    left_jacobian,
    left_jacobian_inverse,
    right_jacobian,
    right_jacobian_inverse,
    rotate_hessian,
    rotate_jacobian,
)
from ._src.maps.operations import apply, compose, inverse, random
from ._src.maps.projection import project
from ._src.maps.validity import check, is_rotation
from ._src.means.chunked import chunked_mean
from ._src.means.confidence import Region, confidence_region, covariance
from ._src.means.fusion import Fused, fuse
from ._src.means.karcher import karcher_mean
from ._src.means.median import chordal_median, geodesic_median
from ._src.means.power_means import log_mean, power_mean
from ._src.means.projected import harmonic_mean, projected_mean
from ._src.means.robust import modes, robust_mean
from ._src.means.segments import segment_mean
from ._src.optim.derivatives import riemannian_grad, riemannian_hessian
from ._src.publishing import publish as _publish
from ._src.sequences.angular_velocity import angular_velocity
from ._src.sequences.cumulative import accumulate
from ._src.sequences.interpolation import interpolate
from ._src.sequences.smoothing import smooth
from ._src.sequences.splines import spline

__version__ = "0.5.0"

__all__ = [
    # maps
    "hat",
    "vee",
    "exp",
    "log",
    "expm",
    "logm",
    "angle",
    "rotate",
    "apply",
    "compose",
    "inverse",
    "power",
    "roots",
    "slerp",
    "project",
    "random",
    "grid",
    "is_rotation",
    "check",
    # conversions
    "from_quat",
    "to_quat",
    "from_euler",
    "to_euler",
    "from_6d",
    "to_6d",
    # distances
    "distance",
    "pairwise_distance",
    "euler_distance",
    # means
    "projected_mean",
    "karcher_mean",
    "power_mean",
    "harmonic_mean",
    "log_mean",
    "geodesic_median",
    "chordal_median",
    "Status",
    "MeanInfo",
    # outliers and error bars
    "robust_mean",
    "modes",
    "covariance",
    "confidence_region",
    "Region",
    "fuse",
    "Fused",
    # groups and sequences
    "segment_mean",
    "chunked_mean",
    "smooth",
    "interpolate",
    "spline",
    "angular_velocity",
    "accumulate",
    "align_vectors",
    "align_sensitivity",
    # derivatives
    "exp_jacobian",
    "exp_hessian",
    "rotate_jacobian",
    "rotate_hessian",
    "left_jacobian",
    "right_jacobian",
    "left_jacobian_inverse",
    "right_jacobian_inverse",
    "riemannian_grad",
    "riemannian_hessian",
    # modules
    "quat",
    "rigid",
    "symmetry",
    "graph",
    "fisher",
    "igso3",
    "online",
]
_publish(__name__)

if TYPE_CHECKING:
    from . import io as io
    from . import optim as optim
    from . import plot as plot
else:

    def __getattr__(name: str) -> ModuleType:
        # Loaded on first use, so that `import rotjax` pays for neither optax nor matplotlib.
        if name in ("io", "optim", "plot"):
            return importlib.import_module(f".{name}", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
