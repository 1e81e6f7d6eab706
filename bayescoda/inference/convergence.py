"""Rank-normalised R-hat and effective sample sizes (Vehtari and others, 2021), for all quantities at once.

They equal ArviZ's, and the tests hold them to that. ArviZ loops over the quantities in Python, and
importing it takes longer than a small fit.
"""

import numpy as np
from scipy.special import ndtri

from bayescoda.simplex.arrays import Array

_PIECE = 200_000


def _split(draws: Array) -> Array:
    """Each half of a chain as a chain. Draws are shaped (quantity, chain, draw)."""
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: Array) -> Array:
    flat = draws.reshape(len(draws), -1)
    order = np.argsort(flat, axis=1)
    places = np.arange(flat.shape[1])
    ordered = np.take_along_axis(flat, order, axis=1)
    rises = ordered[:, 1:] != ordered[:, :-1]
    # Ties share the mean of their first and last places.
    edge = np.ones((len(flat), 1), dtype=bool)
    first = np.maximum.accumulate(np.where(np.hstack([edge, rises]), places, 0), axis=1)
    last = np.minimum.accumulate(np.where(np.hstack([rises, edge]), places, len(places))[:, ::-1], axis=1)
    table = ndtri((np.arange(2 * len(places) - 1) / 2 + 5 / 8) / (len(places) + 1 / 4))
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, table[first + last[:, ::-1]], axis=1)
    return scores.reshape(draws.shape)


def _rhat(draws: Array) -> Array:
    length = draws.shape[2]
    between = draws.mean(axis=2).var(axis=1, ddof=1)
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between / within + (length - 1) / length)


def _ess(draws: Array) -> Array:
    """By Geyer's initial monotone sequence of sums of pairs of autocorrelations."""
    count, chains, length = draws.shape
    means = draws.mean(axis=2, keepdims=True)
    padded = 1 << (2 * length - 1).bit_length()
    spectrum = np.fft.rfft(draws - means, padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = np.fft.irfft(power, padded)[:, :length] / length
    variance = covariance[:, :1] + means.var(axis=1, ddof=1)
    correlation = 1 - (covariance[:, :1] * length / (length - 1) - covariance) / variance
    correlation[:, 0] = 1
    most = (length - 3) // 2 + 1
    even = correlation[:, : 2 * most : 2]
    pairs = even + correlation[:, 1 : 2 * most : 2]
    stop = np.where((pairs <= 0).any(axis=1), (pairs <= 0).argmax(axis=1), most - 1)
    total = (np.minimum.accumulate(pairs, axis=1) * (np.arange(most) < stop[:, None])).sum(axis=1)
    at_stop = np.arange(count), stop
    last = np.where((even[at_stop] > 0) | (pairs[at_stop] >= 0), even[at_stop], 0)
    size = chains * length
    return np.where(variance[:, 0] > 0, size / np.maximum(2 * total - 1 + last, 1 / np.log10(size)), size)


def _measures(draws: Array) -> Array:
    halves = _split(draws)
    scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    ends = np.quantile(draws, [0.05, 0.95], axis=(1, 2), keepdims=True)
    tail = np.minimum(*(_ess((halves <= end).astype(float)) for end in ends))
    rhat = np.maximum(_rhat(scores), _rhat(folded)) if draws.shape[1] > 1 else np.full(len(draws), np.nan)
    return np.array([_ess(scores), tail, rhat])


def convergence(draws: Array) -> dict[str, Array]:
    """Bulk ESS, tail ESS at 5% and 95%, and rank R-hat, for (chain, draw, quantity) draws."""
    size = max(_PIECE // (draws.shape[0] * draws.shape[1]), 1)
    pieces = (
        draws[..., start : start + size].transpose(2, 0, 1).copy() for start in range(0, draws.shape[2], size)
    )
    with np.errstate(all="ignore"):
        found = np.hstack([_measures(piece) for piece in pieces])
    return dict(zip(("ess_bulk", "ess_tail", "r_hat"), found, strict=True))
