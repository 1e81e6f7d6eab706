"""A signature or a confusion matrix that was published, to use without any paired rows."""

import sys


def is_ready_matrix(result: object) -> bool:
    """Without loading the posterior's machinery for a program that has no such result."""
    module = sys.modules.get("bayescoda.tasks.matrix.result")
    return module is not None and isinstance(result, module.ReadyMatrix)
