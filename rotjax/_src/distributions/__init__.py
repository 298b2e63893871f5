"""Probability distributions on rotations, and grids to sum them over."""
