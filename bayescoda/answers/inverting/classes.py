"""The class of each new row, and the prevalence of the classes in a batch."""

from collections.abc import Iterator

import numpy as np

from bayescoda.answers.inverting.instrument import Classes
from bayescoda.answers.inverting.tempered_smc import Population
from bayescoda.simplex.arrays import Array, by_weight, close, draw_dirichlet

DRAWS = 1000
_PIECE = 4_000_000  # draws times rows times classes
_FEWEST_ROWS = (
    1000  # of a large batch, at least so many give the prevalence that all rows are then read under
)
_TIED, _MOST_COPIES = 0.05, 30  # a score is a tie if more than this share of a batch has it, or this many
_FAR = 5  # sds


def _pieces(rows: int, classes: int) -> list[Array]:
    return np.array_split(np.arange(rows), min(DRAWS * rows * classes // _PIECE + 1, rows))


def of_rows(classes: Classes, y: Array, prior: Array) -> Iterator[tuple[Array, Array]]:
    """A few rows at a time: draws of their probabilities, and which lie far from every class."""
    for rows in _pieces(len(y), len(prior)):
        distances = 2 - 2 * np.sqrt(y[rows]) @ np.sqrt(classes.means).T
        yield close(classes.likelihoods(rows) * prior + 1e-300), distances.min(axis=1) > classes.reach


def _copies(classes: Classes, counts: Array) -> Array:
    """How many cases each record stands for. A novel score that repeats a few times is one record, resampled.

    One that repeats often is a tie, as at 0 and 1, and its cases are different ones.
    """
    if classes.is_novel is None:
        return np.ones(len(counts), int)
    few = counts <= np.clip(_TIED * counts.sum(), 3, _MOST_COPIES)
    return np.where(classes.is_novel & few, counts, 1)


def independent_share(classes: Classes, counts: Array) -> float:
    """Copies of one record are less evidence than as many different records."""
    return float(counts.sum() / (counts @ _copies(classes, counts)))


def _prevalence(classes: Classes, counts: Array, prior: Array, rng: np.random.Generator) -> Array:
    """Of the population, from the likelihood of every score: (kept steps, draws, classes)."""
    rows = np.arange(len(counts))
    weights = counts * independent_share(classes, counts)
    if len(rows) > (most := max(_FEWEST_ROWS, 2 * _PIECE // (DRAWS * len(prior)))):
        order = rng.permutation(len(rows))
        rows, repeats = np.unique(order[by_weight(counts[order], np.arange(most), most)], return_counts=True)
        weights = repeats.astype(float) * min(float(weights.sum()) / most, 1.0)
    likelihoods = classes.likelihoods(rows)

    def log_likelihood(x: Array) -> Array:
        return (np.log((likelihoods @ x.swapaxes(1, 2))[..., 0] + 1e-300) @ weights)[:, None]

    blocks = np.zeros(len(prior), dtype=int)
    return Population(log_likelihood, prior, blocks, (DRAWS, 1), rng).draw(30 + 3 * len(prior))[::2, :, 0]


def _members(classes: Classes, counts: Array, prevalence: Array, rng: np.random.Generator) -> Array:
    """How many of the batch are of each class, by drawing every one's."""
    members = np.zeros(prevalence.shape)
    copies = _copies(classes, counts)
    for rows in _pieces(len(counts), prevalence.shape[-1]):
        likelihoods = classes.likelihoods(rows)
        for step, mix in enumerate(prevalence):
            drawn = rng.multinomial(counts[rows] // copies[rows], close(likelihoods * mix[:, None] + 1e-300))
            members[step] += copies[rows] @ drawn
    return np.concatenate(list(members))


def _is_out_of_reach(classes: Classes, y: Array, counts: Array, mix: Array) -> bool:
    """Whether the batch's mean of y lies far from that of its classes."""
    noise = (
        mix / (counts.sum() * independent_share(classes, counts)) + mix**2 / classes.sizes
    ) @ classes.variances
    off = np.abs(counts @ y / counts.sum() - mix @ classes.means)
    return bool((off > _FAR * np.sqrt(noise) + 0.005 + 1 / counts.sum()).any())


def of_batch(
    classes: Classes, y: Array, counts: Array, prior: Array, population: bool, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draws of the classes' shares, in the batch or in the population that it was sampled from."""
    members = _members(classes, counts, _prevalence(classes, counts, prior, rng), rng)
    far = _is_out_of_reach(classes, y, counts, close(members.mean(axis=0)))
    mixes = (
        draw_dirichlet(rng, members * independent_share(classes, counts) + prior)
        if population
        else close(members)
    )
    return mixes[:, None], np.array([far])
