"""The shares of the sources in each new sample.

A share u may come from an unknown source, whose row q of B is integrated out:

    y = (1 - u) x B + u q + noise

Each part of y has some of that source with some chance, and then an exponential amount. Those amounts must
add up to u. So it shows as parts in excess of the known ones, and what it shares with them can be told only
roughly.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtr

from bayescoda.answers.inverting.instrument import Forward, Instrument, YieldUncertainty
from bayescoda.answers.inverting.tempered_smc import TemperedSMC
from bayescoda.data.context import Cases
from bayescoda.data.design import Design
from bayescoda.simplex.arrays import Array, close

_CHUNK_VALUES = 400_000  # particles times rows times parts
_FEWEST_PARTICLES = 160
# Metropolis steps at the posterior, besides one for each source. A long table gets fewer.
_STEPS = 30
_STEPS_IF_LONG = 10
_LONG = 200  # rows

# The unknown source.
_FOREIGN = 0.1  # of an even share: no known source has more than this of a part that is foreign to them
_TURNS = 4  # of fitting the known sources, and leaving out the parts in excess
_EXCESS_SDS = 1.5  # a part is in excess if it lies this far above that fit
_CHANCES = (0.15, 0.97)  # that a part has any of it: a source with a few markers, or one with every part
_OWN_CHANCE = 0.8  # and for a source that has only parts of its own, that it has each of those
_OUTLYING = 0.03  # this share of the noise comes from a wider normal
_WIDER = 4  # by this factor


def particles_for(rows: int, with_unknown: bool) -> int:
    """Return how many particles each row gets. The likelihood with an unknown source is far dearer."""
    in_all = 4000 if with_unknown else 100_000
    most = 1000 if with_unknown else 3000
    return int(np.clip(in_all // rows, _FEWEST_PARTICLES, most))


def _normal(z: Array) -> Array:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def _exponential_and_normal(z: Array, rate: Array) -> Array:
    """Return the density at z of a standard normal plus an exponential. The bounds only keep it finite."""
    rate = np.minimum(rate, 20)
    z = np.maximum(z, -15)
    return rate * np.exp(rate * (rate / 2 - z)) * ndtr(z - rate)


def _density_with_unknown(y: Array, variances: Array, foreign: Array) -> Callable[[Array, Array], Array]:
    """Return the log density of the rows y, as a function of the known sources' mean and the unknown share.

    Those are (draws, rows, parts) and (draws, rows). ``foreign`` marks the parts that no known source has.
    """
    sds = np.sqrt(variances)
    # For each kind of unknown source, the chance that it has each part.
    profiles = [np.where(foreign, _OWN_CHANCE, max(chance, 1 / foreign.shape[1])) for chance in _CHANCES]
    if foreign.any(axis=1).all():
        profiles.append(foreign * _OWN_CHANCE)

    def log_density(known: Array, share: Array) -> Array:
        z = (y - (1 - share[..., None]) * known) / sds
        found = []
        without = (1 - _OUTLYING) * _normal(z) + _OUTLYING / _WIDER * _normal(z / _WIDER)
        for chances in profiles:
            amount = share / chances.sum(axis=1) + 1e-300
            some = _exponential_and_normal(z, sds / amount[..., None])
            each = np.log(chances * some + (1 - chances) * without + 1e-300).sum(axis=-1)
            variance_of_sum = variances.sum(axis=1) + amount**2 * (chances * (2 - chances)).sum(axis=1)
            found.append(each + np.log(variance_of_sum) / 2)
        return np.logaddexp.reduce(found)

    return log_density


def _known_share(y: Array, b: Array) -> tuple[Array, float]:
    """Estimate what the known sources give of one row, and a part's variance over its mean.

    An unknown source can only add, so the parts in excess are left out and the others show the noise.
    """
    least = _FOREIGN / len(y)
    fitted = b.mean(axis=0)
    kept = np.ones(len(y), dtype=bool)
    for _ in range(_TURNS):
        weights = kept / np.sqrt(fitted + least)
        fitted = nnls(b.T * weights[:, None], y * weights, maxiter=50 * len(b))[0] @ b
        errors = (y - fitted) / np.sqrt(fitted + least)
        short = errors[(errors < 0) & (fitted > least)]
        dispersion = float(short @ short / max(len(short), 1))
        kept = errors <= _EXCESS_SDS * np.sqrt(dispersion) + 1e-9
    return fitted, 2 * dispersion  # leaving out the excess lowers the fit, and so the shortfalls


def _variances(forward: Forward, y: Array, uncertainty: YieldUncertainty) -> Array:
    """Return the variance of each share's noise: the instrument's, or the row's own if that is larger."""
    b = np.broadcast_to(forward.matrices.mean(axis=0), (len(y), *forward.matrices.shape[2:]))
    known, dispersions = map(np.array, zip(*map(_known_share, y, b), strict=True))
    level = known + _FOREIGN / y.shape[1]
    usual = forward.variance(level.clip(0, 0.5)) + (uncertainty.each_sample * known) ** 2
    return np.maximum(usual, level * dispersions[:, None])


def _with_unknown(
    forward: Forward, y: Array, uncertainty: YieldUncertainty, prior: Array, rng: np.random.Generator
) -> TemperedSMC:
    """Return the sampler of x for rows whose last part is an unknown source."""
    foreign = forward.matrices.mean(axis=0).max(axis=1) < _FOREIGN / y.shape[1]
    density = _density_with_unknown(y, _variances(forward, y, uncertainty), foreign)
    blocks = np.zeros(prior.shape[-1], dtype=int)

    def log_likelihood(x: Array) -> Array:
        """The unknown source is taken to have the yield of the sample's others."""
        return density(forward.mean(close(x[..., :-1]), blocks[:-1]), x[..., -1])

    return TemperedSMC(log_likelihood, prior, blocks, (len(forward.matrices), len(y)), rng)


def _log_likelihood(forward: Forward, blocks: Array, x: Array) -> Array:
    return forward.density(forward.mean(x, blocks))


def shares(
    instrument: Instrument,
    new: Design,
    cases: Cases,
    prior: Array,
    uncertainty: YieldUncertainty,
    rng: np.random.Generator,
) -> Iterator[tuple[Array, Array]]:
    """Yield chunks of rows: (draws, rows, parts) of x, and which rows are out of reach.

    If the prior has one part more than x, that is the unknown source.
    """
    sources, parts = instrument.layout.shape
    blocks = instrument.layout.block_of_row
    with_unknown = prior.shape[-1] > sources
    count = particles_for(new.n_rows, with_unknown)
    steps = (_STEPS_IF_LONG if new.n_rows > _LONG else _STEPS) + sources
    chunk_rows = max(_CHUNK_VALUES // (count * max(sources, parts)), 1)
    common = uncertainty.between_sets * rng.standard_normal((count, 1, sources))[..., uncertainty.sets]
    for rows, forward in instrument.forwards(new, cases, count, chunk_rows, rng):
        y = new.target[rows]
        log_yields = forward.log_yields + common
        if uncertainty.each_sample:
            log_yields = log_yields + uncertainty.each_sample * rng.standard_normal((count, len(y), sources))
        forward = replace(forward, log_yields=log_yields)
        if with_unknown:
            kept = _with_unknown(forward, y, uncertainty, prior, rng).draw(steps)
            far = np.zeros(len(y), bool)
        else:
            log_likelihood = partial(_log_likelihood, forward, blocks)
            kept = TemperedSMC(log_likelihood, prior, blocks, (count, len(y)), rng).draw(steps)
            far = forward.out_of_reach(forward.mean(kept[-1], blocks))
        yield np.concatenate(list(kept)), far
