"""Functions of single rotations: exp and log, conversions, distances and projection."""
