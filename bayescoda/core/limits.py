"""Sizes past which bayescoda refuses, before it allocates."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from bayescoda.core.errors import InputError

PARTS = 500
SAMPLED_COEFFICIENTS = 10_000
DRAWN_VALUES = 500_000_000
RESAMPLES = 10_000_000
MEDIAN_CELLS = 1_000_000
TABLE_BYTES = 10**9
WORKBOOK_CELLS = 50_000_000
COLUMNS = 1_000_000
LINE_BYTES = 20_000_000
STREAM_BYTES = 10**8  # not a refusal: a larger file is read in one pass where cross-products suffice

_SURELY_FREE = 10**7  # less than this is not worth asking about
COPIES_TO_READ = 3  # a table's pieces, the whole, and its numbers
_COPIES_TO_FIT = 10
_CONTAINER_CAPS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
TRANSPOSE = "If its parts are in the rows, give --transpose (in Python, transpose=True of bc.read_table)."
POOL = (
    "Choose fewer, or pool the small ones with --pool 0.01 (in Python, name the columns of data= with "
    f"bc.parts(columns, pool=0.01)). Each row of the table must be an observation. {TRANSPOSE}"
)
MERGE = "Merge the rare labels, or give a column with fewer."


def _address_space() -> int:
    """What is left under ``ulimit -v``."""
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    if cap == resource.RLIM_INFINITY:
        return sys.maxsize
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    return max(cap - used, 0)


def memory() -> int:
    """The most bytes that this process can have. Where nothing says, there is no limit but a MemoryError."""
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
    """Whether a table of this many bytes is past the limit, or could leave too little memory for a fit."""
    return size > TABLE_BYTES or (size > _SURELY_FREE and _COPIES_TO_FIT * size > memory())


def check_memory(what: str, size: int, remedy: str, room: int | None = None) -> None:
    """``room`` is what ``memory`` gave, if some of this size has been taken since."""
    if size <= _SURELY_FREE:
        return
    room = memory() if room is None else room
    if size > room:
        raise InputError(
            f"{what} would need {size / 1e9:.2g} GB of memory, and this process can have "
            f"{room / 1e9:.2g} GB. {remedy}"
        )


def check_table(what: str, size: int, remedy: str, copies: int = COPIES_TO_READ) -> None:
    """``what`` leads up to the size, as in "it unpacks to"."""
    if size > TABLE_BYTES:
        raise InputError(f"{what} more than the limit of {TABLE_BYTES / 1e9:g} GB. {remedy}")
    check_memory(f"{what} {size / 1e9:.2g} GB, so reading it", copies * size, remedy)


def check_parts(role: str, parts: int, remedy: str = POOL) -> None:
    if parts > PARTS:
        raise InputError(f"{role}: has {parts:,} parts, and the limit is {PARTS}. {remedy}")


def check_drawn(what: str, values: int, remedy: str) -> None:
    if values > DRAWN_VALUES:
        raise InputError(f"{what} would hold {values:,} numbers, and the limit is {DRAWN_VALUES:,}. {remedy}")
    check_memory(what, 8 * values, remedy)
