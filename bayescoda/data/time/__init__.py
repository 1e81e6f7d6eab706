"""Time as a length: how far apart rows are, and what the next times are called."""
