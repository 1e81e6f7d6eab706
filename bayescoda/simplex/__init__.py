"""Geometry of the simplex, and the names of its parts."""
