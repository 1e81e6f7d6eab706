"""Projecting an election from its live table."""
