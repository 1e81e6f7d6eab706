"""The learned prior: one concentration for every cell of B, estimated with it.

    concentration = FLOOR + excess,    excess ~ LogNormal(-1, 1.5)

Half of this prior lies under 0.57, where rows favour their corners, and three tenths over 1. Without the
floor, many cells at zero would drag small but real ones there too, and their intervals would miss.
"""

FLOOR = 0.2
EXCESS_PRIOR = (-1.0, 1.5)
