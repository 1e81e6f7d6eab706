"""Notes: the sentences that a result says about itself, and the verdict that they add up to.

Code reads a note's ``code`` and ``severity``. Only people read its text.
"""

import inspect
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from bayescoda.core.codes import CODES, SEVERITIES, Severity
from bayescoda.core.errors import BayescodaWarning

_PACKAGE = str(Path(__file__).parents[1])
_GATHERED: ContextVar["list[Note] | None"] = ContextVar("gathered", default=None)


class Note(str):
    """A sentence for the user, which is a string with two more attributes.

    Attributes
    ----------
    code : str
        What kind of note it is: a key of ``CODES``.
    severity : {"info", "caution", "distrust"}
        That of its code, unless it was read from a saved file that says otherwise.
    """

    code: str
    severity: Severity

    def __new__(cls, code: str, text: str, severity: Severity | None = None) -> Self:
        note = super().__new__(cls, text)
        note.code = code
        note.severity = severity or CODES[code].severity
        return note

    def __getnewargs__(self) -> tuple[str, str, Severity]:  # type: ignore[override]
        """Let pickle and copy rebuild the note."""
        return self.code, str(self), self.severity

    @property
    def category(self) -> type[BayescodaWarning] | None:
        """The class of warning that notes of this code are given as, or None if they are only listed."""
        return CODES.get(self.code, CODES["general"]).category

    def followed_by(self, text: str) -> "Note":
        """Return the same note with a further sentence."""
        return Note(self.code, f"{self} {text}", self.severity)

    def warn(self) -> Self:
        """Give the note as a warning that points at the first caller outside the package, and return it."""
        if (gathered := _GATHERED.get()) is not None:
            gathered.append(self)
            return self
        level = 1
        frame = inspect.currentframe()
        while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
            level += 1
            frame = frame.f_back
        warnings.warn(self, self.category or BayescodaWarning, stacklevel=level)
        return self

    def as_facts(self) -> dict[str, str]:
        """Return the note in types that JSON can hold."""
        return {"code": self.code, "severity": self.severity, "text": str(self)}

    @classmethod
    def of(cls, given: str | Mapping[str, str]) -> "Note":
        """Return the note that ``as_facts`` described. A plain string becomes a ``general`` one."""
        if isinstance(given, str):
            return given if isinstance(given, Note) else cls("general", given)
        return cls(given["code"], given["text"], SEVERITIES[SEVERITIES.index(given["severity"])])


@dataclass(frozen=True)
class Verdict:
    """How far a result can be trusted, judged by its notes.

    Attributes
    ----------
    severity : {"info", "caution", "distrust"}
        The worst among the notes.
    reasons : tuple of str
        The notes of that severity. There are none if it is ``"info"``.
    trusted : bool
        False if the severity is ``"distrust"``.
    """

    severity: Severity
    reasons: tuple[Note, ...]

    @classmethod
    def of(cls, notes: Iterable[str]) -> "Verdict":
        """Return the verdict that these notes add up to."""
        concerns = [note for note in map(Note.of, notes) if note.severity != "info"]
        if not concerns:
            return cls("info", ())
        worst = max((note.severity for note in concerns), key=SEVERITIES.index)
        return cls(worst, tuple(note for note in concerns if note.severity == worst))

    @property
    def trusted(self) -> bool:
        return self.severity != "distrust"

    def as_facts(self) -> dict[str, object]:
        """Return the verdict in types that JSON can hold."""
        reasons = [note.as_facts() for note in self.reasons]
        return {"severity": self.severity, "trusted": self.trusted, "reasons": reasons}

    def __str__(self) -> str:
        opening = {
            "info": "The checks found no reason to distrust this result.",
            "caution": "Use this result with caution.",
            "distrust": "Do not rely on this result.",
        }
        return "\n".join([opening[self.severity], *self.reasons])


class Judged:
    """The base of every result. It has ``notes``, and so a verdict."""

    @property
    def verdict(self) -> Verdict:
        """How far to trust this, judged by its ``notes``.

        ``severity`` is the worst among them: ``"info"``, ``"caution"`` or ``"distrust"``. ``trusted`` is
        False for the last, and ``reasons`` holds the notes that decide it.
        """
        return Verdict.of(self.notes)  # type: ignore[attr-defined]  # a field in some, a property in others


def warn_of(notes: Iterable[Note]) -> None:
    """Give each of these notes as a warning, once."""
    for note in dict.fromkeys(notes):
        note.warn()


@contextmanager
def quiet() -> Iterator[list[Note]]:
    """Gather the package's warnings in a list instead of giving them. Safe in threads."""
    gathered: list[Note] = []
    token = _GATHERED.set(gathered)
    try:
        yield gathered
    finally:
        _GATHERED.reset(token)


@contextmanager
def heard() -> Iterator[list[Note]]:
    """List the package's warnings, and give each of them once when the block ends or fails."""
    gathered: list[Note] = []
    try:
        with quiet() as gathered:
            yield gathered
    finally:
        gathered[:] = dict.fromkeys(gathered)
        warn_of(gathered)
