"""The matrix Fisher distribution: a likelihood for models that say how sure they are of a rotation.

Its density is exp(tr(FᵀR))/c(F), relative to the uniform distribution, for any 3 × 3 matrix F. The
mode is `rotjax.project(F)`, and independent predictions fuse by adding their F.
"""

from ._src.distributions.fisher import entropy, log_normalizer, log_prob, sample
from ._src.distributions.maximum_likelihood import fit
from ._src.publishing import publish as _publish

__all__ = ["log_prob", "log_normalizer", "entropy", "sample", "fit"]
_publish(__name__)
