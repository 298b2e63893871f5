"""Absolute rotations from the relative ones on a graph's edges.

Every array ends in two axes: one of nodes or of edges, and one of graphs that share their edges, so
that many small graphs fill the vector units. What lives on nodes has its components in front.
"""
