"""Yields for a point estimate: the mean close(x * r) C, its minimiser, and what the data leave open."""
