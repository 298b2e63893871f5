"""Rigid motions, as homogeneous matrices."""
