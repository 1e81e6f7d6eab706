"""From bytes to tables.

``source`` opens a file and ``formats`` cuts it into cells. ``parsing`` turns those into numbers and labels,
and ``shaping`` filters and pivots the rows. ``reader`` runs these steps, and ``opening`` is the way in.
"""
