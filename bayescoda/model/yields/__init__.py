"""Estimated yields: their prior, where the sampler starts, and its coordinates."""
