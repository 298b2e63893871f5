"""Optimisation over rotations and poses: any optax optimiser, and Newton's method."""

from ._faces.optim import minimize, riemannian

__all__ = ["riemannian", "minimize"]
