"""Notes: the sentences that a result says about itself, and the verdict that they add up to.

Code reads a note's ``code`` and ``severity``. Only people read its text.
"""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import wraps
from pathlib import Path
from typing import ParamSpec, Protocol, Self, TypeVar

from bayescoda.core.codes import CODES, SEVERITIES, Severity
from bayescoda.core.errors import BayescodaWarning
from bayescoda.core.printing import Printed

_PACKAGE = str(Path(__file__).parents[1])
_LISTENER: ContextVar["_Listener | None"] = ContextVar("listener", default=None)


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
        listener = _LISTENER.get()
        if listener is not None and not listener.passes_on(self):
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
class Verdict(Printed):
    """How far a result can be trusted, judged by its notes.

    Attributes
    ----------
    severity : {"info", "caution", "distrust"}
        The worst among the notes.
    reasons : tuple of str
        The notes of that severity. There are none if it is ``"info"``.
    trusted : bool
        False if the severity is ``"distrust"``.
    checked, unchecked : tuple of str
        For a fit, what the verdict covers and what it does not, in words.
    """

    severity: Severity
    reasons: tuple[Note, ...]
    checked: tuple[str, ...] = ()
    unchecked: tuple[str, ...] = ()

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
        return {
            "severity": self.severity,
            "trusted": self.trusted,
            "reasons": [note.as_facts() for note in self.reasons],
            "checked": list(self.checked),
            "unchecked": list(self.unchecked),
        }

    @property
    def scope(self) -> list[str]:
        """A sentence on what was checked, and one on what was not, where there is anything to list."""
        lists = {"Checked": self.checked, "Not checked": self.unchecked}
        return [f"{title}: {'; '.join(items)}." for title, items in lists.items() if items]

    @property
    def headline(self) -> str:
        """The severity, in a sentence."""
        return {
            "info": "The checks found no reason to distrust this result.",
            "caution": "Use this result with caution.",
            "distrust": "Do not rely on this result.",
        }[self.severity]

    def __str__(self) -> str:
        return "\n".join([self.headline, *self.reasons, *self.scope])


class Judged(Printed):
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


@dataclass(frozen=True)
class _Listener:
    """What takes the package's warnings inside a block of ``quiet`` or ``heard``."""

    is_quiet: bool
    outer: "_Listener | None" = None
    notes: list[Note] = field(default_factory=list)

    def passes_on(self, note: Note) -> bool:
        """List a note, and return whether it is still to be given as a warning."""
        if not self.is_quiet and note in self.notes:
            return False
        self.notes.append(note)
        return not self.is_quiet and (self.outer is None or self.outer.passes_on(note))


@contextmanager
def _listening(listener: _Listener) -> Iterator[list[Note]]:
    token = _LISTENER.set(listener)
    try:
        yield listener.notes
    finally:
        _LISTENER.reset(token)


def quiet() -> AbstractContextManager[list[Note]]:
    """Gather the package's warnings in a list instead of giving them. Safe in threads."""
    return _listening(_Listener(is_quiet=True))


def heard() -> AbstractContextManager[list[Note]]:
    """List the package's warnings, and give each of them once.

    Directly inside another such block, the list is that block's. So a result also learns of the warnings that
    its caller got in preparing the arguments.
    """
    outer = _LISTENER.get()
    if outer is not None and not outer.is_quiet:
        return _listening(outer)
    return _listening(_Listener(is_quiet=False, outer=outer))


class _HasNotes(Protocol):
    @property
    def notes(self) -> tuple[Note, ...]: ...


Record = TypeVar("Record", bound=_HasNotes)
P = ParamSpec("P")


def with_cautions(record: Record, warned: Iterable[Note]) -> Record:
    """Return a dataclass whose ``notes`` also hold the cautions among these warnings."""
    new = [note for note in warned if note.severity == "caution" and note not in record.notes]
    return replace(record, notes=(*record.notes, *new)) if new else record  # type: ignore[type-var]


def keeps_cautions(make: Callable[P, Record]) -> Callable[P, Record]:
    """Decorate a function, so that each caution that it warns of is among the ``notes`` of its result."""

    @wraps(make)
    def keeping(*args: P.args, **kwargs: P.kwargs) -> Record:
        with heard() as warned:
            return with_cautions(make(*args, **kwargs), warned)

    return keeping
