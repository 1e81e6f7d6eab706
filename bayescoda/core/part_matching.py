"""The names of parts without what a whole side shares, and the parts that two sides have in common."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from os.path import commonprefix
from string import digits

from bayescoda.core.names import fold

# A full stop or a hyphen parts two words only between them: not in 1.5, 0-14 or CD4-.
_WORD = re.compile(r"(?:[^\s_.:/-]|(?<=\d)[.:/-](?=\d)|(?<![^\W_])[.-]|[.-](?![^\W_]))+")
_LETTER_BY_DIGIT = re.compile(r"(?<=[^\W\d_])(?=\d)|(?<=\d)(?=[^\W\d_])")
_QUALIFIERS = (
    "non",
    "not",
    "no",
    "under",
    "over",
    "below",
    "above",
    "than",
    "very",
)  # these belong to a name
_ADDED = ("other", "remainder", "entered", "left")  # by bayescoda, and so without the side's prefix
_CATCH_ALLS = re.compile(
    r"(all )?(others?|rest|remainder|misc|miscellaneous|minor|write ?ins?|independents?"
    r"|none|no (choice|second|preference|vote)|non ?voters?|blanks?|null|invalid|spoil(t|ed)|exhausted"
    r"|skipped|(under|over) ?votes?|abstentions?|abstain(ed)?)( .*)?"
)


@dataclass(frozen=True)
class Shortened:
    title: str  # what was dropped
    names: tuple[str, ...]


def _shortenings(parts: Sequence[str], apart: Collection[str]) -> Iterator[Shortened]:
    """Each way to drop words that start or end all the names but those ``apart``, from the most to one."""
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
    return name[words[start].start() if start else 0 : words[-1 - end].end() if end else None]


def _every_shortening(parts: Sequence[str]) -> Iterator[Shortened]:
    """The best first. Last come those of the names that share the commonest first or last word."""
    yield from _shortenings(parts, _ADDED)
    yield Shortened("", tuple(parts))
    for place in (0, -1):
        words = [(_WORD.findall(part) or [part])[place] for part in parts]
        commonest = Counter(words).most_common(1)[0][0]
        yield from _shortenings(
            parts, {part for part, word in zip(parts, words, strict=True) if word != commonest}
        )


def shortened(parts: Sequence[str]) -> Shortened:
    return next(_every_shortening(parts))


def shortened_alike(x: Sequence[str], y: Sequence[str]) -> tuple[Shortened, Shortened]:
    """Both sides, as far as leaves them the most names in common."""

    def in_common(pair: tuple[Shortened, Shortened]) -> int:
        return len(set(map(fold, pair[0].names)) & set(map(fold, pair[1].names)))

    return max(product(_every_shortening(x), _every_shortening(y)), key=in_common)


def _equal(x: Sequence[str], y: Sequence[str]) -> list[tuple[int, int]]:
    places = {fold(name): k for k, name in enumerate(y)}
    return [(j, places[fold(name)]) for j, name in enumerate(x) if fold(name) in places]


def _without_shared_letters(names: Sequence[str]) -> list[str]:
    """And without a number that they all end with, as in ann1 and bob1."""
    start = commonprefix(list(names))
    ends = {name[len(name.rstrip(digits)) :] for name in names}
    end = ends.pop() if len(ends) == 1 else ""
    return [name.removeprefix(start).removesuffix(end) for name in names]


def _with_numbers_apart(names: Sequence[str]) -> list[str]:
    """Return the names with one space between words, and between a word and a number: ``red 2017``."""
    return [" ".join(_WORD.findall(_LETTER_BY_DIGIT.sub(" ", name))) for name in names]


def _by_words(x: Sequence[str], y: Sequence[str]) -> list[tuple[int, int]]:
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


def pairs_of_one_thing(x: Sequence[str], y: Sequence[str]) -> list[tuple[int, int]]:
    """Without those that stand for several things, such as ``other``."""
    names = [fold(name) for name in shortened_alike(_with_numbers_apart(x), _with_numbers_apart(y))[0].names]
    return [(j, k) for j, k in pairs(x, y) if not _CATCH_ALLS.fullmatch(names[j])]
