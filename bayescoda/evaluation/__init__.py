"""Tests, the bootstrap, cross-validation and the comparison of fits."""
