"""The one matcher of parts' names: which part of x is which part of y.

A side's names often share words, as ``old_red`` and ``old_blue`` do. Without those they are the parts' short
names, and parts pair when their short names are equal.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from os.path import commonprefix
from string import digits
from typing import NamedTuple

from bayescoda.core.names import fold

# A full stop or a hyphen parts two words only between them: not in 1.5, 0-14 or CD4-.
_WORD = re.compile(r"(?:[^\s_.:/-]|(?<=\d)[.:/-](?=\d)|(?<![^\W_])[.-]|[.-](?![^\W_]))+")
_LETTER_BY_DIGIT = re.compile(r"(?<=[^\W\d_])(?=\d)|(?<=\d)(?=[^\W\d_])")
# These change the meaning of the next word, so they are not dropped from before it.
_QUALIFIERS = ("non", "not", "no", "under", "over", "below", "above", "than", "very")
# bayescoda adds these parts itself, so they lack the words that the rest of their side shares.
_ADDED = ("other", "remainder", "entered", "left")
# Parts that stand for several things, or for none.
_CATCH_ALLS = re.compile(
    r"(all )?(others?|rest|remainder|misc|miscellaneous|minor|write ?ins?|independents?"
    r"|none|no (choice|second|preference|vote)|non ?voters?|blanks?|null|invalid|spoil(t|ed)|exhausted"
    r"|skipped|(under|over) ?votes?|abstentions?|abstain(ed)?)( .*)?"
)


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
    if len(texts) < 2 or not all(texts):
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


def _equal(x: Sequence[str], y: Sequence[str]) -> list[tuple[int, int]]:
    """Return the positions in x and in y of the names that are equal but for case and spaces."""
    places = {fold(name): k for k, name in enumerate(y)}
    return [(j, places[fold(name)]) for j, name in enumerate(x) if fold(name) in places]


def _without_shared_letters(names: Sequence[str]) -> list[str]:
    """Return the names without the letters that all start with, or a number that all end with."""
    start = commonprefix(list(names))
    ends = {name[len(name.rstrip(digits)) :] for name in names}
    end = ends.pop() if len(ends) == 1 else ""
    return [name.removeprefix(start).removesuffix(end) for name in names]


def _with_numbers_apart(names: Sequence[str]) -> list[str]:
    """Return the names with one space between words, and between a word and a number: ``red 2017``."""
    return [" ".join(_WORD.findall(_LETTER_BY_DIGIT.sub(" ", name))) for name in names]


def _by_words(x: Sequence[str], y: Sequence[str]) -> list[tuple[int, int]]:
    """Return the pairs of equal short names, or none if a side's own names are not distinct."""
    if any(len(set(map(fold, side))) < len(side) for side in (x, y)):
        return []
    return _equal(*(side.names for side in shortened_alike(x, y)))


def pairs(x: Sequence[str], y: Sequence[str]) -> list[tuple[int, int]]:
    """Return the positions in x and in y of each part that is on both sides.

    What a side's names share is ignored, so ``old_red`` pairs with ``new_red``, and ``red17`` with ``red21``.
    Failing whole words, ``xa`` pairs with ``ya``, if that pairs all the parts of one side.
    """
    as_written = _equal(*(side.names for side in shortened_alike(x, y)))
    by_words = max(as_written, _by_words(_with_numbers_apart(x), _with_numbers_apart(y)), key=len)
    by_letters = _equal(_without_shared_letters(x), _without_shared_letters(y))
    return by_letters if len(by_letters) == min(len(x), len(y)) > len(by_words) else by_words


def pairs_as_shown(x: Sequence[Spellings], y: Sequence[Spellings]) -> list[tuple[int, int]]:
    """Return the positions of the parts that a reader sees under one name on both sides.

    Unlike ``pairs``, this heeds the reader's labels, so a part may be in several pairs. A short name or a
    label that is only a number pairs nothing, since x_1 need not be y_1.
    """

    def keys(part: Spellings) -> set[str]:
        return {part.full, *(fold(name) for name in (part.short, part.label) if not name.isdigit())}

    of_y = [keys(part) for part in y]
    return [(j, k) for j, ours in enumerate(map(keys, x)) for k, theirs in enumerate(of_y) if ours & theirs]


def pairs_of_one_thing(x: Sequence[str], y: Sequence[str]) -> list[tuple[int, int]]:
    """Return the ``pairs``, without the parts that stand for several things, such as ``other``."""
    short_x, _ = shortened_alike(_with_numbers_apart(x), _with_numbers_apart(y))
    return [(j, k) for j, k in pairs(x, y) if not _CATCH_ALLS.fullmatch(fold(short_x.names[j]))]
