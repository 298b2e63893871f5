"""Absolute rotations from the relative ones on a graph's edges.

Every array ends in two axes: nodes or edges, then a batch of graphs that share their edges. The
batch is innermost so that loops vectorize over many small graphs. An array on the nodes has its
quaternion or vector components first. An edge's "mismatch" is its residual rotation.
"""
