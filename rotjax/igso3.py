"""The isotropic Gaussian distribution on rotations, IGSO(3): the noise of diffusion models.

It is Brownian motion from `mean` for the time σ², so a small σ is the standard deviation about each
axis, in radians. Densities are relative to the uniform distribution.
"""

from ._src.distributions.igso3 import log_prob, sample, score
from ._src.publishing import publish as _publish

__all__ = ["log_prob", "score", "sample"]
_publish(__name__)
