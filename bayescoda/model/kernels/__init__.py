"""Numba loops, and the PyTensor Op that puts them in a graph."""

BEND = 2.0  # how gradually a stick's coordinate passes from one slope to the other
