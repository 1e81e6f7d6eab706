"""With many rows, a surrogate for the log-likelihood that costs the same at any number of them.

It is the log-likelihood of a sample of the rows, weighted up, plus the quadratic that gives it the
gradient and the curvature of the whole at one point. The prior and the boundary stay exact. Importance
weights on some of the draws then check it against the true density.

A point here is flat. It holds C, with any log yields as one more column, and then the noise parameter: the
precision, sigma, or 1 if the likelihood has neither.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayescoda.data.chunks.streaming import drawn_from, joined
from bayescoda.data.design import Design, Rows
from bayescoda.inference.importance import HEAVY_TAIL, pareto_k
from bayescoda.inference.nuts import PILOT, run_nutpie
from bayescoda.mean import Draws
from bayescoda.model import starts
from bayescoda.model.likelihoods import Likelihood
from bayescoda.model.likelihoods.base import CORRECTION
from bayescoda.model.problem import Problem
from bayescoda.point.yields.mean import AtPoint
from bayescoda.simplex.arrays import Array, spaced

_LEAST_SAMPLE = 2000  # rows
_ROWS_PER_CELL = 30  # of B, in the sample
_LEAST_SAVING = 10  # times fewer rows in the sample than in the whole
_MOST_CELLS = 400  # the curvature takes a gradient over all the rows for each cell
_CENTRING_ROUNDS = 5
_NEAR_CENTRE = 4  # the mean squared distance, in posterior sds, at which the centre stops moving
_STEP = 1e-5  # of the differences that give the curvature: relative, or absolute for a logarithm
_CHECKED_DRAWS = 100
# The sd of the log weights bounds how far any mean can be off, in posterior sds.
_MOST_SCATTER = 0.15


def _least_sample(problem: Problem) -> int:
    return max(_LEAST_SAMPLE, _ROWS_PER_CELL * problem.prior.size)


def suits(problem: Problem) -> bool:
    """Whether the likelihood reads every row at every step, and the rows are many or not in memory."""
    reads_rows = problem.likelihood.kernel or (problem.estimates_yields and problem.family == "gaussian")
    if not reads_rows or problem.varies or problem.design.is_partial:
        return False
    many_rows = problem.design.n_rows >= _LEAST_SAVING * _least_sample(problem)
    return (many_rows and problem.prior.size <= _MOST_CELLS) or problem.design.held is None


def sample_sizes(problem: Problem) -> list[int]:
    """Return the numbers of rows to try in turn. Past a quarter of them all, a surrogate saves too little."""
    least = _least_sample(problem)
    return [least] + [size for size in (4 * least, 16 * least) if 4 * size <= problem.design.n_rows]


def _priorities(transition: Array, mean_x: Array, rows: Rows) -> Array:
    """Score each row, from 1 up, by how far its log-likelihood may be from a quadratic.

    That is further if its mean has a small part, or if it has much of a rare part of x.
    """
    smallness = mean_x @ transition / (rows.x @ transition + 1e-12)
    rarity = rows.x / (mean_x + 1e-300)
    return 1 + (np.minimum(smallness, 1e4) ** 2).mean(axis=1) + (rarity**2).mean(axis=1)


def _draw_rows(transition: Array, mean_x: Array, rate: float, chunk: Design) -> Rows:
    """Keep each row of a chunk with a chance of ``rate`` times its priority, and weight it by the inverse."""
    rows = chunk.rows
    chances = np.minimum(rate * _priorities(transition, mean_x, rows), 1)
    return replace(rows, weights=rows.row_weights / chances).take(drawn_from(rows, chances))


def _sample_of(design: Design, transition: Array, size: int) -> Design:
    """Draw about ``size`` weighted rows. Those that a quadratic would serve worst are the likeliest."""
    mean_x = design.moments.mean_x
    priorities = _priorities(transition, mean_x, design.at_hand.rows)
    wanted = size / design.n_rows
    rate = wanted / priorities.mean()
    for _ in range(10):  # make up for the chances that are cut off at 1
        rate *= wanted / np.minimum(rate * priorities, 1).mean()
    rows = joined(design.over_chunks(partial(_draw_rows, transition, mean_x, rate)))
    return replace(design.at_hand, held=rows)


def _evaluate(likelihood: Likelihood, points: Array, threads: int, chunk: Design) -> Array:
    """Return a row for each point: the gradient of the chunk's log-likelihood, and then its value.

    The gradient's last entry is in the logarithm of the noise parameter.
    """
    x_parts, y_parts = chunk.layout.shape
    first = points[0, :-1].reshape(x_parts, -1)
    with_yields = first.shape[1] > y_parts
    centre = first[:, :y_parts]
    data = likelihood.data_for_means(chunk, centre) if with_yields else likelihood.data(chunk, centre)
    data = {name: np.array(values, dtype=float, order="C") for name, values in data.items()}

    def at(point: Array) -> Array:
        matrix = point[:-1].reshape(x_parts, -1).copy()
        noise = point[-1:].copy()
        if with_yields:
            mean = AtPoint(chunk, matrix)
            value, by_means, by_noise = likelihood.evaluate(mean.means, noise, data)
            by_cell = mean.gradient(by_means)
        else:
            value, by_cell, by_noise = likelihood.evaluate(matrix, noise, data)
        return np.r_[by_cell.ravel(), by_noise * point[-1], value]

    with ThreadPoolExecutor(threads) as pool:
        return np.array(list(pool.map(at, points)))


@dataclass(frozen=True)
class Surrogate:
    """A posterior on all the rows, and the cheaper one that NUTS samples in its place."""

    whole: Problem
    sampled: Problem
    threads: int

    @classmethod
    def of(cls, whole: Problem, size: int, threads: int) -> "Surrogate":
        """Build one on about ``size`` rows. Pilot chains move its centre to near the posterior mean."""
        b, mixture, _ = starts.near_scls(whole.linear)
        start = {"B": b[None], "a": mixture[None]}
        if whole.yield_start is not None:
            start["yields"] = np.exp(whole.yield_start.centre.typical_log_yields)[None]
        sample = _sample_of(whole.design, whole.transitions(start)[0], size)
        surrogate = cls(whole, whole.on_rows(sample), threads)
        if not whole.likelihood.has_density:
            return surrogate.centred_at(np.r_[whole.tuning["anchor"].ravel(), 1.0])[0]
        noise = whole.likelihood.start(whole.linear.design, whole.linear.transition)
        start |= whole.likelihood.constrain([each[None] for each in noise])
        centre = _points(whole, start)[0]
        for _ in range(_CENTRING_ROUNDS):
            surrogate, curvature = surrogate.centred_at(centre)
            pilot = run_nutpie(surrogate.sampled, replace(PILOT, draws=100), cores=1, progressbar=False)
            points = _points(whole, pilot.draws)
            move = _offsets(points, centre).mean(axis=0)
            centre = points.mean(axis=0)
            if abs(move @ curvature @ move) < _NEAR_CENTRE * len(move):
                break
        return surrogate

    def _whole_and_sample(self, points: Array) -> tuple[Array, Array]:
        """Return ``_evaluate`` for all the rows, and for the sample without its quadratic."""
        design = self.whole.design
        tuning = {name: values for name, values in self.whole.tuning.items() if not name.startswith("seen_")}
        threads = self.threads if design.held else 1  # chunks have their own workers
        evaluate = partial(_evaluate, self.whole.likelihood.tuned(tuning), points, threads)
        return np.sum(design.over_chunks(evaluate), axis=0), evaluate(self.sampled.design)

    def centred_at(self, centre: Array) -> tuple["Surrogate", Array]:
        """Return the surrogate that matches the whole at this point, and the whole's Hessian there.

        Hessians come from differences of gradients, in one pass over the rows.
        """
        free_cells = self.whole.constraints.free
        x_parts, y_parts = free_cells.shape
        is_log_yield = np.zeros(centre[:-1].reshape(x_parts, -1).shape, dtype=bool)
        is_log_yield[:, y_parts:] = True
        free = np.append(np.c_[free_cells, is_log_yield[:, y_parts:]], True)
        steps = np.where(np.append(is_log_yield, False), _STEP, _STEP * centre + 1e-10)
        points = np.vstack([centre, centre + np.diag(steps)])
        steps[-1] /= centre[-1]  # as a step in the logarithm of the noise parameter
        whole, sample = (each[:, :-1] for each in self._whole_and_sample(points))

        def hessian(gradients: Array) -> Array:
            differences = (gradients[1:] - gradients[0]) / steps[:, None]
            return np.where(np.outer(free, free), differences + differences.T, 0) / 2

        slope = np.where(free, whole[0] - sample[0], 0)
        quadratic = dict(zip(CORRECTION, (centre, slope, hessian(whole - sample)), strict=True))
        sampled = replace(self.sampled, tuning={**self.sampled.tuning, **quadratic})
        return replace(self, sampled=sampled), hessian(whole)

    def check(self, draws: Draws) -> tuple[bool, str]:
        """Return whether its draws can stand for the posterior's, and the evidence in words."""
        points = _points(self.whole, draws)[spaced(len(draws["B"]), _CHECKED_DRAWS)]
        tuning = self.sampled.tuning
        centre, slope, curvature = (tuning[name] for name in CORRECTION)
        whole, sample = (each[:, -1] for each in self._whole_and_sample(points))
        offsets = _offsets(points, centre)
        log_weights = whole - sample - offsets @ slope - ((offsets @ curvature) * offsets).sum(axis=1) / 2
        if not self.whole.likelihood.has_density:  # the robust one scales its loss, by no more than this
            log_weights *= max([float(tuning["worth"]), *tuning["worths"]])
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
    """Return each point less the centre, as the quadratic takes it: the noise as a bounded log ratio."""
    return np.c_[points[:, :-1] - centre[:-1], np.tanh(np.log(points[:, -1] / centre[-1]))]


def _points(problem: Problem, draws: Draws) -> Array:
    """Return the point of each draw: (draws, coordinates)."""
    cells = problem.transitions(draws)
    if problem.estimates_yields:
        cells = np.dstack([cells, np.log(draws["yields"])])
    noise = draws.get("precision", draws.get("sigma", np.ones(len(cells))))
    return np.c_[cells.reshape(len(cells), -1), noise]
