"""Rotation averaging on graphs: absolute rotations X from noisy relative ones R.

An edge `edges[e] = (i, j)` says that `X[i] @ R[e] ≈ X[j]`.
"""

from ._src.graph.aggregation import Plan, plan
from ._src.graph.certificate import certify
from ._src.graph.components import components
from ._src.graph.noise import auto_threshold
from ._src.graph.synchronization import synchronize
from ._src.publishing import publish as _publish

__all__ = ["synchronize", "plan", "certify", "auto_threshold", "components", "Plan"]
_publish(__name__)
