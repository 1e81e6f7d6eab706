"""Plots and the HTML report."""

from bayescoda.folders import ensure_caches

ensure_caches()
