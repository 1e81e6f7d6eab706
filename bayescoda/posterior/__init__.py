"""The draws, and what they say of the fitted rows: summaries, notes, predictive checks and ArviZ's groups.

Start with ``Posterior`` in ``record``. What it says of new rows is in ``answers``.
"""
