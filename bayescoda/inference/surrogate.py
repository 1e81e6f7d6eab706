"""With many rows, a stand-in for the log-likelihood that costs the same at any number of them.

It is the log-likelihood of a sample of the rows, weighted up, plus the quadratic that gives it the
gradient and the curvature of the whole at one point. The prior and the boundary stay exact. Importance
weights on some of the draws then check it against the true density.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayescoda.data.chunks.streaming import drawn_from, joined
from bayescoda.data.design import Design, Rows
from bayescoda.inference.importance import HEAVY_TAIL, pareto_k
from bayescoda.inference.nuts import PILOT, run_nutpie
from bayescoda.model import starts
from bayescoda.model.likelihoods import Likelihood
from bayescoda.model.likelihoods.base import CORRECTION, Draws
from bayescoda.model.problem import Problem
from bayescoda.point.yields.mean import AtPoint
from bayescoda.simplex.arrays import Array, spaced

_LEAST_SAMPLE = 2000
_MOST_CELLS = 400
_ROUNDS = 5
_CHECKED_DRAWS = 100
# The sd of the log weights bounds how far any mean can be off, in posterior sds.
_MOST_SCATTER = 0.15


def _sample_size(problem: Problem) -> int:
    return max(_LEAST_SAMPLE, 30 * problem.prior.size)


def suits(problem: Problem) -> bool:
    reads_rows = problem.likelihood.kernel or (problem.estimates_yields and problem.family == "gaussian")
    if not reads_rows or problem.varies:
        return False
    many = problem.design.n_rows >= 10 * _sample_size(problem) and problem.prior.size <= _MOST_CELLS
    return many or problem.design.held is None


def sample_sizes(problem: Problem) -> list[int]:
    """Those to try in turn. Past a quarter of the rows, a stand-in saves too little."""
    least = _sample_size(problem)
    return [least] + [size for size in (4 * least, 16 * least) if 4 * size <= problem.design.n_rows]


def _bends(transition: Array, typical: Array, rows: Rows) -> Array:
    """A row is further from quadratic if its mean has a small part, or it has much of a rare predictor."""
    small = typical @ transition / (rows.x @ transition + 1e-12)
    return 1 + (np.minimum(small, 1e4) ** 2).mean(axis=1) + ((rows.x / (typical + 1e-300)) ** 2).mean(axis=1)


def _draw(transition: Array, typical: Array, rate: float, piece: Design) -> Rows:
    chances = np.minimum(rate * _bends(transition, typical, piece.rows), 1)
    return replace(piece.rows, weights=piece.rows.row_weights / chances).take(drawn_from(piece.rows, chances))


def _sample_of(whole: Problem, transition: Array, size: int) -> Design:
    """The rows that a quadratic would serve worst are the likeliest. Weights undo the chances."""
    design = whole.design
    typical = whole.design.moments.mean_x
    bends = _bends(transition, typical, design.at_hand.rows)
    wanted = size / design.n_rows
    rate = wanted / bends.mean()
    for _ in range(10):
        rate *= wanted / np.minimum(rate * bends, 1).mean()
    rows = joined(design.over_chunks(partial(_draw, transition, typical, rate)))
    return replace(design.at_hand, held=rows)


def _evaluate(likelihood: Likelihood, points: Array, threads: int, piece: Design) -> Array:
    """For each point, the gradient and then the value.

    A point is C, flat, with any log yields as one more column; and then the likelihood's own parameter.
    """
    (rows, parts) = piece.layout.shape
    matrices = points[:, :-1].reshape(len(points), piece.layout.shape[0], -1)
    with_yields = matrices.shape[2] > parts
    centre = matrices[0, :, :parts]
    data = likelihood.data_for_means(piece, centre) if with_yields else likelihood.data(piece, centre)
    data = {name: np.array(values, dtype=float, order="C") for name, values in data.items()}

    def at(point: Array) -> Array:
        matrix = point[:-1].reshape(rows, -1).copy()
        parameter = point[-1:].copy()
        if with_yields:
            found = AtPoint(piece, matrix)
            value, by_means, by_precision = likelihood.evaluate(found.means, parameter, data)
            by_cell = found.gradient(by_means)
        else:
            value, by_cell, by_precision = likelihood.evaluate(matrix, parameter, data)
        return np.r_[by_cell.ravel(), by_precision * point[-1], value]

    with ThreadPoolExecutor(threads) as pool:
        return np.array(list(pool.map(at, points)))


@dataclass(frozen=True)
class StandIn:
    whole: Problem
    sampled: Problem  # what NUTS runs on
    threads: int

    @classmethod
    def of(cls, whole: Problem, size: int, threads: int) -> "StandIn":
        b, mixture, _ = starts.near_scls(whole.linear)
        start = {"B": b[None], "a": mixture[None]}
        if whole.yield_start is not None:
            start["yields"] = np.exp(whole.yield_start.centre.typical_log_yields)[None]
        found = cls(whole, whole.on_rows(_sample_of(whole, whole.transitions(start)[0], size)), threads)
        if whole.family == "robust":
            return found.centred_at(np.r_[whole.tuning["anchor"].ravel(), 1.0])[0]
        noise = whole.likelihood.start(whole.linear.design, whole.linear.transition)
        start |= whole.likelihood.constrain([each[None] for each in noise])
        centre = _points(whole, start)[0]
        for _ in range(_ROUNDS):
            found, curvature = found.centred_at(centre)
            points = _points(whole, run_nutpie(found.sampled, replace(PILOT, draws=100), 1, False).draws)
            move = _offsets(points, centre).mean(axis=0)
            centre = points.mean(axis=0)
            if abs(move @ curvature @ move) < 4 * len(move):
                break
        return found

    def _whole_and_sample(self, points: Array) -> tuple[Array, Array]:
        tuning = {name: values for name, values in self.whole.tuning.items() if not name.startswith("seen_")}
        threads = self.threads if self.whole.design.held else 1  # pieces have their own workers
        work = partial(_evaluate, self.whole.likelihood.tuned(tuning), points, threads)
        return np.sum(self.whole.design.over_chunks(work), axis=0), work(self.sampled.design)

    def centred_at(self, centre: Array) -> tuple["StandIn", Array]:
        """In one pass; and the curvature of the whole, from differences of gradients."""
        free = self.whole.constraints.free
        cells = centre[:-1].reshape(len(self.whole.prior), -1)
        is_log = np.broadcast_to(np.arange(cells.shape[1]) >= free.shape[1], cells.shape)
        steps = np.where(np.append(is_log, False), 1e-5, 1e-5 * centre + 1e-10)
        whole, sample = (
            each[:, :-1] for each in self._whole_and_sample(np.vstack([centre, centre + np.diag(steps)]))
        )
        steps[-1] /= centre[-1]
        free = np.append(np.c_[free, is_log[:, free.shape[1] :]], True)

        def curvature(gradients: Array) -> Array:
            differences = (gradients[1:] - gradients[0]) / steps[:, None]
            return np.where(np.outer(free, free), differences + differences.T, 0) / 2

        arrays = centre, np.where(free, whole[0] - sample[0], 0), curvature(whole - sample)
        tuning = {**self.sampled.tuning, **dict(zip(CORRECTION, arrays, strict=True))}
        return replace(self, sampled=replace(self.sampled, tuning=tuning)), curvature(whole)

    def check(self, draws: Draws) -> tuple[bool, str]:
        """Whether its draws can stand for the posterior's, and the evidence in words."""
        points = _points(self.whole, draws)[spaced(len(draws["B"]), _CHECKED_DRAWS)]
        tuning = self.sampled.tuning
        centre, slope, curvature = (tuning[name] for name in CORRECTION)
        whole, sample = (each[:, -1] for each in self._whole_and_sample(points))
        offsets = _offsets(points, centre)
        log_weights = whole - sample - offsets @ slope - ((offsets @ curvature) * offsets).sum(axis=1) / 2
        log_weights *= max([float(tuning["worth"]), *tuning["worths"]]) if "worth" in tuning else 1
        with np.errstate(all="ignore"):
            scatter = log_weights.std()
            k = pareto_k(log_weights)
        # k ignores scale, so it is noise where no weight stands out.
        light_tail = k < HEAVY_TAIL or log_weights.max() - np.median(log_weights) < 2 * _MOST_SCATTER
        evidence = (
            f"on {len(points)} draws its log density is off by {scatter:.3f} (sd), with Pareto k {k:.2f}"
        )
        return bool(scatter < _MOST_SCATTER and light_tail), evidence


def _offsets(points: Array, centre: Array) -> Array:
    return np.c_[points[:, :-1] - centre[:-1], np.tanh(np.log(points[:, -1] / centre[-1]))]


def _points(problem: Problem, draws: Draws) -> Array:
    cells = problem.transitions(draws)
    cells = np.dstack([cells, np.log(draws["yields"])]) if problem.estimates_yields else cells
    parameter = draws.get("precision", draws.get("sigma", np.ones(len(cells))))
    return np.c_[cells.reshape(len(cells), -1), parameter]
