"""The package's one exception, its classes of warning, and how their messages name things."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import SupportsInt


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause and a remedy.

    ``problem`` is the message without any ``remedy`` that was given apart, for a place with room for no more.
    """

    def __init__(self, problem: str = "", *, remedy: str = "") -> None:
        super().__init__(f"{problem} {remedy}" if remedy else problem)
        self.problem = problem


class BayescodaWarning(UserWarning):
    """The base of every warning that bayescoda gives. Each has the code and the severity of its note."""

    @property
    def code(self) -> str:
        """What kind of warning this is. The manual lists the codes."""
        return getattr(self.args[0] if self.args else None, "code", "general")

    @property
    def severity(self) -> str:
        """``"info"``, ``"caution"`` or ``"distrust"``."""
        return getattr(self.args[0] if self.args else None, "severity", "caution")


class DataWarning(BayescodaWarning):
    """Rows were dropped, or the data may not mean what they seem to."""


class IdentificationWarning(BayescodaWarning):
    """The data do not determine part of the answer."""


class ConvergenceWarning(BayescodaWarning):
    """A sampler or an optimiser did not converge."""


class MisfitWarning(BayescodaWarning):
    """The data do not look like draws from the fitted likelihood."""


def quote(label: object) -> str:
    """Return a row's or a column's label as a message shows it: text in quotes, and numbers bare."""
    if isinstance(label, tuple):
        return "(" + ", ".join(quote(item) for item in label) + ")"
    return repr(str(label)) if isinstance(label, str) else str(label)


def listing(labels: Iterable[object], most: int = 10) -> str:
    """Return the first ``most`` labels, quoted and joined by commas, and how many more there are."""
    rest = iter(labels)
    shown = ", ".join(quote(label) for label in islice(rest, most))
    more = sum(1 for _ in rest)
    return f"{shown} and {more:,} more" if more else shown


def count_of(number: SupportsInt, noun: str) -> str:
    """Return a number with its noun, as in ``1 row`` or ``2,000 rows``."""
    return f"{int(number):,} {noun}{'' if int(number) == 1 else 's'}"


def in_series(items: Sequence[str]) -> str:
    """Return items as a sentence lists them: ``a, b and c``."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
