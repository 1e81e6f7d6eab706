"""Pausing Python's collector of cyclic garbage."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_collecting() -> Iterator[None]:
    """Importing, compiling and drawing make millions of objects, which the collector would keep walking."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # this files them as old, without the walk that would find them so
            gc.freeze()
            gc.unfreeze()
        if collecting:
            gc.enable()
