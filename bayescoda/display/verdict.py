"""A fit in plain words: whether to trust it, what it found, and what it could not."""

from __future__ import annotations

import numpy as np

from bayescoda.core import rounding
from bayescoda.core.errors import quote
from bayescoda.core.notes import Verdict
from bayescoda.display.effects import Effects, effects_of
from bayescoda.display.plots.canvas import Record
from bayescoda.display.plots.fits import commonest_rows, flows_of
from bayescoda.display.views import Opening
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.summaries import in_points
from bayescoda.simplex.naming import Naming

AGGREGATES = (
    "B describes aggregates. Reading it as individual behaviour assumes that one B holds in every unit, "
    "whatever the unit's make-up. Where individual votes were known, 90% intervals covered the true table "
    "only about 70% of the time. For individuals, see bc.transfers."
)
_HEADLINES = {  # by the code of a reason, with the weightiest first
    "prior_conflict": "Do not rely on this fit: the data contradict the prior.",
    "not_converged": "Do not rely on this fit: it did not converge.",
    "no_association": "In these data, x says little or nothing about y.",
    "influential_rows": "Use this fit with caution: it rests on single rows of the data.",
    "overfitted": "Prefer a fit in which nothing varies: it predicts new rows better.",
    "mean_misfit": "This fit may mislead: the residuals follow a pattern.",
    "likelihood_misfit": "Treat the intervals with caution: the likelihood does not suit the data.",
}
_MOST_FINDINGS = 6
_MOST_MOVES = 4
_CLEAR = 0.02  # a move is worth a sentence if its interval lies above this
_READ = ("lower", "upper", "mostly_prior")


def _headline(fit: Record, verdict: Verdict) -> str:
    """Return the verdict on a fit in one sentence, which names the weightiest of its reasons."""
    codes = {note.code for note in verdict.reasons}
    if headline := next((text for code, text in _HEADLINES.items() if code in codes), None):
        return headline
    if isinstance(fit, PointEstimate) and not codes:
        return "The optimiser reached the minimum. This is a point estimate."
    return verdict.headline


def _yield_findings(fit: Record) -> list[str]:
    """Compare the first predictor's highest and lowest yields, if a posterior is sure which is higher."""
    if not fit.estimates_yields or isinstance(fit, PointEstimate) or fit.log_yields is None:
        return []
    logs = fit.log_yields[:, fit.layout.block_of_row == 0]
    names = Naming.of_layout(fit.layout).rows
    most = logs.mean(axis=0).argmax()
    least = logs.mean(axis=0).argmin()
    ratios = np.exp(np.quantile(logs[:, most] - logs[:, least], [0.5, 0.025, 0.975]))
    places = max(rounding.decimals(np.ptp(ratios)), 1)
    middle, lower, upper = (rounding.rounded(each, places) for each in ratios)
    finding = (
        f"A unit of {quote(names[most])} gives {middle} times as much as one of {quote(names[least])} "
        f"(95% interval {lower} to {upper})."
    )
    return [finding] if ratios[1] > 1 else []


def _effect_findings(effects: Effects, naming: Naming) -> list[str]:
    """Return a sentence on the part that each of the first effects changes most."""
    findings = []
    for name, draws in list(zip(effects.names, effects.draws.swapaxes(0, 1), strict=True))[:_MOST_FINDINGS]:
        k = np.abs(draws.mean(axis=0)).argmax()
        change = in_points(100 * draws[:, k], "+")
        findings.append(f"For {name}, the largest change is in {quote(naming.columns[k])}: {change}.")
    return findings


def _findings(fit: Record) -> list[str]:
    """Return sentences on the largest moves between parts, and then on where most of each part goes.

    Rows of B that the data leave undetermined, or mostly prior, get none.
    """
    if any(note.code == "no_association" for note in fit.notes):
        return ["The data cannot tell the rows of B apart, so none is read on its own."]
    if effects := effects_of(fit):
        return _effect_findings(effects, Naming.of_layout(fit.layout))
    if not fit.layout.has_x and not isinstance(fit, PointEstimate):
        naming = Naming.of_layout(fit.layout)
        k = int(fit.coefficients.argmax())
        share = rounding.share_in_words(*fit.summary()[["mean", "lower", "upper"]].iloc[k])
        return [f"In a typical group, the largest part is {quote(naming.columns[k])}: {share}."]
    if (
        not isinstance(fit, PointEstimate)
        and fit.problem.mean.depends_on_x
        and not fit.problem.only_yields_vary
    ):
        return ["B changes with x itself, so its cells are not flows. The predictions are what to use."]
    layout = fit.layout
    coef = fit.coefficients
    naming = Naming.of_layout(fit.layout)
    loose = fit.unidentified
    rows = [j for j in commonest_rows(fit) if layout.row_keys[j] not in loose]
    lower = upper = np.full(coef.shape, np.nan)
    if not isinstance(fit, PointEstimate):
        table = fit.summary()
        lower, upper, vague = (table[name].to_numpy().reshape(coef.shape) for name in _READ)
        rows = [j for j in rows if not vague[j, 0]]

    def sentence(j: int, k: int) -> str:
        start, end = naming.in_words(j, k)
        share = rounding.share_in_words(coef[j, k], lower[j, k], upper[j, k])
        if k == coef[j].argmax():
            return f"Of {start}, the largest share goes to {end}: {share}."
        return f"Of {start}, {share} goes to {end}."

    favourites = [(j, coef[j].argmax()) for j in rows]
    loyalties = dict(naming.loyalties)
    least = np.where(np.isnan(lower), coef, lower)
    flows = flows_of(fit)
    moves = [
        (j, k) for j in rows if j in loyalties for k in np.flatnonzero(least[j] > _CLEAR) if k != loyalties[j]
    ]
    moves += [(j, k) for j, k in favourites if loyalties and j not in loyalties]
    moves = sorted(moves, key=lambda cell: -flows[cell])[:_MOST_MOVES]
    cells = list(dict.fromkeys([*moves, *favourites]))[:_MOST_FINDINGS]
    return [*_yield_findings(fit), *(sentence(j, int(k)) for j, k in cells)]


def limits_of(fit: Record) -> list[str]:
    """Return what the data could not determine, and what B must not be read as."""
    said = [] if isinstance(fit, PointEstimate) else fit.method_notes
    limits: list[str] = [note for note in fit.notes if note not in said]
    if fit.layout.power != 1:
        limits.append(f"B describes the response raised to the power {fit.layout.power:g}, not the shares.")
    if (
        not isinstance(fit, PointEstimate)
        and fit.design.held
        and any(block.crossing is None for block in fit.layout.predictors)
        and fit.problem.likelihood.uses_totals(fit.design)
        and fit.design.rows.totals.max() > 1
    ):
        limits.append(AGGREGATES)
    return limits


def opening(fit: Record) -> Opening:
    """Return the top of a fit's report, without its leading table."""
    verdict = fit.verdict
    checks = [] if isinstance(fit, PointEstimate) else [fit.diagnostics.headline, *fit.method_notes]
    checks += verdict.scope
    return Opening(verdict, _headline(fit, verdict), checks, _findings(fit), limits_of(fit))
