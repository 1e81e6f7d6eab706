"""What follows from the draws: the result, predictions, checks and ArviZ's groups."""
