"""Sizes past which bayescoda refuses, before it allocates."""

import os
import sys

from bayescoda.errors import InputError

PARTS = 500
SAMPLED_COEFFICIENTS = 10_000
DRAWN_VALUES = 500_000_000
RESAMPLES = 10_000_000
MEDIAN_CELLS = 1_000_000
TABLE_BYTES = 10**9
WORKBOOK_CELLS = 50_000_000
STREAM_BYTES = 10**8  # not a refusal: a larger file is read in one pass where cross-products suffice


def memory() -> int:
    """The machine's, in bytes. Where that cannot be asked, there is no limit but a MemoryError."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return sys.maxsize


def check_parts(role: str, parts: int) -> None:
    if parts > PARTS:
        raise InputError(
            f"{role}: has {parts:,} parts, and the limit is {PARTS}. Pool small parts with bc.amalgamate, "
            "and check that rows are observations and columns are parts."
        )


def check_drawn(what: str, values: int, remedy: str) -> None:
    if values > DRAWN_VALUES:
        raise InputError(f"{what} would hold {values:,} numbers, and the limit is {DRAWN_VALUES:,}. {remedy}")
