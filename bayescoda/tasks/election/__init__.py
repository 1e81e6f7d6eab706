"""Projecting an election from its live table."""

import sys


def is_projection(result: object) -> bool:
    """Without loading the posterior's machinery for a program that has no such result."""
    module = sys.modules.get("bayescoda.tasks.election.result")
    return module is not None and isinstance(result, module.Projection)
