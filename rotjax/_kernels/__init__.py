"""Elementwise arithmetic on components: one array for each of w, x, y, z or the nine entries."""
