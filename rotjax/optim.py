"""Optimisation over rotations and poses: any optax optimiser, and Newton's method."""

from ._src.optim.newton import minimize
from ._src.optim.optax_wrapper import RiemannianState, riemannian
from ._src.publishing import publish as _publish

__all__ = ["riemannian", "minimize", "RiemannianState"]
_publish(__name__)
