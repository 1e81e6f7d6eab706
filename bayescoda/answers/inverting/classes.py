"""The class of each new row, and the prevalence of the classes in a batch."""

from collections.abc import Iterator

import numpy as np

from bayescoda.answers.inverting.instrument import Classes
from bayescoda.answers.inverting.tempered_smc import TemperedSMC
from bayescoda.simplex.arrays import Array, by_weight, close, draw_dirichlet

DRAWS = 1000
_CHUNK_VALUES = 4_000_000  # draws times rows times classes
_FEWEST_ROWS = 1000  # a large batch's prevalence is first found from a sample of at least this many rows
# A score is a tie if more than this share of a batch has it, within these bounds on the count.
_TIED = 0.05
_TIED_BOUNDS = (3, 30)
# A batch is out of reach if its mean of y is off by this many sds, and by this much more.
_FAR = 5
_SLACK = 0.005
_STEPS = 30  # Metropolis steps at the posterior, and this many more for each class
_STEPS_PER_CLASS = 3


def _chunks(rows: int, classes: int) -> list[Array]:
    """Split the rows' positions into chunks whose draws fit in memory."""
    return np.array_split(np.arange(rows), min(DRAWS * rows * classes // _CHUNK_VALUES + 1, rows))


def of_rows(classes: Classes, y: Array, prior: Array) -> Iterator[tuple[Array, Array]]:
    """Yield chunks of rows: (draws, rows, classes) probabilities, and which rows are far from every class."""
    for rows in _chunks(len(y), len(prior)):
        distances = 2 - 2 * np.sqrt(y[rows]) @ np.sqrt(classes.means).T
        yield close(classes.likelihoods(rows) * prior + 1e-300), distances.min(axis=1) > classes.reach


def _duplicates(classes: Classes, counts: Array) -> Array:
    """Return how many of the batch's cases are duplicates of one record, for each distinct score.

    A novel score that repeats a few times is one record, resampled. One that repeats often is a tie, as at 0
    and 1, and its cases are different ones.
    """
    if classes.is_novel is None:
        return np.ones(len(counts), int)
    few = counts <= np.clip(_TIED * counts.sum(), *_TIED_BOUNDS)
    return np.where(classes.is_novel & few, counts, 1)


def independent_share(classes: Classes, counts: Array) -> float:
    """Return the batch's effective size as a share of its cases, since duplicates are less evidence."""
    return float(counts.sum() / (counts @ _duplicates(classes, counts)))


def _prevalence(classes: Classes, counts: Array, prior: Array, rng: np.random.Generator) -> Array:
    """Draw the population's prevalence from the likelihood of the scores: (steps, draws, classes)."""
    rows = np.arange(len(counts))
    weights = counts * independent_share(classes, counts)
    most = max(_FEWEST_ROWS, 2 * _CHUNK_VALUES // (DRAWS * len(prior)))
    if len(rows) > most:
        order = rng.permutation(len(rows))
        rows, repeats = np.unique(order[by_weight(counts[order], np.arange(most), most)], return_counts=True)
        weights = repeats.astype(float) * min(float(weights.sum()) / most, 1.0)
    likelihoods = classes.likelihoods(rows)

    def log_likelihood(x: Array) -> Array:
        return (np.log((likelihoods @ x.swapaxes(1, 2))[..., 0] + 1e-300) @ weights)[:, None]

    blocks = np.zeros(len(prior), dtype=int)
    sampler = TemperedSMC(log_likelihood, prior, blocks, (DRAWS, 1), rng)
    return sampler.draw(_STEPS + _STEPS_PER_CLASS * len(prior))[::2, :, 0]


def _members(classes: Classes, counts: Array, prevalence: Array, rng: np.random.Generator) -> Array:
    """Draw every case's class, and return how many are of each: (draws, classes)."""
    members = np.zeros(prevalence.shape)
    duplicates = _duplicates(classes, counts)
    for rows in _chunks(len(counts), prevalence.shape[-1]):
        likelihoods = classes.likelihoods(rows)
        for step, mix in enumerate(prevalence):
            chances = close(likelihoods * mix[:, None] + 1e-300)
            drawn = rng.multinomial(counts[rows] // duplicates[rows], chances)
            members[step] += duplicates[rows] @ drawn
    return np.concatenate(list(members))


def _is_out_of_reach(classes: Classes, y: Array, counts: Array, mix: Array) -> bool:
    """Whether the batch's mean of y lies far from that of its classes."""
    effective_size = counts.sum() * independent_share(classes, counts)
    noise = (mix / effective_size + mix**2 / classes.sizes) @ classes.variances
    off = np.abs(counts @ y / counts.sum() - mix @ classes.means)
    return bool((off > _FAR * np.sqrt(noise) + _SLACK + 1 / counts.sum()).any())


def of_batch(
    classes: Classes, y: Array, counts: Array, prior: Array, population: bool, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return (draws, 1, classes) shares in the batch or its population, and whether it is out of reach."""
    members = _members(classes, counts, _prevalence(classes, counts, prior, rng), rng)
    far = _is_out_of_reach(classes, y, counts, close(members.mean(axis=0)))
    mixes = (
        draw_dirichlet(rng, members * independent_share(classes, counts) + prior)
        if population
        else close(members)
    )
    return mixes[:, None], np.array([far])
