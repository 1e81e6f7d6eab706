"""Numba loops, and the PyTensor Op that puts them in a graph."""
