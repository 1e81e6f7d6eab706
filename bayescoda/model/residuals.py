"""New observations without a likelihood: the residuals of fitted rows with a like mean and a like total.

A residual moves between rows on the scale of arcsin(sqrt(share)), where counts scatter alike at any
mean. So the scatter follows the mean and the total even between the rows that were seen.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayescoda.data.design import Design
from bayescoda.mean.partial import observable
from bayescoda.simplex.arrays import Array, by_weight, close

_KEPT = 5000  # the most rows whose residuals a fit keeps
_SIZE_WEIGHT = 0.2  # of a log size beside the angles of a mean, in the distance between two rows
_FEWEST_NEIGHBOURS = 40
_CHUNK_ROWS = 500
_FREEDOM = 5  # the degrees of freedom of the working noise
_GROWTHS = (0, 10, 30, 100, 300, 1000)  # those that are tried for it
_EM_STEPS = 10


def keep(design: Design, mean: Array, sizes: Array, leverage: Array) -> dict[str, Array]:
    """Return the rows whose residuals are drawn from, as the ``seen_`` arrays of the robust tuning.

    ``mean`` holds their fitted means, and ``sizes`` the effective sizes of their totals.
    """
    rng = np.random.default_rng(0)
    chosen = np.arange(len(mean))
    if design.has_frequencies:
        count = int(np.clip(design.frequencies.sum(), len(mean), _KEPT))
        chosen = by_weight(design.frequencies, np.arange(count), count)
    chosen = rng.choice(chosen, _KEPT, replace=False) if len(chosen) > _KEPT else chosen
    stretch = 1 / np.sqrt(np.maximum(1 - leverage, 0.1))  # a fit follows the rows that it has seen
    seen = {"seen_y": design.target, "seen_mean": mean, "seen_size": sizes, "seen_stretch": stretch}
    if design.is_partial:  # a part has a residual only if its row has it, and another beside it
        has = observable(design)
        seen["seen_parts"] = 1.0 * has * (has.sum(axis=1, keepdims=True) > 1)
    return {name: values[chosen] for name, values in seen.items()}


def _angle(shares: Array) -> Array:
    return np.arcsin(np.sqrt(np.clip(shares, 0, 1)))


def _neighbours(seen: Mapping[str, Array], mean: Array, sizes: Array) -> Array:
    """Return the positions of the nearest kept rows for each new one: (rows, neighbours)."""
    ours = np.c_[_angle(seen["seen_mean"]), _SIZE_WEIGHT * np.log(seen["seen_size"])]
    theirs = np.c_[_angle(mean), _SIZE_WEIGHT * np.log(sizes)]
    count = min(len(ours), _FEWEST_NEIGHBOURS + int(np.sqrt(len(ours))))
    lengths = (ours**2).sum(axis=1)
    chunks = np.array_split(theirs, len(theirs) // _CHUNK_ROWS + 1)
    return np.vstack([np.argpartition(lengths - 2 * each @ ours.T, count - 1)[:, :count] for each in chunks])


def _near_rows(rng: np.random.Generator, seen: Mapping[str, Array], mean: Array, sizes: Array) -> Array:
    """Draw the position of a near kept row for each of the means: (draws, rows)."""
    near = _neighbours(seen, mean.mean(axis=0), sizes)
    return near[np.arange(len(near)), rng.integers(near.shape[1], size=mean.shape[:2])]


def _donors(rng: np.random.Generator, seen: Mapping[str, Array], mean: Array, sizes: Array) -> Array:
    """Draw the kept row that gives each part its residual: (draws, rows, parts or 1).

    One row gives them all, except those that it lacks. Each of these comes from a near row that has it.
    """
    donors = _near_rows(rng, seen, mean, sizes)[..., None]
    if "seen_parts" not in seen:
        return donors
    donors = donors.repeat(mean.shape[-1], axis=-1)
    for part, has in enumerate(seen["seen_parts"].T > 0):
        if has.any() and not has.all():
            with_part = {name: seen[name][has] for name in ("seen_mean", "seen_size")}
            others = np.flatnonzero(has)[_near_rows(rng, with_part, mean, sizes)]
            donors[..., part] = np.where(has[donors[..., part]], donors[..., part], others)
    return donors


def transplant(rng: np.random.Generator, seen: Mapping[str, Array], mean: Array, sizes: Array) -> Array:
    """Draw shares around means shaped (draws, rows, parts), each with the residual of a near kept row."""
    donors = _donors(rng, seen, mean, sizes)
    cells = donors, np.arange(mean.shape[-1])
    residuals = (_angle(seen["seen_y"]) - _angle(seen["seen_mean"])) * seen["seen_stretch"][:, None]
    scale = np.sqrt(seen["seen_size"][donors] / sizes[:, None])
    shares = np.sin(np.clip(_angle(mean) + scale * residuals[cells], 0, np.pi / 2)) ** 2
    # A part that was absent stays absent, unless far more of it is expected here.
    shares[(seen["seen_y"][cells] == 0) & (mean < 3 * scale**2 * seen["seen_mean"][cells] + 1e-3)] = 0
    shares[mean == 0] = 0
    return close(np.where(shares.any(axis=-1, keepdims=True), shares, mean))


@dataclass(frozen=True, eq=False)
class WorkingNoise:
    """A surrogate density: Student's t in the roots of the shares, whose scatter may grow with the mean."""

    growth: float  # the variance of a root is proportional to 1 + growth * mean
    whiten: Array  # (parts, parts): makes the errors uncorrelated, with unit scale

    def log_density(self, y: Array, sizes: Array, mean: Array) -> Array:
        """Return the log density of each row of y around ``mean``, up to a constant for each row."""
        errors = np.sqrt(y) - np.sqrt(mean)
        spread = 0.0
        if self.growth:
            variances = 1 + self.growth * mean
            errors = errors / np.sqrt(variances)
            spread = np.log(variances).sum(axis=-1) / 2
        distances = sizes * ((errors @ self.whiten) ** 2).sum(axis=-1)
        return -(_FREEDOM + y.shape[1] - 1) / 2 * np.log1p(distances / _FREEDOM) - spread


def _whitening(residuals: Array) -> Array:
    """Fit the shrunken scatter matrix of a multivariate t by EM, and return its inverse root."""
    parts = residuals.shape[1]
    weights = np.ones(len(residuals))
    shrinkage = 0.02 + parts / (parts + len(residuals)) / 4
    for _ in range(_EM_STEPS):
        scatter = (residuals.T * weights) @ residuals / len(residuals)
        scatter += (shrinkage * np.trace(scatter) / parts + 1e-12) * np.eye(parts)
        whiten = np.linalg.inv(np.linalg.cholesky(scatter)).T
        weights = (_FREEDOM + parts - 1) / (_FREEDOM + ((residuals @ whiten) ** 2).sum(axis=1))
    return whiten


def working_noise(seen: Mapping[str, Array]) -> WorkingNoise:
    """Fit the surrogate density to the kept rows.

    Counts have one variance in their roots at any mean, and errors by a factor have one that grows.
    """
    mean = seen["seen_mean"].clip(0)
    scale = (seen["seen_stretch"] * np.sqrt(seen["seen_size"]))[:, None]
    residuals = (np.sqrt(seen["seen_y"]) - np.sqrt(mean)) * scale

    def loss(growth: float) -> float:
        """Score a growth by Laplace errors, which a few wild ones do not sway. Shares near one err little."""
        sds = np.sqrt((1 + growth * mean) * (1 - mean).clip(0.1))
        return float(np.log(np.mean(np.abs(residuals) / sds) + 1e-300) + np.log(sds).mean())

    growth = min(_GROWTHS, key=loss)
    return WorkingNoise(growth, _whitening(residuals / np.sqrt(1 + growth * mean)))
