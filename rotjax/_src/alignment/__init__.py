"""The rotation or pose that best maps one set of vectors or points to another."""
