"""How much of the association between aggregates holds between individuals: a prior.

People resemble their neighbours, so aggregates overstate it, and more so where one B explains less of them.
``tests.studies.tables`` scores the constants with each source of data left out.
"""

from dataclasses import dataclass

import numpy as np

from bayescoda.simplex.arrays import Array, close


def unexplained(x: Array, y: Array, b: Array) -> float:
    """Of the variation in y's shares, how much neither B nor sampling noise explains.

    ``x`` and ``y`` are counts, and ``b`` is one matrix or one for each unit.
    """
    sizes = y.sum(axis=1)
    shares = close(y)
    mix = close(x)[:, None]
    residual = ((shares - (mix @ b)[:, 0]) ** 2).sum(axis=1) - (mix @ (b * (1 - b)))[:, 0].sum(axis=1) / sizes
    variation = sizes @ ((shares - close(y.sum(axis=0))) ** 2).sum(axis=1)
    return float(np.clip(sizes @ residual / max(variation, 1e-12), 0, 1))


def _mirrored(rng: np.random.Generator, count: int, *shape: int) -> Array:
    """Standard normal draws in opposite pairs, whose mean is exact."""
    half = rng.standard_normal((count // 2, *shape))
    return np.stack([half, -half], axis=1).reshape(count, *shape)


@dataclass(frozen=True)
class Rule:
    """From the unexplained share u to a prior on each draw's power, and on each cell's own log factor."""

    top: float = 1.0
    fall: float = 1.5
    floor: float = 0.2
    power_sd: float = 0.15
    cell_sd: float = 0.4
    cell_rise: float = 0.7

    def power(self, u: float) -> float:
        return max(self.top - self.fall * u**2, self.floor)

    def draw(
        self, rng: np.random.Generator, shape: tuple[int, ...], u: float, mean: float | None, sd: float | None
    ) -> tuple[Array, Array]:
        """Powers and log factors for tables of this shape. A smaller ``sd`` narrows the factors too."""
        mean = self.power(u) if mean is None else mean
        sd = self.power_sd if sd is None else sd
        cell_sd = (self.cell_sd + self.cell_rise * u) * min(sd / self.power_sd, 1)
        return (mean + sd * _mirrored(rng, shape[0])).clip(0), cell_sd * _mirrored(rng, *shape)
