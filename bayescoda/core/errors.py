"""The package's one exception and its warnings."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from pathlib import Path
from types import FrameType
from typing import SupportsInt

_PACKAGE = str(Path(__file__).parents[1])


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause and a remedy."""


class BayescodaWarning(UserWarning):
    """The base of every warning that bayescoda gives."""


class DataWarning(BayescodaWarning):
    """Rows were dropped, or the data may not mean what they seem to."""


class IdentificationWarning(BayescodaWarning):
    """The data do not determine part of the answer."""


class ConvergenceWarning(BayescodaWarning):
    """A sampler or an optimiser did not converge."""


class MisfitWarning(BayescodaWarning):
    """The data do not look like draws from the fitted likelihood."""


_GATHERED: ContextVar[dict[type[BayescodaWarning], list[str]] | None] = ContextVar("gathered", default=None)


@contextmanager
def quiet() -> Iterator[dict[type[BayescodaWarning], list[str]]]:
    """Gather the package's warnings by category instead of giving them. Safe in threads."""
    gathered: dict[type[BayescodaWarning], list[str]] = {}
    token = _GATHERED.set(gathered)
    try:
        yield gathered
    finally:
        _GATHERED.reset(token)


@contextmanager
def heard() -> Iterator[list[str]]:
    """Give each of the package's warnings once, when the block ends or fails, and list their messages."""
    messages: list[str] = []
    raised: dict[type[BayescodaWarning], list[str]] = {}
    try:
        with quiet() as raised:
            yield messages
    finally:
        for category, gathered in raised.items():
            for message in gathered:
                if message not in messages:
                    messages.append(message)
                    warn(message, category)


def warn(message: str, category: type[BayescodaWarning]) -> None:
    """Warn, pointing at the first caller outside the package."""
    if (gathered := _GATHERED.get()) is not None:
        gathered.setdefault(category, []).append(message)
        return
    level = 1
    frame: FrameType | None = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def quote(label: object) -> str:
    """A row or column label as a message shows it."""
    if isinstance(label, tuple):
        return "(" + ", ".join(quote(item) for item in label) + ")"
    return repr(str(label)) if isinstance(label, str) else str(label)


def listing(labels: Iterable[object], most: int = 10) -> str:
    """The first few labels, and how many more there are."""
    rest = iter(labels)
    shown = ", ".join(quote(label) for label in islice(rest, most))
    more = sum(1 for _ in rest)
    return f"{shown} and {more:,} more" if more else shown


def counted(number: SupportsInt, noun: str) -> str:
    """``1 row`` or ``2 rows``."""
    return f"{int(number):,} {noun}{'' if int(number) == 1 else 's'}"
