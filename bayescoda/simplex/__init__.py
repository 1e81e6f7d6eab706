"""Geometry of the simplex, in NumPy and SciPy alone."""
