"""From the tables that a newsroom has to validated units."""
