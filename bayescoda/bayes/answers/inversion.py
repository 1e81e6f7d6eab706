"""What was x? Its posterior for new responses, one by one or as a batch."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayescoda.aliases import Seed
from bayescoda.arguments import probability
from bayescoda.bayes.answers.particles import Population
from bayescoda.bayes.model import residuals, sandwich
from bayescoda.bayes.model.likelihoods.base import Draws
from bayescoda.bayes.posterior import predictive
from bayescoda.bayes.posterior.record import Posterior
from bayescoda.data.arguments.matrices import read_row
from bayescoda.data.build import build_cases
from bayescoda.data.context import Cases
from bayescoda.data.design import Design, Layout, Rows
from bayescoda.data.inputs import Inputs
from bayescoda.data.screening.screen import Purpose
from bayescoda.errors import DataWarning, IdentificationWarning, InputError, listing, quote, warn
from bayescoda.simplex.arrays import Array, close, helmert, interval

_PIECE = 400_000  # particles times rows times parts
_BATCH_DRAWS = 2000


def _read(posterior: Posterior, inputs: Inputs, batch: bool) -> tuple[Design, Cases]:
    """The new responses as a design, and where B is for each."""
    if inputs.y is None and inputs.data is None:
        raise InputError("invert: give the new responses as y, or a table that holds them as data.")
    layout = posterior.layout
    cases = build_cases(inputs, posterior.to_match(Purpose.SUM if batch else Purpose.EACH), "y")
    assert cases.sums is not None
    counts = cases.x * cases.sums[:, None]
    whole = np.abs(counts - np.rint(counts)).max(axis=1) <= 1e-6
    totals = cases.sums
    if posterior.problem.likelihood.uses_totals(posterior.design):
        if not whole.all():
            raise InputError(
                "y: this is a fit of counts, whose noise depends on each row's total. Give counts."
            )
    elif posterior.problem.family == "dirichlet" and "detection_limit" not in posterior.problem.tuning:
        # A zero is under half a count, so a row of shares takes the total of a typical fitted row.
        totals = np.where(whole & (totals > 1.5), totals, posterior.design.typical_total)
    rows = Rows(cases.x, np.empty((len(counts), 0)), cases.index, totals, bool(whole.all()))
    return Design(replace(layout, power=1.0), rows).with_power(layout.power), cases


def _prior(posterior: Posterior, given: Any) -> Array:
    """A Dirichlet for each predictor: by default, with the fitted rows' mean and scatter."""
    layout, moments = posterior.layout, posterior.design.moments
    if given is not None:
        names = Layout(replace(layout.predictors[0], parts=tuple(layout.row_names)), (layout.response,))
        prior = read_row(given, names, "prior")
        if not (np.isfinite(prior) & (prior > 0)).all():
            raise InputError(f"prior: needs a positive number for each of {listing(layout.row_names)}.")
        return np.array(prior)
    mean, blocks, count = moments.mean_x, layout.block_of_row, posterior.design.n_observations
    variance = (np.diag(moments.xx) / moments.weight - mean**2) * (1 + 2 / max(count - 1, 1))
    if layout.predictors[0].category is not None:
        return mean + 0.5 / count
    precision = np.bincount(blocks, mean * (1 - mean)) / np.maximum(np.bincount(blocks, variance), 1e-6) - 1
    return np.maximum(precision[blocks] * mean, 0.05)


def _matrices(posterior: Posterior, draws: Draws, cases: Cases) -> Array:
    """C for each draw and row: (draws, rows or 1, predictor parts, response parts)."""
    transitions = posterior.problem.transitions(draws)
    if posterior.context is None:
        return transitions[:, None]
    return posterior.problem.own_b(transitions, draws, cases) * transitions.sum(axis=2)[:, None, :, None]


def _mixed(x: Array, matrices: Array) -> Array:
    return x @ matrices[:, 0] if matrices.shape[1] == 1 else np.einsum("nij,nijk->nik", x, matrices)


def _mean_of(posterior: Posterior, draws: Draws, cases: Cases, matrices: Array, x: Array) -> Array:
    return _mixed(posterior.problem.own_shares(x, draws, cases), matrices)


def _density(posterior: Posterior, new: Design, draws: Draws) -> Callable[[Array], Array]:
    """The log density of the new rows, for means shaped (draws, rows, parts)."""
    problem, tuning = posterior.problem, posterior.problem.tuning
    if "seen_y" in tuning:
        sizes = sandwich.size_weights(new.rows.totals, float(tuning["correlation"]))
        return residuals.working_density(tuning, new.target, sizes)
    if not problem.likelihood.has_density:  # a label's distribution is its mean
        return lambda mean: (new.rows.counts * np.log(mean + 1e-300)).sum(axis=-1)
    return lambda mean: problem.likelihood.pointwise(new, mean + 1e-100, draws)


def _out_of_reach(
    posterior: Posterior, new: Design, mean: Array, draws: Draws, rng: np.random.Generator
) -> Array:
    """The rows that lie further from their best means than any simulated row does from its own."""
    simulated = posterior.problem.likelihood.simulate(
        rng, mean, draws, np.maximum(np.rint(new.rows.totals), 1)
    )
    ours, theirs = (((np.sqrt(y.clip(0)) - np.sqrt(mean)) ** 2).sum(axis=-1) for y in (new.target, simulated))
    return ours.min(axis=0) > 1.2 * theirs.max(axis=0)


def _each_row(
    posterior: Posterior, new: Design, cases: Cases, prior: Array, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """A few rows at a time: draws of x (for labels, of probabilities), and which are out of reach."""
    layout, n_rows = posterior.layout, new.n_rows
    count = int(np.clip(100_000 // n_rows, 160, 3000))
    chosen = np.linspace(0, posterior.count_draws() - 1, count).astype(int)
    size = max(
        _PIECE // (count * max(layout.shape) * (1 if posterior.context is None else min(layout.shape))), 1
    )
    for span, some in posterior.in_pieces(cases, size):
        rows, draws = np.arange(n_rows)[span], predictive.subset(posterior.draws_for(some), chosen)
        piece, matrices = new.take(rows), _matrices(posterior, draws, some)
        density = _density(posterior, piece, draws)
        if layout.predictors[0].category is not None:
            means = np.broadcast_to(matrices, (count, len(rows), *layout.shape))
            x = softmax(
                np.stack([density(each) for each in np.moveaxis(means, 2, 0)], axis=-1) + np.log(prior),
                axis=-1,
            )
            mean = means[:, np.arange(len(rows)), x.mean(axis=0).argmax(axis=1)]
        else:
            mean_of = partial(_mean_of, posterior, draws, some, matrices)
            population = Population(
                lambda x, density=density, mean_of=mean_of: density(mean_of(x)),  # type: ignore[misc]
                prior,
                layout.block_of_row,
                (count, len(rows)),
                rng,
            )
            kept = population.draw(steps=10 if n_rows > 200 else 30)
            x, mean = np.concatenate(list(kept)), mean_of(kept[-1])
        yield x, _out_of_reach(posterior, piece, mean, draws, rng)


def _mean_matrices(posterior: Posterior, cases: Cases) -> Array:
    """C for each draw, averaged over the rows."""
    if posterior.context is None:
        return _matrices(posterior, posterior.draws_for(cases, _BATCH_DRAWS), cases)
    size = max(_PIECE // (posterior.count_draws() * posterior.problem.prior.size), 1)
    pieces = (piece for _, piece in posterior.in_pieces(cases, size))
    each = (_matrices(posterior, posterior.draws_for(piece, _BATCH_DRAWS), piece) for piece in pieces)
    return np.asarray(sum(matrices.sum(axis=1, keepdims=True) for matrices in each)) / len(cases.index)


def _independent_rows(new: Design, fitted: Design) -> float:
    """A y that repeats exactly, though no fitted row has it, is one record copied, as by resampling."""
    values, copies = np.unique(new.target, axis=0, return_counts=True)
    seen = {row.tobytes() for row in np.ascontiguousarray(fitted.target)}
    common = np.array([row.tobytes() in seen for row in values])
    return float(new.n_rows**2 / np.where(common, copies, copies**2).sum())


def _prevalence(
    posterior: Posterior, new: Design, cases: Cases, prior: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The batch's mean response is its mix of classes times B, with the noise of the fitted classes' rows."""
    fitted, matrices = posterior.design.at_hand, _mean_matrices(posterior, cases)
    b, average, basis = np.mean(matrices, axis=(0, 1)), new.target.mean(axis=0), helmert(new.layout.shape[1])
    mix = close(np.ones(len(b)))
    for _ in range(200):  # EM, only to know whose noise the batch has
        mix = close(mix * (b @ (average / (mix @ b + 1e-300))))
    x, weights = fitted.rows.x, fitted.rows.row_weights
    scatter = (
        fitted.target
        - posterior.problem.means(predictive.thin(posterior.draws, 50), fitted.rows.cases).mean(axis=0)
    ) @ basis.T
    weights = close(weights * (x @ ((mix + 0.01) / (weights @ x + 1e-300))))
    noise = (scatter.T * weights) @ scatter / _independent_rows(new, fitted) + 1e-10 * np.eye(len(basis))
    whiten = np.linalg.solve(np.linalg.cholesky(noise), basis).T

    def density(x: Array) -> Array:
        return -(((average - _mixed(x, matrices)) @ whiten) ** 2).sum(axis=-1) / 2

    kept = Population(density, prior, posterior.layout.block_of_row, (len(matrices), 1), rng).draw(steps=300)
    far = np.quantile(-2 * density(kept[-1]), 0.05) > len(basis) + 5 * np.sqrt(2 * len(basis))
    return np.concatenate(list(kept)), np.array([far])


def _confusions(posterior: Posterior, prior: Array, rows_behind: int) -> list[str]:
    """Parts whose rows of B differ by less than the noise, over the range that the prior gives them."""
    layout, c = posterior.layout, posterior.transitions.mean(axis=0)
    noise = posterior.point.loss / (posterior.design.moments.weight * (layout.shape[1] - 1) * rows_behind)
    doubt, totals = posterior.transitions.var(axis=0).mean(axis=1), np.bincount(layout.block_of_row, prior)
    notes, pairs = [], []
    for j, k in combinations(range(len(c)), 2):
        total = totals[layout.block_of_row[j]]
        pair = prior[j] + prior[k]
        traded = (
            prior[j] * prior[k] / (pair * total * (total + 1))
        )  # the variance of what passes between them
        hidden = noise + traded * layout.shape[1] * (doubt[j] + doubt[k])
        if (
            layout.block_of_row[j] == layout.block_of_row[k]
            and traded * ((c[j] - c[k]) ** 2).sum() < hidden / 2
        ):
            pairs.append(f"{quote(layout.row_names[j])} from {quote(layout.row_names[k])}")
    if pairs:
        notes.append(
            f"y can hardly tell {', or '.join(pairs[:5])}: their rows of B differ too little for its noise. "
            "How they divide their sum is mostly prior."
        )
    if layout.shape[0] - len(layout.predictors) > layout.shape[1] - 1:
        notes.append("x has more parts than y, so many x give the same y. The prior chooses among them.")
    return notes


def invert(
    posterior: Posterior, inputs: Inputs, prior: Any, batch: bool, ci_prob: float, random_seed: Seed
) -> pd.DataFrame:
    layout, ci_prob, rng = posterior.layout, probability("ci_prob", ci_prob), posterior.generator(random_seed)
    labels = [block.category is not None for block in layout.predictors]
    if layout.several and any(labels):
        raise InputError("invert: cannot take a column of labels among several predictors. Fit it alone.")
    if batch and not labels[0]:
        raise InputError("batch: gives the prevalence of classes, so x must have been a column of labels.")
    if posterior.context and posterior.context.surface and posterior.context.surface.needs_x:
        raise InputError(
            "invert: this fit's B varies with x's own shares or size, which are not known here. Fit with "
            "smooth='covariates', or without smooth."
        )
    new, cases = _read(posterior, inputs, batch)
    concentration = _prior(posterior, 1 if batch and prior is None else prior)
    pieces = (
        [_prevalence(posterior, new, cases, concentration, rng)]
        if batch
        else _each_row(posterior, new, cases, concentration, rng)
    )
    found = [(np.hstack([x.mean(axis=0), *interval(x, ci_prob)]), far) for x, far in pieces]
    values, far = (np.concatenate(each) for each in zip(*found, strict=True))
    index = pd.Index(["batch"], name="row") if batch else cases.index.copy()
    columns = pd.MultiIndex.from_product(
        [["mean", "lower", "upper"], layout.row_names], names=["bound", "x_part"]
    )
    notes = [
        *_confusions(posterior, concentration, new.n_rows if batch else 1),
        *posterior.undetermined_notes,
    ]
    for note in notes:
        warn(note, IdentificationWarning)
    if far.any():
        notes.append(
            f"No x could have produced the y of {listing(index[far], 5)}, even with its noise. The nearest "
            "x is given, and its interval is not to be trusted."
        )
        warn(notes[-1], DataWarning)
    table = pd.DataFrame(values, index, columns)
    table.attrs["notes"] = tuple(notes)
    return table
