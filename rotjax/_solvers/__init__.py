"""Means, medians and Newton's method: per-sample terms, a reduction and a small solve."""
