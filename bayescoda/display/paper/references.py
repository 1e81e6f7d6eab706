"""The works that a methods paragraph may cite, and the paragraph itself."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Self

from bayescoda.core.notes import Verdict
from bayescoda.core.printing import without_mathematics
from bayescoda.display.paper.formats import latex_text

_MARK = "\0"  # stands on both sides of a key in a sentence. Labels are quoted, so none holds it
_SPELLINGS = {"python": "Python", "numpy": "NumPy", "scipy": "SciPy", "pymc": "PyMC", "arviz": "ArviZ"}


@dataclass(frozen=True)
class Article:
    """An article in a journal. Braces in its title keep BibTeX from changing their capitals."""

    authors: str  # "Surname, Given", joined by " and "
    year: int
    title: str
    journal: str
    volume: int
    pages: str
    doi: str = ""

    @property
    def _surnames(self) -> list[str]:
        return [author.split(",")[0] for author in self.authors.split(" and ")]

    @property
    def in_text(self) -> str:
        """The citation, such as ``Chandler and Bate, 2007``."""
        names = self._surnames
        return f"{' and '.join(names) if len(names) < 3 else f'{names[0]} et al.'}, {self.year}"

    @property
    def in_full(self) -> str:
        """The entry in a list of references."""
        title = self.title.replace("{", "").replace("}", "")
        where = f"{self.journal} {self.volume}, {self.pages.replace('--', '–')}"
        doi = f" doi:{self.doi}" if self.doi else ""
        return f"{in_series(self._surnames)} ({self.year}). {title}. {where}.{doi}"

    def bibtex(self, key: str) -> str:
        # BibTeX itself reads only ASCII, and an umlaut is the one accent among these authors.
        letters = unicodedata.normalize("NFD", self.authors).replace("u\u0308", r"{\"u}")
        fields = {
            "author": letters,
            "title": self.title,
            "journal": self.journal,
            "year": self.year,
            "volume": self.volume,
            "pages": self.pages,
            "doi": self.doi,
        }
        lines = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items() if value)
        return f"@article{{{key},\n{lines}}}\n"


ARTICLES = {
    "tsagris2025": Article(
        "Tsagris, Michail",
        2025,
        "Constrained least squares simplicial-simplicial regression",
        "Statistics and Computing",
        35,
        "27",
        "10.1007/s11222-024-10560-z",
    ),
    "fiksel2022": Article(
        "Fiksel, J. and Zeger, S. and Datta, A.",
        2022,
        "A transformation-free linear regression for compositional outcomes and predictors",
        "Biometrics",
        78,
        "974--987",
        "10.1111/biom.13465",
    ),
    "chandler2007": Article(
        "Chandler, R. E. and Bate, S.",
        2007,
        "Inference for clustered data using the independence loglikelihood",
        "Biometrika",
        94,
        "167--183",
        "10.1093/biomet/asm015",
    ),
    "lewandowski2009": Article(
        "Lewandowski, Daniel and Kurowicka, Dorota and Joe, Harry",
        2009,
        "Generating random correlation matrices based on vines and extended onion method",
        "Journal of Multivariate Analysis",
        100,
        "1989--2001",
        "10.1016/j.jmva.2009.04.008",
    ),
    "hoffman2014": Article(
        "Hoffman, Matthew D. and Gelman, Andrew",
        2014,
        "The {No-U-Turn} sampler: Adaptively setting path lengths in {Hamiltonian Monte Carlo}",
        "Journal of Machine Learning Research",
        15,
        "1593--1623",
    ),
    "vehtari2021": Article(
        "Vehtari, Aki and Gelman, Andrew and Simpson, Daniel and Carpenter, Bob and Bürkner, Paul-Christian",
        2021,
        "Rank-normalization, folding, and localization: An improved {R-hat} for assessing convergence of "
        "{MCMC} (with discussion)",
        "Bayesian Analysis",
        16,
        "667--718",
        "10.1214/20-BA1221",
    ),
    "pymc2023": Article(
        "Abril-Pla, Oriol and Andreani, Virgile and Carroll, Colin and Dong, Larry and "
        "Fonnesbeck, Christopher J. and Kochurov, Maxim and Kumar, Ravin and Lao, Jupeng and "
        "Luhmann, Christian C. and Martin, Osvaldo A. and Osthege, Michael and Vieira, Ricardo and "
        "Wiecki, Thomas and Zinkov, Robert",
        2023,
        "{PyMC}: A modern and comprehensive probabilistic programming framework in {Python}",
        "PeerJ Computer Science",
        9,
        "e1516",
        "10.7717/peerj-cs.1516",
    ),
    "arviz2019": Article(
        "Kumar, Ravin and Carroll, Colin and Hartikainen, Ari and Martin, Osvaldo",
        2019,
        "{ArviZ} a unified library for exploratory analysis of {Bayesian} models in {Python}",
        "Journal of Open Source Software",
        4,
        "1143",
        "10.21105/joss.01143",
    ),
    "arviz2026": Article(
        "Martin, Osvaldo A. and Abril-Pla, Oriol and Deklerk, Jordan and Axen, Seth D. and Carroll, Colin "
        "and Hartikainen, Ari and Vehtari, Aki",
        2026,
        "{ArviZ}: A modular and flexible library for exploratory analysis of {Bayesian} models",
        "Journal of Open Source Software",
        11,
        "9889",
        "10.21105/joss.09889",
    ),
    "efron1979": Article(
        "Efron, Bradley",
        1979,
        "Bootstrap methods: Another look at the jackknife",
        "The Annals of Statistics",
        7,
        "1--26",
        "10.1214/aos/1176344552",
    ),
    "hesterberg2015": Article(
        "Hesterberg, Tim C.",
        2015,
        "What teachers should know about the bootstrap: Resampling in the undergraduate statistics "
        "curriculum",
        "The American Statistician",
        69,
        "371--386",
        "10.1080/00031305.2015.1089789",
    ),
    "brown1986": Article(
        "Brown, Philip J. and Payne, Clive D.",
        1986,
        "Aggregate data, ecological regression, and voting transitions",
        "Journal of the American Statistical Association",
        81,
        "452--460",
        "10.1080/01621459.1986.10478290",
    ),
}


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


def in_series(items: Sequence[str]) -> str:
    """Return items as a sentence lists them: ``a, b and c``."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def verdict_in_words(verdict: Verdict) -> list[str]:
    """Return a sentence that names the checks which a result failed, or none if its verdict is green."""
    if verdict.severity == "info":
        return []
    faults = "; ".join(dict.fromkeys(note.code.replace("_", " ") for note in verdict.reasons))
    advice = "advise caution" if verdict.trusted else "say that this result must not be relied on"
    return [f"The software's checks {advice} (flagged: {faults})."]


def software(versions: Mapping[str, str], *libraries: str) -> str:
    """Return the sentence on the software: bayescoda, Python and these libraries, where they are known."""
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
