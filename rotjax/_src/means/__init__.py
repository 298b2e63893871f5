"""Means of sets of rotations, plain and robust, and their error bars."""
