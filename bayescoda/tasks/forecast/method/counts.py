"""How much each time counts for, where the parts are counts.

A change of shares is measured as its sum of squares over one less the sum of the squared shares. On that
scale, a multinomial sample of n has a variance of 1 / n. The stacking already allows for the noise of a usual
count, so a row's ``noise`` is only what a thinner count adds to that.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayescoda.simplex.arrays import Array
from bayescoda.tasks.forecast.history import History, Window
from bayescoda.tasks.forecast.method.stacking import MEMORY

RECENT_TIMES = 5  # the coming counts are taken to be the median of so many
_USUAL = 0.75  # the quantile of the counts that stands for a well-counted time
_LEAST_USUAL = 100  # so that a series can be thin throughout
_THIN = 0.5  # of that count: ordinary ups and downs stay above this
_NEGLIGIBLE = 0.05  # of the usual error's variance: less noise than this is ignored
_BEYOND_CHANCE = 9  # times its sampling variance: a thin row that moves further has really moved
_LARGEST_ERROR = 5  # times its variance: a larger squared error counts as this large
_PRIOR_ERRORS = 0.1  # the usual error starts at a usual count's noise, with the weight of this many errors
_ITERATIONS = 6  # the usual error and the weights that it is measured with depend on each other
_SOFTENING = 0.01  # keeps a change finite where one part holds everything
# Sampling noise undoes itself, so two changes in a row have about this cosine. In a census it is 0.
_SAMPLED_COSINE = -0.45
_PRIOR_TURNS = 15  # counts are taken for samples with the weight of this many such cosines


def _squared_change(before: Array, after: Array) -> Array:
    """Return the size of each change of shares, on the scale where a sample of n has a variance of 1 / n."""
    diversity = 1 - (((before + after) / 2) ** 2).sum(axis=-1)
    return ((after - before) ** 2).sum(axis=-1) / (diversity + _SOFTENING)


def _is_census(window: Window, is_thin: Array) -> bool:
    """Return whether the changes of thin rows last, as they do if the same individuals are counted again.

    A row that repeats its neighbour has a cosine of 0. One that is all in one part would repeat in a sample
    too, and is left out.
    """
    changes = np.diff(window.shares, axis=0)
    lengths = np.linalg.norm(changes, axis=-1)
    scales = lengths[1:] * lengths[:-1]
    is_observed = (window.lengths[1:] > 0) & (window.lengths[:-1] > 0)
    is_mixed = window.shares[1:-1].max(axis=-1) < 1
    turns = is_thin[1:-1] & is_observed & (is_mixed | (scales > 0))
    cosines = (changes[1:] * changes[:-1]).sum(axis=-1)[turns] / (scales[turns] + 1e-300)
    mean = (cosines.sum() + _PRIOR_TURNS * _SAMPLED_COSINE) / (len(cosines) + _PRIOR_TURNS)
    return bool(mean > _SAMPLED_COSINE / 2)


def coming_totals(history: History, rows: Array) -> Array:
    """Return the total that is assumed after each of these rows: the median of its unit's latest."""
    recent = rows[:, None] - np.arange(RECENT_TIMES)
    first = history.first_rows[history.units[rows], None]
    totals = np.where(recent >= first, history.totals[np.maximum(recent, first)], np.nan)
    return np.asarray(np.nanmedian(totals, axis=1))


@dataclass(frozen=True, eq=False)
class Sampling:
    """What the past says of sampling noise at one origin."""

    thin_below: Array  # for each unit of the history, a count; zero if the parts are not counts
    variance: float  # of the error at a well-counted time, forecast from the time before

    def noise(self, units: Array, counts: Array) -> Array:
        """Return the variance that each count adds to that of a usual one, as a multiple of ``variance``."""
        added = (1 / counts - 1 / np.maximum(self.thin_below[units], 1e-300)) / self.variance
        return (added - _NEGLIGIBLE).clip(0)

    def reliability(self, units: Array, first: Array, second: Array) -> Array:
        """Return the weight, up to 1, of a comparison between two times that have these counts."""
        return 1 / (1 + self.noise(units, first) + self.noise(units, second))


class Counts:
    """Weighs the rows of each window, by setting their sampling noise against the forecasts' usual error."""

    def __init__(self, history: History) -> None:
        self._history = history
        before = np.maximum(np.arange(len(history.units)) - 1, 0)
        # What was expected of each row, and the count that this rested on. Until ``expect``, it is no change.
        self._expected = history.shares[before]
        self._effective_counts = history.totals[before]

    def expect(self, rows: Array, shares: Array, counts: Array) -> None:
        """File the forecasts of these rows from the rows before, and the counts that they rest on."""
        self._expected[rows] = shares
        self._effective_counts[rows] = counts

    def sampling(self, window: Window) -> Sampling:
        """Return which counts are thin, and the usual error, from the window alone."""
        history = self._history
        thin_below = np.zeros(len(history.last_rows))
        if not history.has_counts:
            return Sampling(thin_below, 1.0)
        counts = history.totals[window.rows]
        usual = max(np.quantile(counts[window.is_real], _USUAL, method="higher"), _LEAST_USUAL)
        thin_below[:] = _THIN * usual
        if _is_census(window, counts < _THIN * usual):  # a small unit is then exact, unless it has shrunk
            thin_below[window.units] = _THIN * np.median(counts, axis=0)
        sampling = Sampling(thin_below, 1 / usual)
        effective_counts = self._effective_counts[window.rows[1:]]
        errors = _squared_change(self._expected[window.rows[1:]], window.shares[1:])
        gaps = np.maximum(window.lengths / window.pace, 1)
        recency = window.change_weights(MEMORY)
        for _ in range(_ITERATIONS):
            reliability = sampling.reliability(window.units, effective_counts, counts[1:])
            noise = (1 / reliability - 1) * sampling.variance
            beyond_noise = np.minimum(
                (errors - noise) / gaps, _LARGEST_ERROR * sampling.variance / reliability
            )
            weights = recency * reliability**2
            chance = 2 * np.linalg.norm(weights * noise / gaps)  # about two standard errors of the noise
            total = (weights * beyond_noise).sum() - chance + _PRIOR_ERRORS / usual
            variance = total / (weights.sum() + _PRIOR_ERRORS)
            sampling = replace(sampling, variance=max(variance, 1 / usual))
        return sampling

    def weigh(self, window: Window, sampling: Sampling) -> tuple[Window, Array, Array]:
        """Return the window with its weights, and each unit's latest level's variance and effective count.

        The gains are those of a Kalman filter for a random walk. The variance is only what thin rows add.
        """
        counts = self._history.totals[window.rows]
        noise = sampling.noise(window.units, counts)
        if not noise.any():
            return window, noise[-1], counts[-1]
        gains = np.ones(noise.shape)
        level = window.shares[0]
        variance = noise[0]
        effective_count = counts[0]
        for row, length in enumerate(window.lengths / window.pace, 1):
            moved = _squared_change(level, window.shares[row]) / sampling.variance
            ahead = np.maximum(variance + length, moved - _BEYOND_CHANCE * (noise[row] + variance))
            gain = np.where(length > 0, ahead / (ahead + noise[row] + 1e-300), 1)
            level = level + gain[:, None] * (window.shares[row] - level)
            variance = gain * noise[row]
            effective_count = 1 / ((1 - gain) ** 2 / effective_count + gain**2 / counts[row])
            gains[row] = gain
        return replace(window, noise=noise, gains=gains), variance * sampling.variance, effective_count
