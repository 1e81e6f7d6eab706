"""The quick point fits that the candidates are built from.

Growth is yields as rates: each step, the next shares are close(shares * exp(rates)).
Flows are one B for all units, which leans to the identity, fitted across gaps of any length.
Seasons are a factor on each part for each place in the cycle.
"""

import numpy as np
import quadprog

from bayescoda.simplex.arrays import Array, close
from bayescoda.tasks.forecast.history import Window

_FLOOR = 1e-4  # added to every share, so that a part can grow from nothing
_GROWTH_RIDGE = 3e-3  # a part must have held about this share for one step before its rate is half believed
_THIN_RIDGE = 0.25  # a rate from thin counts is half believed when they are worth this many good changes
_MOST_LOG_GROWTH = 30  # keeps the exponentials finite

_USUAL_FLOW = 0.1  # the prior sd of the share that leaves by one cell in a usual gap
_MOST_PARTS = 10  # only the largest parts exchange, since the cost grows with the sixth power of their number
_FLOW_ITERATIONS = 4  # the unseen states of a gap depend on B only a little, so a few settle both
_VARIANCE_FLOOR = 0.01  # of the parts' mean variance is added to each, so that a still part cannot dominate

CYCLES_NEEDED = 2  # after one, a season cannot be told from noise
_SEASON_MEMORY = 5  # a half-life, in cycles
_SOFTENING = 0.1  # of its usual share is added to a part, so that its arrival is not taken for a season
_OUTLYING = 3  # sds: a larger residual counts as this large
_SEASON_RIDGE = 1e-3  # changes do not show the factors' level, so this holds it at zero


def _logarithmic_means(shares: Array) -> Array:
    """Return the logarithmic mean of each share and the next: their difference over that of their logs."""
    rise = np.diff(shares, axis=0)
    log_rise = np.diff(np.log(shares), axis=0)
    moved = np.abs(log_rise) > 1e-9
    return np.where(moved, rise / np.where(moved, log_rise, 1), shares[1:])


def growth_rates(window: Window, memories: tuple[float, ...]) -> dict[float, tuple[Array, Array]]:
    """Return, for each memory, the log rates that all units share, and each unit's own: (units, parts).

    Both are weighted least squares of the changes in log shares, with a multinomial's information as the
    weight. So a rate compares a part with those beside it, and a change from or to zero says nothing. A
    unit's own rates are shrunk towards the common ones, and both are shrunk if they rest on thin counts.
    """
    shares = close(window.shares + _FLOOR)
    present = (window.shares[1:] > 0) & (window.shares[:-1] > 0)
    sizes = _logarithmic_means(shares) * present + 1e-12
    changes = np.diff(np.log(shares), axis=0)
    relative = close(sizes)
    identity = np.eye(shares.shape[-1])
    scores = sizes * (changes - (relative * changes).sum(axis=-1, keepdims=True))
    ridge = _GROWTH_RIDGE * window.pace
    found = {}
    for memory in memories:
        weights = window.change_weights(memory)
        pooling = window.unit_weights(memory)
        amounts = sizes * (weights * window.lengths)[..., None]
        information = amounts.sum(axis=0)[:, None] * identity
        information -= amounts.transpose(1, 2, 0) @ relative.swapaxes(0, 1)
        score = np.einsum("tu,tud->ud", weights, scores)
        pooled_information = np.tensordot(pooling, information, 1)
        common = np.linalg.solve(pooled_information + ridge * identity, pooling @ score)
        own = np.linalg.solve(information + ridge * identity, (score + ridge * common)[..., None])[..., 0]
        evidence = weights.sum(axis=0) + 1e-300
        shrinkage = _THIN_RIDGE * (1 - evidence / ((weights / window.reliability).sum(axis=0) + 1e-300))
        common *= pooling @ evidence / (pooling @ evidence + shrinkage.mean() + 1e-300)
        own = common + (evidence / (evidence + shrinkage))[:, None] * (own - common)
        found[memory] = np.broadcast_to(common, own.shape), own
    return found


def grown(shares: Array, logs: Array) -> Array:
    """Return the shares after each has grown by the factor ``exp(logs)``."""
    raised = close((shares + _FLOOR) * np.exp(logs.clip(-_MOST_LOG_GROWTH, _MOST_LOG_GROWTH)))
    return close((raised * (1 + shares.shape[-1] * _FLOOR) - _FLOOR).clip(0))


def advanced(shares: Array, b: Array, steps: Array) -> Array:
    """Return each row of shares after its own number of ``steps`` of the Markov chain B."""
    moved = np.empty_like(shares)
    for count in np.unique(steps):
        moved[steps == count] = shares[steps == count] @ np.linalg.matrix_power(b, int(count))
    return moved


def as_single_steps(before: Array, after: Array, lengths: Array, b: Array) -> tuple[Array, Array]:
    """Return, for each gap, the mean state before one of its steps, and the mean state after.

    Every step has E[y] = x B, so these means have too. The states that were not seen follow B, bent evenly so
    that they end at ``after``.
    """
    x = before.copy()
    identity = np.eye(len(b))
    zero = np.zeros_like(b)
    for length in np.unique(lengths[lengths > 1]):
        rows = lengths == length
        # The top blocks of this power are B^length, and the sum of all the lower powers of B.
        powers = np.linalg.matrix_power(np.block([[b, identity], [zero, identity]]), int(length))
        end, summed = np.hsplit(before[rows] @ powers[: len(b)], 2)
        x[rows] = (summed + (after[rows] - end) * (length - 1) / 2) / length
    x = close(x.clip(0))
    return x, close((x + (after - before) / lengths[:, None]).clip(0))


def _least_squares(x: Array, y: Array, weights: Array, pace: float) -> Array:
    """Return B by SCLS in the cells off the diagonal, with each column weighed by how little it changes."""
    parts = x.shape[1]
    changes = y - x
    variances = weights @ changes**2 / weights.sum()
    variances += _VARIANCE_FLOOR * variances.mean() + 1e-14
    large = np.isin(np.arange(parts), np.argsort(-weights @ (x + y))[:_MOST_PARTS])
    sources, sinks = np.nonzero(np.outer(large, large) & ~np.eye(parts, dtype=bool))
    effects = np.eye(parts)[sinks] - np.eye(parts)[sources]
    identity = np.eye(len(sources))
    curvature = ((x.T * weights) @ x)[np.ix_(sources, sources)] * ((effects / variances) @ effects.T)
    curvature += identity * max((pace / _USUAL_FLOW) ** 2, 1e-10 * curvature.max())
    slopes = (((x.T * weights) @ changes / variances)[sources] * effects).sum(axis=1)
    # No flow is negative, and those out of one part add up to at most 1.
    constraints = np.c_[identity, -np.eye(parts)[sources]]
    bounds = np.r_[np.zeros(len(sources)), -np.ones(parts)]
    scale = curvature.max()
    b = np.zeros((parts, parts))
    b[sources, sinks] = quadprog.solve_qp(curvature / scale, slopes / scale, constraints, bounds)[0].clip(0)
    return close(b + np.diag((1 - b.sum(axis=1)).clip(0)))


def transition(window: Window, memory: float, iterations: int = _FLOW_ITERATIONS) -> Array:
    """Return B for one step. Across long gaps, it alternates between B and the states that were not seen."""
    b = np.eye(window.shares.shape[-1])
    real = window.lengths > 0
    if not real.any():
        return b
    before = window.shares[:-1][real]
    after = window.shares[1:][real]
    lengths = window.lengths[real]
    weights = (window.change_weights(memory) * window.unit_weights(memory))[real] * lengths / window.pace
    for _ in range(iterations if lengths.max() > 1 else 1):
        x, y = as_single_steps(before, after, lengths, b)
        b = _least_squares(x, y, weights + 1e-12, window.pace)
    return b


def _james_stein(signal: Array, noise: Array) -> Array:
    """Return the share of an estimate to keep, from its mean square and the variance of its noise."""
    return (1 - noise / (signal + 1e-30)).clip(0, 1)


def _mean_square(values: Array, weights: Array) -> Array:
    """Return the weighted mean square over the changes, which are the second axis."""
    return (weights * values**2).sum(axis=1) / (weights.sum(axis=1) + 1e-300)


def seasonal_logs(window: Window, period: int) -> Array:
    """Return the logarithms of the seasonal factors: (units, places in the cycle, parts).

    They come from a regression of each unit's changes in log shares on the places, beside a drift. The units'
    common pattern is shrunk towards none, and each unit's own towards that.
    """
    usual = window.shares.mean(axis=0)
    logs = (1 + _SOFTENING) * np.log(window.shares + _SOFTENING * usual + _FLOOR)
    centred = logs - (logs * usual).sum(axis=-1, keepdims=True)
    changes = np.diff(centred, axis=0).swapaxes(0, 1)  # (units, changes, parts)
    are_alike = (window.positions == window.positions[:, :1]).all() and not window.noise.any()
    solved = slice(1 if are_alike else None)  # the first unit's design then serves for all
    places = np.eye(period)[window.positions.T[solved] % period]
    lengths = window.lengths.T[solved, :, None]
    seasonal = np.diff(places, axis=1)
    design = np.concatenate([seasonal, lengths], axis=-1)
    memory = _SEASON_MEMORY * period / window.pace
    weights = window.change_weights(memory).T[solved, :, None] / np.maximum(lengths, 1)
    weighted = (design * weights).swapaxes(1, 2)
    solver = np.linalg.solve(weighted @ design + _SEASON_RIDGE * np.eye(period + 1), weighted)

    # Fit, pull in the outlying changes, and fit again.
    fitted = design @ (solver @ changes)
    most = _OUTLYING * np.sqrt(_mean_square(changes - fitted, weights))[:, None]
    changes = fitted + (changes - fitted).clip(-most, most)
    effects = solver @ changes
    own = effects[:, :period]
    effective_cycles = weights.sum(axis=1) ** 2 / ((weights**2).sum(axis=1) + 1e-300) / period
    noise = _mean_square(changes - design @ effects, weights) / np.maximum(effective_cycles - 1, 0.1)

    is_long = (window.lengths > 0).sum(axis=0) >= CYCLES_NEEDED * period - 1
    pooling = np.sqrt(usual + 1e-12) * (is_long / (1 + np.median(window.noise, axis=0)))[:, None]
    pooling /= pooling.sum(axis=0) + 1e-300
    common = np.einsum("ud,upd->pd", pooling, own)
    common_signal = (pooling * _mean_square(seasonal @ common, weights)).sum(axis=0)
    common_noise = (pooling**1.5 * noise).sum(axis=0)  # as if the units were half independent
    common *= _james_stein(common_signal, common_noise)
    kept = _james_stein(_mean_square(seasonal @ (own - common), weights), noise) * is_long[:, None]
    return common + kept[:, None] * (own - common)
