"""Matching what people type to the names that a table has.

Throughout the package, ``role`` is the name of the argument that an error blames, such as ``x``.
"""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

from bayescoda.core.errors import InputError, listing, quote

#: A choice of columns: a name, a pattern, a comma-separated string of those, or a list of any of them.
Spec: TypeAlias = str | Iterable[object]

_ADDED_BY_TYPE = re.compile(r"^(-?\d+)\.0$|^(\d{4}-\d\d-\d\d)[ t]00:00:00(?:\.0+)?$")
_ENDS_IN_A_DIGIT = re.compile(r"\d\s*$")


def tidy(name: object) -> str:
    """Return a name with its accents composed and its spaces regular."""
    text = str(name)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\u200b", "")
    return " ".join(text.split())


def fold(name: object) -> str:
    """Return a tidy name without its case."""
    return tidy(name).casefold()


def plain(name: object) -> str:
    """Return a folded name without what its type added: the .0 of a float, or the midnight of a date."""
    return _ADDED_BY_TYPE.sub(r"\1\2", fold(name))


class Names(list[Any]):
    """A list of names that caches its look-up tables, and so must not be changed."""

    @classmethod
    def of(cls, names: Sequence[object]) -> "Names":
        """Return these names as ``Names``, keeping their cache if they already are."""
        return names if isinstance(names, cls) else cls(names)

    @cached_property
    def _tables(self) -> dict[Callable[[object], str], dict[str, list[int]]]:
        return {}

    def positions(self, key: Callable[[object], str]) -> dict[str, list[int]]:
        """Return the positions of the names, by the spelling that ``key`` gives each."""
        if key not in self._tables:
            table: dict[str, list[int]] = {}
            for k, name in enumerate(self):
                table.setdefault(key(name), []).append(k)
            self._tables[key] = table
        return self._tables[key]


def matches(wanted: object, names: Sequence[object]) -> list[int]:
    """Return the positions of the names that equal ``wanted``.

    Failing that, case and spaces are ignored; and failing that, what ``plain`` removes.
    """
    known = Names.of(names)
    if found := known.positions(str).get(str(wanted)):
        return list(found)
    if found := known.positions(fold).get(fold(wanted)):
        return [k for k in found if tidy(known[k]) == tidy(wanted)] or list(found)
    may_be_number_or_date = _ENDS_IN_A_DIGIT.search(str(wanted))
    return list(known.positions(plain).get(plain(wanted), [])) if may_be_number_or_date else []


def unknown(wanted: object, names: Sequence[object], role: str, noun: str) -> InputError:
    """Return the error for a name that is not there, which suggests the nearest ones."""
    folded = {fold(name): name for name in names}
    near = [folded[name] for name in difflib.get_close_matches(fold(wanted), folded, n=3)]
    hint = f"The nearest are {listing(near)}." if near else f"The choices are {listing(names, 20)}."
    return InputError(f"{role}: there is no {noun} {quote(wanted)}. {hint}")


def find(wanted: object, names: Sequence[object], role: str, noun: str = "column") -> int:
    """Return the position of the one name that ``wanted`` means. Refuse none, and several."""
    found = matches(wanted, names)
    if not found:
        raise unknown(wanted, names, role, noun)
    if len(found) > 1:
        raise InputError(
            f"{role}: the {noun} name {quote(wanted)} is repeated ({len(found)} times). Give each its own."
        )
    return found[0]


def expand(wanted: object, names: Sequence[object]) -> list[int]:
    """Return the positions that ``wanted`` matches as a name or, failing that, as a pattern.

    Only * and ? are special in a pattern, since real names hold brackets.
    """
    known = Names.of(names)
    found = matches(wanted, known)
    has_wildcards = bool(set(str(wanted)) & set("*?"))
    if found or not has_wildcards:
        return found
    pattern = re.compile(re.escape(fold(wanted)).replace(r"\*", ".*").replace(r"\?", "."))
    by_spelling = known.positions(fold)
    return sorted(k for name, places in by_spelling.items() if pattern.fullmatch(name) for k in places)


@dataclass
class _Expansion:
    """What a spec says about a table's columns."""

    included: list[int] = field(default_factory=list)
    excluded: set[int] = field(default_factory=set)  # by a leading !
    absent: list[str] = field(default_factory=list)  # the items that match no column

    @property
    def chosen(self) -> list[int]:
        return [k for k in self.included if k not in self.excluded]

    def add(self, wanted: str, names: Names, aliases: Mapping[str, Sequence[str]]) -> bool:
        """Record what one name, pattern or alias matches, and return whether it matches anything."""
        found = expand(wanted, names)
        if not found and (alias := matches(wanted, list(aliases))):
            members = set(list(aliases.values())[alias[0]])
            found = [k for k, name in enumerate(names) if name in members]
        self.included += found
        if not found and wanted.startswith("!"):
            found = expand(wanted[1:], names)
            self.excluded.update(found)
        return bool(found)


def _expand_spec(spec: Spec, names: Names, aliases: Mapping[str, Sequence[str]]) -> _Expansion:
    """Match each item of a spec. Names may hold commas, so the longest run of items that matches wins."""
    expansion = _Expansion()
    for text in [spec] if isinstance(spec, str) else spec:
        items = str(text).split(",")
        while items:
            for end in range(len(items), 0, -1):
                if expansion.add(",".join(items[:end]).strip(), names, aliases):
                    items = items[end:]
                    break
            else:
                expansion.absent.append(items.pop(0).strip())
    return expansion


def select(
    wanted: Spec, names: Sequence[object], role: str, aliases: Mapping[str, Sequence[str]] | None = None
) -> list[int]:
    """Return the positions that a spec chooses, in its order, or refuse it.

    A leading ! leaves columns out. Each of the ``aliases`` is a name that stands for several columns.
    """
    expansion = _expand_spec(wanted, Names.of(names), aliases or {})
    if expansion.absent:
        first = expansion.absent[0]
        raise unknown(first, names, role, "column matching" if "*" in first else "column")
    chosen = expansion.chosen
    if not chosen:
        raise InputError(f"{role}: {wanted!r} leaves no column. Choose some before leaving any out with !.")
    refuse_repeats([names[k] for k in chosen], role)
    return chosen


def select_any(specs: Sequence[Spec], names: Sequence[object]) -> list[int]:
    """Return the positions that any of the specs chooses. One that ``select`` would refuse adds none."""
    positions = []
    known = Names.of(names)
    for spec in specs:
        expansion = _expand_spec(spec, known, {})
        chosen = expansion.chosen
        has_repeats = len({tidy(known[k]) for k in chosen}) < len(chosen)
        if not expansion.absent and not has_repeats:
            positions += chosen
    return list(dict.fromkeys(positions))


def mentioned(specs: Sequence[Spec], names: Sequence[object]) -> tuple[set[int], bool]:
    """Return the positions that the specs choose or leave out, and whether all that they name is there."""
    known = Names.of(names)
    expansions = [_expand_spec(spec, known, {}) for spec in specs]
    positions = {k for each in expansions for k in (*each.included, *each.excluded)}
    return positions, not any(each.absent for each in expansions)


def refuse_repeats(names: Sequence[object], role: str) -> None:
    """Refuse names of which two are the same once they are tidied."""
    seen = set()
    for name in map(tidy, names):
        if name in seen:
            raise InputError(f"{role}: the column name {quote(name)} is repeated. Each part needs its own.")
        seen.add(name)
