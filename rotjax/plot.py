"""Pictures of rotations. They need matplotlib, which the `plot` extra installs."""

from ._faces.plot import frames, iso_error

__all__ = ["frames", "iso_error"]
