"""Rank-normalised R-hat and effective sample sizes (Vehtari and others, 2021), for all quantities at once.

They equal ArviZ's, and the tests hold them to that. ArviZ loops over the quantities in Python, and
importing it takes longer than a small fit. The private functions take draws shaped (quantity, chain, draw).
"""

import numpy as np
from scipy.special import ndtri

from bayescoda.simplex.arrays import Array

_CHUNK_VALUES = 200_000  # quantities are measured a few at a time, to bound the working arrays


def _split(draws: Array) -> Array:
    """Return each half of a chain as a chain of its own."""
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: Array) -> Array:
    """Replace each draw by the normal quantile of its rank among all the chains' draws."""
    flat = draws.reshape(len(draws), -1)
    size = flat.shape[1]
    order = np.argsort(flat, axis=1)
    ordered = np.take_along_axis(flat, order, axis=1)
    # Ties share the mean of their first and last places.
    rises = ordered[:, 1:] != ordered[:, :-1]
    edge = np.ones((len(flat), 1), dtype=bool)
    places = np.arange(size)
    tie_starts = np.where(np.hstack([edge, rises]), places, 0)
    tie_ends = np.where(np.hstack([rises, edge]), places, size)
    first = np.maximum.accumulate(tie_starts, axis=1)
    last = np.minimum.accumulate(tie_ends[:, ::-1], axis=1)[:, ::-1]
    # Blom's score for every whole and half place, counted from zero.
    table = ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, table[first + last], axis=1)
    return scores.reshape(draws.shape)


def _rhat(draws: Array) -> Array:
    length = draws.shape[2]
    between = draws.mean(axis=2).var(axis=1, ddof=1)
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between / within + (length - 1) / length)


def _ess(draws: Array) -> Array:
    """Return each quantity's ESS, by Geyer's initial monotone sequence."""
    count, chains, length = draws.shape
    means = draws.mean(axis=2, keepdims=True)
    padded = 1 << (2 * length - 1).bit_length()
    spectrum = np.fft.rfft(draws - means, padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = np.fft.irfft(power, padded)[:, :length] / length
    variance = covariance[:, :1] + means.var(axis=1, ddof=1)
    within = covariance[:, :1] * length / (length - 1)
    correlation = 1 - (within - covariance) / variance
    correlation[:, 0] = 1

    # Add up pairs of autocorrelations, forced to fall, until a pair is not positive.
    most_pairs = (length - 3) // 2 + 1
    even = correlation[:, : 2 * most_pairs : 2]
    pairs = even + correlation[:, 1 : 2 * most_pairs : 2]
    ended = pairs <= 0
    stop = np.where(ended.any(axis=1), ended.argmax(axis=1), most_pairs - 1)
    counted = np.arange(most_pairs) < stop[:, None]
    total = (np.minimum.accumulate(pairs, axis=1) * counted).sum(axis=1)
    at_stop = np.arange(count), stop
    last = np.where((even[at_stop] > 0) | (pairs[at_stop] >= 0), even[at_stop], 0)

    size = chains * length
    autocorrelation_time = np.maximum(2 * total - 1 + last, 1 / np.log10(size))
    return np.where(variance[:, 0] > 0, size / autocorrelation_time, size)


def _measures(draws: Array) -> Array:
    """Return bulk ESS, tail ESS and R-hat: (3, quantities). One chain has no R-hat."""
    halves = _split(draws)
    scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    ends = np.quantile(draws, [0.05, 0.95], axis=(1, 2), keepdims=True)
    tail = np.minimum(*(_ess((halves <= end).astype(float)) for end in ends))
    rhat = np.maximum(_rhat(scores), _rhat(folded)) if draws.shape[1] > 1 else np.full(len(draws), np.nan)
    return np.array([_ess(scores), tail, rhat])


def convergence(draws: Array) -> dict[str, Array]:
    """Return bulk ESS, tail ESS at 5% and 95%, and rank R-hat, for (chain, draw, quantity) draws."""
    chains, length, count = draws.shape
    size = max(_CHUNK_VALUES // (chains * length), 1)
    chunks = (draws[..., start : start + size].transpose(2, 0, 1).copy() for start in range(0, count, size))
    with np.errstate(all="ignore"):
        found = np.hstack([_measures(chunk) for chunk in chunks])
    return dict(zip(("ess_bulk", "ess_tail", "r_hat"), found, strict=True))
