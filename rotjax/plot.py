"""Pictures of rotations. They need matplotlib, which the `plot` extra installs."""

from ._src.plot.figures import density, frames, iso_error
from ._src.publishing import publish as _publish

__all__ = ["frames", "density", "iso_error"]
_publish(__name__)
