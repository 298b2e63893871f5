"""Optimisation over rotations and poses: any optax optimiser, and Newton's method."""

from ._src.optim.optimizers import RiemannianState
from ._src.optim.public import minimize, riemannian
from ._src.publishing import publish as _publish

__all__ = ["riemannian", "minimize", "RiemannianState"]
_publish(__name__)
