"""Orientations of symmetric objects and crystals, for which R and `R @ g` are the same.

A `group` is an array `(G, 3, 3)` of the rotations g, the identity among them, or an `axial(...)`.
It may be rounded, and it never widens the type of the result. If your convention has the symmetry
on the left, `g @ R`, transpose the rotations going in and coming out.
"""

from ._faces.symmetry import axial, distance, group, mean, nearest, segment_mean

__all__ = ["group", "axial", "distance", "nearest", "mean", "segment_mean"]
