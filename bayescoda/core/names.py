"""Matching what people type to the names that a table has."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

from bayescoda.core.errors import InputError, listing, quote

_ADDED = re.compile(r"^(-?\d+)\.0$|^(\d{4}-\d\d-\d\d)[ t]00:00:00(?:\.0+)?$")
_ENDS_IN_A_DIGIT = re.compile(r"\d\s*$")


def tidy(name: object) -> str:
    """A name with its accents composed and its spaces regular."""
    text = str(name)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\u200b", "")
    return " ".join(text.split())


def fold(name: object) -> str:
    return tidy(name).casefold()


def plain(name: object) -> str:
    """A folded name without what its type added: the .0 of a float, or the midnight of a date."""
    return _ADDED.sub(r"\1\2", fold(name))


class Names(list[Any]):
    """Names that are looked up often. Each way to spell them is worked out once, so do not change them."""

    @classmethod
    def of(cls, names: Sequence[Any]) -> "Names":
        return names if isinstance(names, cls) else cls(names)

    @cached_property
    def _spelled(self) -> dict[Callable[[object], str], dict[str, list[int]]]:
        return {}

    def positions(self, key: Callable[[object], str]) -> dict[str, list[int]]:
        if key not in self._spelled:
            found: dict[str, list[int]] = {}
            for k, name in enumerate(self):
                found.setdefault(key(name), []).append(k)
            self._spelled[key] = found
        return self._spelled[key]


def matches(wanted: object, names: Sequence[Any]) -> list[int]:
    """Positions of the names equal to ``wanted``; failing that, equal but for case and spaces."""
    known = Names.of(names)
    if found := known.positions(str).get(str(wanted)):
        return list(found)
    if found := known.positions(fold).get(fold(wanted)):
        return [k for k in found if tidy(known[k]) == tidy(wanted)] or list(found)
    typed = _ENDS_IN_A_DIGIT.search(str(wanted))
    return list(known.positions(plain).get(plain(wanted), [])) if typed else []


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
    known = Names.of(names)
    if (found := matches(wanted, known)) or not set(str(wanted)) & set("*?"):
        return found
    pattern = re.compile(re.escape(fold(wanted)).replace(r"\*", ".*").replace(r"\?", "."))
    return sorted(
        k for name, places in known.positions(fold).items() if pattern.fullmatch(name) for k in places
    )


def _expand_list(
    text: str, names: Names, aliases: Mapping[str, Sequence[str]]
) -> tuple[list[int], list[str]]:
    """Comma-separated names or patterns. Names may hold commas, so the longest that fits wins.

    The positions that a leading ! leaves out are given as their complements, which are negative. The pieces
    that fit no name come second.
    """
    pieces = text.split(",")
    chosen = []
    absent = []
    while pieces:
        for end in range(len(pieces), 0, -1):
            wanted = ",".join(pieces[:end]).strip()
            found = expand(wanted, names)
            if not found and (alias := matches(wanted, list(aliases))):
                members = set(list(aliases.values())[alias[0]])
                found = [k for k, name in enumerate(names) if name in members]
            if not found and wanted.startswith("!"):
                found = [~k for k in expand(wanted[1:], names)]
            if found:
                chosen += found
                pieces = pieces[end:]
                break
        else:
            absent.append(pieces.pop(0).strip())
    return chosen, absent


def _expand_all(
    wanted: Any, names: Names, aliases: Mapping[str, Sequence[str]]
) -> tuple[list[int], list[str]]:
    chosen = []
    absent = []
    for item in [wanted] if isinstance(wanted, str) else wanted:
        found, missed = _expand_list(str(item), names, aliases)
        chosen += found
        absent += missed
    return chosen, absent


def _less_left_out(chosen: list[int]) -> list[int]:
    unwanted = {~k for k in chosen if k < 0}
    return [k for k in chosen if k >= 0 and k not in unwanted]


def select(
    wanted: Any, names: Sequence[Any], role: str, aliases: Mapping[str, Sequence[str]] | None = None
) -> list[int]:
    """Positions for a name, a pattern, a comma-separated string of them, or a list of them."""
    chosen, absent = _expand_all(wanted, Names.of(names), aliases or {})
    if absent:
        raise unknown(absent[0], names, role, "column matching" if "*" in absent[0] else "column")
    if not (chosen := _less_left_out(chosen)):
        raise InputError(f"{role}: {wanted!r} leaves no column. Choose some before leaving any out with !.")
    refuse_repeats([names[k] for k in chosen], role)
    return chosen


def select_any(specs: Sequence[Any], names: Sequence[Any]) -> list[int]:
    """The positions that any of these choose. One that does not fit the names is for its reader to refuse."""
    chosen = []
    known = Names.of(names)
    for spec in specs:
        found, absent = _expand_all(spec, known, {})
        with suppress(InputError):
            refuse_repeats([known[k] for k in _less_left_out(found)], "")
            chosen += [] if absent else _less_left_out(found)
    return list(dict.fromkeys(chosen))


def mentioned(specs: Sequence[Any], names: Sequence[Any]) -> tuple[set[int], bool]:
    """The positions that any of these choose or leave out, and whether all that they name is there."""
    known = Names.of(names)
    found = [_expand_all(spec, known, {}) for spec in specs]
    positions = {max(k, ~k) for chosen, _ in found for k in chosen}
    return positions, not any(absent for _, absent in found)


def refuse_repeats(names: Sequence[Any], role: str) -> None:
    seen = set()
    for name in map(tidy, names):
        if name in seen:
            raise InputError(f"{role}: the column name {quote(name)} is repeated. Each part needs its own.")
        seen.add(name)
