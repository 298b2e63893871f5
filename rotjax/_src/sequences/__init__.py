"""Rotations in order or in time: interpolation, splines, smoothing and cumulative products."""
