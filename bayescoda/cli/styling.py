"""The flags for the labels and colours of parts."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated

from typer import Option

from bayescoda.core.errors import InputError

if TYPE_CHECKING:
    from bayescoda.simplex.naming import Naming, Style

_flag = partial(Option, rich_help_panel="Labels and colours", show_default=False)


def _pairs(given: list[str] | None, flag: str) -> dict[str, str]:
    """A comma starts the next pair only if an equals sign follows, so that a label may hold commas."""
    pairs: dict[str, str] = {}
    for piece in (piece for text in given or [] for piece in re.split(r",(?=[^,]*=)", text)):
        part, _, value = (each.strip() for each in piece.partition("="))
        if not part or not value or part in pairs:
            raise InputError(f"{flag}: give each part once, as PART=VALUE; got {piece!r}.")
        pairs[part] = value
    return pairs


@dataclass(frozen=True)
class Looks:
    labels: Annotated[
        list[str] | None, _flag(metavar="PART=TEXT", help="Such as 'lab=Labour,con=Tories'.")
    ] = None
    colours: Annotated[
        list[str] | None,
        _flag("--colours", "--colors", metavar="PART=COLOUR", help="Such as 'lab=red,con=#0087dc'."),
    ] = None

    def read(self, draws: bool, prints: bool) -> "Style":
        """Before the work starts. ``draws`` and ``prints`` say whether there will be pictures, or tables."""
        from bayescoda.simplex.naming import Style

        labels = _pairs(self.labels, "--labels")
        colours = _pairs(self.colours, "--colours")
        if not draws and (colours or (labels and not prints)):
            flag = "--colours" if colours else "--labels"
            raise InputError(
                f"{flag}: is for a report or a plot, and none was asked for. Files keep the full names."
            )
        if not colours:
            return Style(labels)
        from bayescoda.display.canvas import read_style

        return read_style(labels, colours)


@contextmanager
def in_style(style: "Style", naming: Callable[[], "Naming"]) -> Iterator[None]:
    """A misspelt part is found only after the work is done, so it must not cost the result."""
    from bayescoda.simplex.naming import styled

    with styled(style):
        for error in naming().unknown_part_errors():
            print(f"Warning: --{error}", file=sys.stderr)
        yield
