"""The shares of the sources in each new sample."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import nnls

from bayescoda.answers.inverting import unknown
from bayescoda.answers.inverting.instrument import Doubts, Forward, Instrument
from bayescoda.answers.inverting.tempered_smc import Population
from bayescoda.data.context import Cases
from bayescoda.data.design import Design, weigh
from bayescoda.simplex.arrays import Array, close

_FOREIGN = 0.1  # of an even share: no known source has more than this of a part that is foreign to them
_TURNS = 4
_PIECE = 400_000  # particles times rows times parts


def particles_for(rows: int, with_unknown: bool) -> int:
    """The likelihood with an unknown source is far dearer."""
    return int(np.clip((4000 if with_unknown else 100_000) // rows, 160, 1000 if with_unknown else 3000))


def _mean(forward: Forward, blocks: Array, x: Array) -> Array:
    shares = weigh(x, forward.log_yields, blocks)
    matrices = forward.matrices
    return shares @ matrices[:, 0] if matrices.shape[1] == 1 else np.einsum("nij,nijk->nik", shares, matrices)


def _known_share(y: Array, b: Array) -> tuple[Array, float]:
    """Roughly what the known sources give of one row, and a part's variance over its mean.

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
        kept = errors <= 1.5 * np.sqrt(dispersion) + 1e-9
    return fitted, 2 * dispersion  # leaving out the excess lowers the fit, and so the shortfalls


def _variances(forward: Forward, y: Array, doubts: Doubts) -> Array:
    """Of each share's noise: the instrument's, or the row's own if that is larger."""
    b = np.broadcast_to(forward.matrices.mean(axis=0), (len(y), *forward.matrices.shape[2:]))
    known, dispersions = map(np.array, zip(*map(_known_share, y, b), strict=True))
    level = known + _FOREIGN / y.shape[1]
    usual = forward.variance(level.clip(0, 0.5)) + (doubts.each_sample * known) ** 2
    return np.maximum(usual, level * dispersions[:, None])


def _with_unknown(
    forward: Forward, y: Array, doubts: Doubts, prior: Array, rng: np.random.Generator
) -> Population:
    foreign = forward.matrices.mean(axis=0).max(axis=1) < _FOREIGN / y.shape[1]
    density = unknown.density(y, _variances(forward, y, doubts), foreign)
    blocks = np.zeros(prior.shape[-1], dtype=int)

    def log_likelihood(x: Array) -> Array:
        """The unknown source is taken to have the yield of the sample's others."""
        return density(_mean(forward, blocks[:-1], close(x[..., :-1])), x[..., -1])

    return Population(log_likelihood, prior, blocks, (len(forward.matrices), len(y)), rng)


def _log_likelihood(forward: Forward, blocks: Array, x: Array) -> Array:
    return forward.density(_mean(forward, blocks, x))


def shares(
    instrument: Instrument, new: Design, cases: Cases, prior: Array, doubts: Doubts, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """A few rows at a time: draws of x, and which rows are out of reach.

    If the prior has one part more than x, that is the unknown source.
    """
    (sources, parts) = instrument.layout.shape
    blocks = instrument.layout.block_of_row
    with_unknown = prior.shape[-1] > sources
    count = particles_for(new.n_rows, with_unknown)
    steps = (10 if new.n_rows > 200 else 30) + sources
    common = doubts.between_sets * rng.standard_normal((count, 1, sources))[..., doubts.sets]
    for rows, forward in instrument.forwards(
        new, cases, count, max(_PIECE // (count * max(sources, parts)), 1), rng
    ):
        y = new.target[rows]
        own = doubts.each_sample * rng.standard_normal((count, len(y), sources)) if doubts.each_sample else 0
        forward = replace(forward, log_yields=forward.log_yields + common + own)
        if with_unknown:
            yield (
                np.concatenate(list(_with_unknown(forward, y, doubts, prior, rng).draw(steps))),
                np.zeros(len(y), bool),
            )
            continue
        kept = Population(
            partial(_log_likelihood, forward, blocks), prior, blocks, (count, len(y)), rng
        ).draw(steps)
        yield np.concatenate(list(kept)), forward.out_of_reach(_mean(forward, blocks, kept[-1]))
