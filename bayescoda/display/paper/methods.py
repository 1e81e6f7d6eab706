"""A methods paragraph with its citations, and the two sentences that end every one."""

import re
from collections.abc import Iterable, Mapping
from html import escape
from typing import Self

from bayescoda.core.errors import in_series
from bayescoda.core.notes import Verdict
from bayescoda.core.printing import without_mathematics
from bayescoda.display.paper.formats import latex_text
from bayescoda.display.paper.references import ARTICLES

_MARK = "\0"  # stands on both sides of a key in a sentence. Labels are quoted, so none holds it
_SPELLINGS = {"python": "Python", "numpy": "NumPy", "scipy": "SciPy", "pymc": "PyMC", "arviz": "ArviZ"}


def cite(key: str) -> str:
    """Return what stands in a sentence for a citation in brackets. ``Methods`` spells it out."""
    assert key in ARTICLES, key
    return f"{_MARK}{key}{_MARK}"


class Methods(str):
    """A methods paragraph, followed by the BibTeX of the works that it cites.

    Attributes
    ----------
    paragraph, bibtex : str
        Those two halves.
    latex : str
        The paragraph for LaTeX, with natbib's ``\\citep`` commands.
    references : list of str
        The works, written out.
    """

    _sentences: tuple[str, ...]
    paragraph: str
    bibtex: str
    latex: str
    references: list[str]

    def __new__(cls, sentences: Iterable[str]) -> Self:
        sentences = tuple(sentences)
        first, *pieces = " ".join(sentences).split(_MARK)
        cited = list(zip(pieces[::2], pieces[1::2], strict=True))  # each key, and the text after it
        keys = sorted({key for key, _ in cited}, key=lambda key: ARTICLES[key].in_text)
        paragraph = first + "".join(f"({ARTICLES[key].in_text}){text}" for key, text in cited)
        bibtex = "\n".join(ARTICLES[key].bibtex(key) for key in keys)
        methods = super().__new__(cls, f"{paragraph}\n\n{bibtex}".strip())
        methods._sentences = sentences
        methods.paragraph = paragraph
        methods.bibtex = bibtex
        latex = latex_text(first) + "".join(rf"\citep{{{key}}}{latex_text(text)}" for key, text in cited)
        methods.latex = re.sub(r"(?<=[ (])'", "`", latex)  # LaTeX opens a quotation with another mark
        methods.references = [ARTICLES[key].in_full for key in keys]
        return methods

    def __getnewargs__(self) -> tuple[tuple[str, ...]]:  # type: ignore[override]
        """Let pickle and copy rebuild it."""
        return (self._sentences,)

    def _repr_html_(self) -> str:
        references = "".join(f"<li>{escape(each)}</li>" for each in self.references)
        return without_mathematics(f"<p>{escape(self.paragraph)}</p><ul>{references}</ul>")


def verdict_in_words(verdict: Verdict) -> list[str]:
    """Return a sentence that names the checks which a result failed, or none if its verdict is green."""
    if verdict.severity == "info":
        return []
    faults = "; ".join(dict.fromkeys(note.code.replace("_", " ") for note in verdict.reasons))
    advice = "advise caution" if verdict.trusted else "say that this result must not be relied on"
    return [f"The software's checks {advice} (flagged: {faults})."]


def software(versions: Mapping[str, str], libraries: Iterable[str] = ("numpy", "scipy")) -> str:
    """Return the sentence on bayescoda, Python and these libraries, where their versions are known."""
    used = []
    for name in dict.fromkeys(["bayescoda", "python", *libraries]):
        if name not in versions:
            continue
        text = f"{_SPELLINGS.get(name, name)} {versions[name]}"
        if name == "pymc":
            text += f" {cite('pymc2023')}"
        elif name == "arviz":  # each generation asks for its own article
            text += f" {cite('arviz2019' if versions[name].startswith('0.') else 'arviz2026')}"
        used.append(text)
    return f"The software was {in_series(used)}."
