"""The one matcher of parts' names: which part of x is which part of y.

A side's names often share words, as ``old_red`` and ``old_blue`` do. Without those they are the parts' short
names, and parts pair when their short names are equal.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product, starmap
from os.path import commonprefix
from string import digits, punctuation
from typing import NamedTuple

from bayescoda.core.names import fold

# A full stop or a hyphen parts two words only between them: not in 1.5, 0-14 or CD4-.
_WORD = re.compile(r"(?:[^\s_.:/-]|(?<=\d)[.:/-](?=\d)|(?<![^\W_])[.-]|[.-](?![^\W_]))+")
_MARKS = re.escape(punctuation + "–—‘’“”«»·•†‡§°（）")
_LETTERS_OR_DIGITS = re.compile(rf"[^\d\s{_MARKS}]+|\d+")
# The same, with the marks that tell one part from another, as in <5 and >5, or CD4+ and CD4-.
_WITH_SIGNS = re.compile(rf"[<>]?(?:{_LETTERS_OR_DIGITS.pattern})(?:[+-](?![^\W_]))?")
# These change the meaning of the next word, so they are not dropped from before it.
_QUALIFIERS = ("non", "not", "no", "under", "over", "below", "above", "than", "very")
# bayescoda adds these parts itself, so they lack the words that the rest of their side shares.
_ADDED = ("other", "remainder", "entered", "left", "non-voters")
# Parts that stand for several things, or for none.
_CATCH_ALLS = re.compile(
    r"(all )?(others?|rest|remainder|misc|miscellaneous|minor|write ?ins?|independents?"
    r"|none|no (choice|second|preference|vote)|non ?voters?|blanks?|null|invalid|spoil(t|ed)|exhausted"
    r"|skipped|(under|over) ?votes?|abstentions?|abstain(ed)?)( .*)?"
)

Pairs = list[tuple[int, int]]  # positions in x and in y


@dataclass(frozen=True)
class Shortened:
    """One side's short names, and the shared words that were dropped to make them."""

    title: str
    names: tuple[str, ...]


class Spellings(NamedTuple):
    """The three names of one part."""

    full: str
    short: str
    label: str  # the reader's own, or else the short name


def _shortenings(parts: Sequence[str], apart: Collection[str]) -> Iterator[Shortened]:
    """Yield each way to drop words that start or end all the names but those ``apart``.

    Those that drop the most come first. Every name keeps a word, and the names stay distinct.
    """
    words = {part: list(_WORD.finditer(part)) for part in parts if part not in apart}
    texts = [[word.group() for word in each] for each in words.values()]
    if len(texts) < 2 or not all(texts) or _is_one_and_its_complement(texts):
        return
    spare = min(map(len, texts)) - 1
    leading = min(len(commonprefix(texts)), spare)
    trailing = min(len(commonprefix([each[::-1] for each in texts])), spare - leading)
    for start, end in product(range(leading, -1, -1), range(trailing, -1, -1)):
        names = [_cut(part, words[part], start, end) if part in words else part for part in parts]
        dropped = texts[0][:start] + texts[0][len(texts[0]) - end :]
        loses_meaning = start > 0 and fold(texts[0][start - 1]) in _QUALIFIERS
        if dropped and not loses_meaning and len(set(map(fold, names))) == len(names):
            yield Shortened(" ".join(dropped), tuple(names))


def _is_one_and_its_complement(names: list[list[str]]) -> bool:
    """Return whether two names' words are those of "a" and "not a", which share the whole of a's name."""
    shorter, longer, *others = sorted(names, key=len)
    return not others and fold(longer[0]) in _QUALIFIERS and longer[1:] == shorter


def _cut(name: str, words: list[re.Match[str]], start: int, end: int) -> str:
    """Return a name without its first ``start`` words and its last ``end`` words."""
    first = words[start].start() if start else 0
    last = words[-1 - end].end() if end else len(name)
    return name[first:last]


def _every_shortening(parts: Sequence[str]) -> Iterator[Shortened]:
    """Yield the candidates for a side's short names, the best first.

    After the names as they stand come shortenings of only those that have the commonest first or last word.
    """
    yield from _shortenings(parts, _ADDED)
    yield Shortened("", tuple(parts))
    for place in (0, -1):
        words = [(_WORD.findall(part) or [part])[place] for part in parts]
        commonest = Counter(words).most_common(1)[0][0]
        apart = {part for part, word in zip(parts, words, strict=True) if word != commonest}
        yield from _shortenings(parts, apart)


def shortened(parts: Sequence[str]) -> Shortened:
    """Return one side's names without the words that all of them start or end with."""
    return next(_every_shortening(parts))


def shortened_alike(x: Sequence[str], y: Sequence[str]) -> tuple[Shortened, Shortened]:
    """Return the short names of both sides, choosing those that leave them the most names in common."""

    def in_common(pair: tuple[Shortened, Shortened]) -> int:
        return len(set(map(fold, pair[0].names)) & set(map(fold, pair[1].names)))

    return max(product(_every_shortening(x), _every_shortening(y)), key=in_common)


def _equal(x: Sequence[str], y: Sequence[str]) -> Pairs:
    """Return the positions in x and in y of the names that are equal but for case and spaces."""
    places = {fold(name): k for k, name in enumerate(y)}
    return [(j, places[fold(name)]) for j, name in enumerate(x) if fold(name) in places]


def _without_shared_letters(names: Sequence[str]) -> list[str]:
    """Return the names without the letters that all start with, or a number that all end with."""
    start = commonprefix(list(names))
    ends = {name[len(name.rstrip(digits)) :] for name in names}
    end = ends.pop() if len(ends) == 1 else ""
    return [name.removeprefix(start).removesuffix(end) for name in names]


def _spelled_out(names: Sequence[str]) -> list[str]:
    """Return the names as words and numbers with a space between them: ``Red(2017)`` as ``red 2017``."""
    return [" ".join(_WITH_SIGNS.findall(fold(name))) or name for name in names]


def _bare(names: Sequence[str]) -> list[str]:
    """Return the names without any mark, and without the words and numbers that all start or end with."""
    words = [_LETTERS_OR_DIGITS.findall(fold(name)) for name in names]
    start = len(commonprefix(words))
    end = len(commonprefix([each[::-1] for each in words]))
    return [" ".join(each[start : len(each) - end]) for each in words]


def _is_catch_all(name: str) -> bool:
    return bool(_CATCH_ALLS.fullmatch(" ".join(_LETTERS_OR_DIGITS.findall(fold(name)))))


def _whole_side_names(parts: Sequence[str]) -> list[tuple[str, ...]]:
    """Return each shortening of all the names but any catch-alls, and last the names as they stand."""
    catch_alls = {part for part in parts if part in _ADDED or _is_catch_all(part)}
    found = [each.names for apart in (catch_alls, _ADDED, ()) for each in _shortenings(parts, apart)]
    return list(dict.fromkeys([*found, tuple(parts)]))


def _equal_once(x: Sequence[str], y: Sequence[str]) -> Pairs:
    """Return the pairs of equal names, without any name that a side has twice."""
    in_x = Counter(map(fold, x))
    in_y = Counter(map(fold, y))
    return [(j, k) for j, k in _equal(x, y) if in_x[fold(x[j])] == in_y[fold(y[k])] == 1]


def _equal_words(x: Sequence[str], y: Sequence[str]) -> Pairs:
    """Return the pairs of equal names that are more than a number."""
    return [(j, k) for j, k in _equal_once(x, y) if any(map(str.isalpha, x[j]))]


def _by_commonest_words(x: Sequence[str], y: Sequence[str]) -> Iterator[Pairs]:
    """Yield the pairs under each shortening, even of only some of a side's names.

    Numbers pair only if one side is shortened as a whole: among other parts, cd_4 is not il_4.
    """
    whole_x = _whole_side_names(x)
    whole_y = _whole_side_names(y)
    for ours, theirs in product(_every_shortening(x), _every_shortening(y)):
        equal = _equal_once if ours.names in whole_x[:-1] or theirs.names in whole_y[:-1] else _equal_words
        yield equal(ours.names, theirs.names)


def _extended(found: Pairs, candidates: Iterable[Pairs]) -> Pairs:
    """Add to ``found`` the candidate with the most new pairs, of those that give no part a second partner."""
    unions = (sorted({*found, *candidate}) for candidate in candidates)
    one_to_one = [each for each in unions if len(each) == len(dict(each)) == len({k for _, k in each})]
    return max([found, *one_to_one], key=len)


def pairs(x: Sequence[str], y: Sequence[str], *, loosely: bool = False) -> Pairs:
    """Return the positions in x and in y of each part that is on both sides.

    Identical names pair first. Each later step ignores more, and may add pairs but never undo one:

    1. the words that a side's names share, so that ``old_red`` pairs with ``new_red``;
    2. punctuation, and a number that they share: ``red17`` and ``Red (2021)``;
    3. the words that only some of a side's names share;
    4. the letters that they start with, if that pairs all the parts of one side: ``xa`` and ``ya``.

    ``loosely`` is for sides that are known to list the same kind of thing, such as parties. It also ignores
    signs, and lets a number within a word name a part, so that ``old1`` pairs with ``new1``.
    """
    identical = [(j, y.index(name)) for j, name in enumerate(x) if name in y]
    found = _extended(identical, [_equal_once(x, y)])
    as_written = product(_whole_side_names(x), _whole_side_names(y))
    found = _extended(found, starmap(_equal_once, as_written))
    spelled_out = product(_whole_side_names(_spelled_out(x)), _whole_side_names(_spelled_out(y)))
    found = _extended(found, starmap(_equal_words, spelled_out))
    if loosely:
        found = _extended(found, [_equal_once(_bare(x), _bare(y))])
    found = _extended(found, _by_commonest_words(x, y))
    by_letters = _equal(_without_shared_letters(x), _without_shared_letters(y))
    return _extended(found, [by_letters]) if len(by_letters) == min(len(x), len(y)) else found


def pairs_as_shown(x: Sequence[Spellings], y: Sequence[Spellings]) -> Pairs:
    """Return the positions of the parts that a reader sees under one name on both sides.

    Unlike ``pairs``, this heeds the reader's labels, so a part may be in several pairs. A short name or a
    label that is only a number pairs nothing, since x_1 need not be y_1.
    """

    def keys(part: Spellings) -> set[str]:
        return {part.full, *(fold(name) for name in (part.short, part.label) if not name.isdigit())}

    of_y = [keys(part) for part in y]
    return [(j, k) for j, ours in enumerate(map(keys, x)) for k, theirs in enumerate(of_y) if ours & theirs]


def pairs_of_one_thing(x: Sequence[str], y: Sequence[str]) -> Pairs:
    """Return the ``pairs``, without the parts that stand for several things, such as ``other``."""
    as_written, _ = shortened_alike(x, y)
    spelled_out, _ = shortened_alike(_spelled_out(x), _spelled_out(y))
    return [
        (j, k)
        for j, k in pairs(x, y)
        if not (_is_catch_all(as_written.names[j]) or _is_catch_all(spelled_out.names[j]))
    ]
