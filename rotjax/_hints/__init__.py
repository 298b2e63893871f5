"""Compiler hints: the only code that knows XLA or a platform. None changes what is computed."""
