"""Derivatives and optimisation of a user's cost on rotations and poses."""
