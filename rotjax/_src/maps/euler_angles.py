"""The arguments that describe Euler angles."""

from itertools import pairwise

import jax.numpy as jnp
from jax import Array

from ..core.arguments import ArrayLike, batch_shape, floats


def fixed_axes(seq: str, shortest: int) -> tuple[list[int], int]:
    """The same turns about fixed axes, and -1 if that reverses their order, else 1."""
    if not isinstance(seq, str):
        raise TypeError(f"`seq` must be a string such as 'xyz', got {seq!r}")
    one_case = set(seq) <= set("xyz") or set(seq) <= set("XYZ")
    if not one_case or not shortest <= len(seq) <= 3 or any(a == b for a, b in pairwise(seq)):
        count = "3" if shortest == 3 else "1 to 3"
        raise ValueError(
            f"`seq` must be {count} axes from 'xyz' or from 'XYZ', none twice in a row, got {seq!r}"
        )
    order = -1 if seq.isupper() else 1
    return ["xyz".index(axis) for axis in seq.lower()[::order]], order


def in_radians(angles: ArrayLike, count: int, degrees: bool) -> Array:
    """For one axis a bare number will do."""
    (angles,) = floats(angles=angles)
    angles = angles[None] if angles.ndim == 0 and count == 1 else angles
    batch_shape(angles, "angles", count)
    return jnp.deg2rad(angles) if degrees else angles
