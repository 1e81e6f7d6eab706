"""Tables of individuals from counts of the same people."""
