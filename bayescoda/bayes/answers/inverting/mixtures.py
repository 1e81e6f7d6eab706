"""The shares of the sources in each new sample."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import nnls

from bayescoda.bayes.answers.inverting import unknown
from bayescoda.bayes.answers.inverting.instrument import Doubts, Forward, Instrument
from bayescoda.bayes.answers.inverting.particles import Population
from bayescoda.data.context import Cases
from bayescoda.data.design import Design, weigh
from bayescoda.simplex.arrays import Array, close

_PIECE = 400_000  # particles times rows times parts


def particles_for(rows: int) -> int:
    return int(np.clip(100_000 // rows, 160, 3000))


def _mean(forward: Forward, blocks: Array, x: Array) -> Array:
    shares, matrices = weigh(x, forward.log_yields, blocks), forward.matrices
    return shares @ matrices[:, 0] if matrices.shape[1] == 1 else np.einsum("nij,nijk->nik", shares, matrices)


def _variances(forward: Forward, y: Array, doubts: Doubts) -> Array:
    """Of each share's noise, half way between y and the nearest that the known sources come to it."""
    b = np.broadcast_to(forward.matrices.mean(axis=0), (len(y), *forward.matrices.shape[2:]))
    nearest = np.empty_like(y)
    for k, row in enumerate(y):
        weights = 1 / np.sqrt(row + b[k].mean(axis=0) + 1e-9)
        nearest[k] = nnls(b[k].T * weights[:, None], row * weights, maxiter=50 * len(b[k]))[0] @ b[k]
    level = (y + nearest) / 2 + 0.01 / y.shape[1]
    return forward.variance(level.clip(0, 0.5)) + (doubts.each_sample * np.minimum(y, nearest)) ** 2


def _with_unknown(
    forward: Forward, y: Array, doubts: Doubts, prior: Array, rng: np.random.Generator
) -> Population:
    density, blocks = unknown.density(y, _variances(forward, y, doubts)), np.zeros(len(prior), dtype=int)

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
    (sources, parts), blocks = instrument.layout.shape, instrument.layout.block_of_row
    count, steps = particles_for(new.n_rows), (10 if new.n_rows > 200 else 30) + sources
    common = doubts.between_sets * rng.standard_normal((count, 1, sources))[..., doubts.sets]
    for rows, forward in instrument.forwards(
        new, cases, count, max(_PIECE // (count * max(sources, parts)), 1), rng
    ):
        y = new.target[rows]
        own = doubts.each_sample * rng.standard_normal((count, len(y), sources)) if doubts.each_sample else 0
        forward = replace(forward, log_yields=forward.log_yields + common + own)
        if len(prior) > sources:
            yield (
                np.concatenate(list(_with_unknown(forward, y, doubts, prior, rng).draw(steps))),
                np.zeros(len(y), bool),
            )
            continue
        kept = Population(
            partial(_log_likelihood, forward, blocks), prior, blocks, (count, len(y)), rng
        ).draw(steps)
        yield np.concatenate(list(kept)), forward.out_of_reach(_mean(forward, blocks, kept[-1]))
