"""What a paper takes from a result: its table, and its methods paragraph with the references."""
