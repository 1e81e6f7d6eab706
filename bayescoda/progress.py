"""Progress on standard error, shown only to someone who is watching."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")


def wanted(progressbar: bool | None) -> bool:
    """None means: on a terminal or in a notebook."""
    if progressbar is not None:
        return bool(progressbar)
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def track(items: Iterable[T], total: int, description: str, progressbar: bool | None) -> Iterator[T]:
    """Yield the items, with a bar if one is wanted."""
    if not wanted(progressbar):
        yield from items
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, force_jupyter=False)
    with Progress(console=console, transient=console.is_terminal, redirect_stdout=False) as bar:
        yield from bar.track(items, total=total, description=description)
