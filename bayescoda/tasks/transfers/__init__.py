"""Tables of individuals from counts of the same people."""

import sys


def is_transfers(result: object) -> bool:
    """Without loading Numba for a program that has no such result."""
    module = sys.modules.get("bayescoda.tasks.transfers.result")
    return module is not None and isinstance(result, module.Transfers)
