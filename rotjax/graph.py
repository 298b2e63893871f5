"""Rotation averaging on graphs: absolute rotations X from noisy relative ones R.

An edge `edges[e] = (i, j)` says that `X[i] @ R[e] ≈ X[j]`.
"""

from ._faces.graph import certify, plan, synchronize

__all__ = ["synchronize", "plan", "certify"]
