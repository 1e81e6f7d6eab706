"""A B that varies: its tilts, their normal approximation, and the whitening by it."""
