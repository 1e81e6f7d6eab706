"""What people do to a table before a fit: inspect it, join it, or lag it."""
