"""Time as a length: how far apart rows are, what the next times are called, and how much old rows count."""
