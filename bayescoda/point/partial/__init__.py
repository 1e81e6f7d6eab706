"""Point estimates from rows that lack some parts of y, and what such rows leave undetermined."""
