"""Plots and the HTML report."""

from bayescoda.core.process import ensure_caches

ensure_caches()
