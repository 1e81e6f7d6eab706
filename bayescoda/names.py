"""Matching what people type to the names that a table has."""

import difflib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from bayescoda.errors import InputError, listing, quote

_ADDED = re.compile(r"^(-?\d+)\.0$|^(\d{4}-\d\d-\d\d)[ t]00:00:00(?:\.0+)?$")
_ENDS_IN_A_DIGIT = re.compile(r"\d\s*$")


def tidy(name: object) -> str:
    """A name with its accents composed and its spaces regular."""
    return " ".join(unicodedata.normalize("NFC", str(name)).replace("\u200b", "").split())


def fold(name: object) -> str:
    return tidy(name).casefold()


def plain(name: object) -> str:
    """A folded name without what its type added: the .0 of a float, or the midnight of a date."""
    return _ADDED.sub(r"\1\2", fold(name))


def matches(wanted: object, names: Sequence[Any]) -> list[int]:
    """Positions of the names equal to ``wanted``; failing that, equal but for case and spaces."""
    typed = _ENDS_IN_A_DIGIT.search(str(wanted))
    for key in (str, tidy, fold, plain) if typed else (str, tidy, fold):
        target = key(wanted)
        if found := [k for k, name in enumerate(names) if key(name) == target]:
            return found
    return []


def unknown(wanted: object, names: Sequence[Any], role: str, noun: str) -> InputError:
    folded = {fold(name): name for name in names}
    near = [folded[name] for name in difflib.get_close_matches(fold(wanted), folded, n=3)]
    hint = f"The nearest are {listing(near)}." if near else f"The choices are {listing(names, 20)}."
    return InputError(f"{role}: there is no {noun} {quote(wanted)}. {hint}")


def find(wanted: object, names: Sequence[Any], role: str, noun: str = "column") -> int:
    """The position of the one name that ``wanted`` means."""
    found = matches(wanted, names)
    if not found:
        raise unknown(wanted, names, role, noun)
    if len(found) > 1:
        raise InputError(
            f"{role}: the {noun} name {quote(wanted)} is repeated ({len(found)} times). Give each its own."
        )
    return found[0]


def expand(wanted: object, names: Sequence[Any]) -> list[int]:
    """A name, or else a pattern. Only * and ? are special, since real names hold brackets."""
    if found := matches(wanted, names):
        return found
    pattern = re.escape(fold(wanted)).replace(r"\*", ".*").replace(r"\?", ".")
    return [k for k, name in enumerate(names) if re.fullmatch(pattern, fold(name))]


def _expand_list(
    text: str, names: Sequence[Any], role: str, aliases: Mapping[str, Sequence[str]]
) -> list[int]:
    """Comma-separated names or patterns. Names may hold commas, so the longest that fits wins.

    The positions that a leading ! leaves out are given as their complements, which are negative.
    """
    pieces, chosen = text.split(","), []
    while pieces:
        for end in range(len(pieces), 0, -1):
            wanted = ",".join(pieces[:end]).strip()
            found = expand(wanted, names)
            if not found and (alias := matches(wanted, list(aliases))):
                found = [k for k, name in enumerate(names) if name in list(aliases.values())[alias[0]]]
            if not found and wanted.startswith("!"):
                found = [~k for k in expand(wanted[1:], names)]
            if found:
                chosen += found
                pieces = pieces[end:]
                break
        else:
            raise unknown(pieces[0].strip(), names, role, "column matching" if "*" in pieces[0] else "column")
    return chosen


def select(
    wanted: Any, names: Sequence[Any], role: str, aliases: Mapping[str, Sequence[str]] | None = None
) -> list[int]:
    """Positions for a name, a pattern, a comma-separated string of them, or a list of them."""
    chosen = []
    for item in [wanted] if isinstance(wanted, str) else wanted:
        chosen += _expand_list(str(item), names, role, aliases or {})
    chosen = [k for k in chosen if k >= 0 and ~k not in chosen]
    if not chosen:
        raise InputError(f"{role}: {wanted!r} leaves no column. Choose some before leaving any out with !.")
    refuse_repeats([names[k] for k in chosen], role)
    return chosen


def select_any(specs: Sequence[Any], names: Sequence[Any]) -> list[int]:
    """The positions that any of these choose. One that does not fit the names is for its reader to refuse."""
    chosen = []
    for spec in specs:
        with suppress(InputError):
            chosen += select(spec, names, "")
    return list(dict.fromkeys(chosen))


def refuse_repeats(names: Sequence[Any], role: str) -> None:
    seen = set()
    for name in map(tidy, names):
        if name in seen:
            raise InputError(f"{role}: the column name {quote(name)} is repeated. Each part needs its own.")
        seen.add(name)
