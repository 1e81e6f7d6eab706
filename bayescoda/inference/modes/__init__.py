"""Sampling a B that varies, whose posterior may have several modes."""
