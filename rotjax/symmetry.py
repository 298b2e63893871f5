"""Orientations of symmetric objects and crystals, for which R and `R @ g` are the same.

A `group` is an array `(G, 3, 3)` of the rotations g, or an `axial(...)`. R takes the body's or
the crystal's frame to the world's; transpose Bunge's matrices, which go the other way. With `left`,
a second group acts from the other side, as for misorientations. A group may be rounded, and it
never widens the type of the result.
"""

from ._src.publishing import publish as _publish
from ._src.symmetry.equivalents import distance, nearest
from ._src.symmetry.orientation_mean import mean, segment_mean
from ._src.symmetry.point_groups import Axial, axial, group

__all__ = ["group", "axial", "distance", "nearest", "mean", "segment_mean", "Axial"]
_publish(__name__)
