"""Keeping fits and tables on disk."""
