"""The works that a methods paragraph may cite."""

import unicodedata
from dataclasses import dataclass

from bayescoda.core.errors import in_series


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
    "rosner1989": Article(
        "Rosner, B. and Willett, W. C. and Spiegelman, D.",
        1989,
        "Correction of logistic regression relative risk estimates and confidence intervals for systematic "
        "within-person measurement error",
        "Statistics in Medicine",
        8,
        "1051--1069",
        "10.1002/sim.4780080905",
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
