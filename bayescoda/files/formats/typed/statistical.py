"""The files of Stata, SPSS and R. Each is known by its first bytes."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import pandas as pd

from bayescoda.core.errors import InputError
from bayescoda.files.formats.chunks import Pieces, Wanted
from bayescoda.files.formats.containers import Content
from bayescoda.files.formats.typed.r_tables import is_r, r_pieces
from bayescoda.files.formats.typed.spss import is_spss, spss_pieces
from bayescoda.files.formats.typed.stata import is_stata, stata_pieces

_PROGRAMS = {"Stata": is_stata, "SPSS": is_spss, "R": is_r}


def program_of(head: bytes) -> str | None:
    return next((name for name, is_its in _PROGRAMS.items() if is_its(head)), None)


@contextmanager
def _explained(program: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # each library has errors of its own
        raise InputError(f"cannot read it as a file of {program} ({error}).") from None


def _each_explained(program: str, frames: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    with _explained(program):
        yield from frames


def statistical_pieces(program: str, content: Content, wanted: Wanted, opened: ExitStack) -> Pieces:
    with _explained(program):
        if program == "R":
            pieces = r_pieces(content, wanted)
        elif program == "SPSS":
            pieces = spss_pieces(content, wanted, opened)
        else:
            pieces = stata_pieces(content.seekable(), wanted, opened)
    return replace(pieces, frames=_each_explained(program, pieces.frames))
