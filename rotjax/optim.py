"""Optimisation over rotations: any optax optimiser, and Newton's method."""

from ._faces.minimize import minimize
from ._faces.riemannian import riemannian

__all__ = ["riemannian", "minimize"]
