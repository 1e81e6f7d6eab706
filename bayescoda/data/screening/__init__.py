"""Unusable rows, totals, and tables that mislead."""
