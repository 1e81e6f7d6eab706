"""Random rows from the chunks of a table."""

from collections.abc import Sequence
from dataclasses import replace
from zlib import crc32

import numpy as np

from bayescoda.data.design import Rows
from bayescoda.simplex.arrays import Array


def drawn_from(rows: Rows, chances: Array | float) -> Array:
    """Positions, each with its chance. The chunk is its own seed, so any worker draws the same ones."""
    seed = [len(rows.y), crc32(rows.x[:100].round(6).tobytes()), crc32(repr(rows.index[0]).encode())]
    return np.flatnonzero(np.random.default_rng(seed).random(len(rows.y)) < chances)


def joined(chunks: Sequence[Rows]) -> Rows:
    arrays = {
        name: np.concatenate([getattr(each, name) for each in chunks])
        for name, values in vars(chunks[0]).items()
        if isinstance(values, np.ndarray)
    }
    index = chunks[0].index.append([each.index for each in chunks[1:]])
    return replace(chunks[0], **arrays, index=index, counted=all(each.counted for each in chunks))
