"""From tables to one validated design."""
