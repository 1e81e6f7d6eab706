"""Plots and the HTML report."""

from bayescoda.core.folders import ensure_caches

ensure_caches()
