"""What every layer shares: errors, notes, limits, progress, and the matching of names."""
