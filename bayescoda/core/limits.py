"""Sizes past which bayescoda refuses, before it allocates."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from bayescoda.core.errors import InputError

# The manual lists these under "Limits", in docs/reference/input.md.
PARTS = 500  # on one side, after pooling
SAMPLED_COEFFICIENTS = 10_000
PARTIAL_COEFFICIENTS = 900  # where rows lack parts of y, so that every cell of B interacts with every other
DRAWN_VALUES = 500_000_000  # numbers in one set of draws
RESAMPLES = 10_000_000
MEDIAN_CELLS = 1_000_000  # of the response, in a median regression
TABLE_BYTES = 10**9  # of a file that is held in memory, unpacked
WORKBOOK_CELLS = 50_000_000  # from a sheet's first cell to its furthest
COLUMNS = 1_000_000  # of a text file
LINE_BYTES = 20_000_000
STREAM_BYTES = 10**8  # not a refusal: a larger file is read in one pass where cross-products suffice

_SURELY_FREE = 10**7  # bytes; the system is not asked whether so little will fit
COPIES_TO_READ = 3  # a table is in memory as its chunks, as a whole, and as numbers
_COPIES_TO_FIT = 10  # the memory allowed for a fit, as a multiple of its table's
_CONTAINER_CAPS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")

# Remedies that several refusals offer.
TRANSPOSE = "If its parts are in the rows, give --transpose (in Python, transpose=True of bc.read_table)."
POOL = (
    "Choose fewer, or pool the small ones with --pool 0.01 (in Python, name the columns of data= with "
    f"bc.parts(columns, pool=0.01)). Each row of the table must be an observation. {TRANSPOSE}"
)
MERGE = "Merge the rare labels, or give a column with fewer."


def _address_space() -> int:
    """Return the bytes that are left under ``ulimit -v``."""
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    if cap == resource.RLIM_INFINITY:
        return sys.maxsize
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    return max(cap - used, 0)


def memory() -> int:
    """Return the most bytes that this process can have, or ``sys.maxsize`` if the system does not say."""
    caps = [sys.maxsize]
    with suppress(AttributeError, ValueError, OSError):
        caps.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_CAPS:
        with suppress(ValueError, OSError):
            caps.append(int(Path(path).read_text()))
    with suppress(ImportError, OSError):
        caps.append(_address_space())
    return min(caps)


def is_better_in_chunks(size: int) -> bool:
    """Return whether a table of ``size`` bytes is past the limit, or leaves too little memory for a fit."""
    return size > TABLE_BYTES or (size > _SURELY_FREE and _COPIES_TO_FIT * size > memory())


def check_memory(what: str, size: int, remedy: str, room: int | None = None) -> None:
    """Refuse ``what`` if its ``size`` in bytes is more than the process can have.

    Pass an earlier result of ``memory`` as ``room`` if some of this size has been allocated since.
    """
    if size <= _SURELY_FREE:
        return
    room = memory() if room is None else room
    if size > room:
        raise InputError(
            f"{what} would need {size / 1e9:.2g} GB of memory, and this process can have "
            f"{room / 1e9:.2g} GB. {remedy}"
        )


def check_table(what: str, size: int, remedy: str, copies: int = COPIES_TO_READ) -> None:
    """Refuse a table of ``size`` bytes if it is past the limit, or ``copies`` of it would not fit in memory.

    ``what`` is the start of the message, and leads up to the size, as in "it unpacks to".
    """
    if size > TABLE_BYTES:
        raise InputError(f"{what} more than the limit of {TABLE_BYTES / 1e9:g} GB. {remedy}")
    check_memory(f"{what} {size / 1e9:.2g} GB, so reading it", copies * size, remedy)


def check_parts(role: str, parts: int, remedy: str = POOL) -> None:
    """Refuse a side with too many parts. ``role`` names the argument."""
    if parts > PARTS:
        raise InputError(f"{role}: has {parts:,} parts, and the limit is {PARTS}. {remedy}")


def check_drawn(what: str, values: int, remedy: str) -> None:
    """Refuse an array of this many floats if it is past the limit, or would not fit in memory."""
    if values > DRAWN_VALUES:
        raise InputError(f"{what} would hold {values:,} numbers, and the limit is {DRAWN_VALUES:,}. {remedy}")
    check_memory(what, 8 * values, remedy)
