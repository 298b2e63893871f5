"""Orientations of symmetric objects and crystals."""
