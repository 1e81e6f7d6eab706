"""A fit in plain words: whether to trust it, what it found, and what it could not."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescoda.display.plots import commonest_rows
from bayescoda.errors import quote
from bayescoda.point.estimate import PointEstimate

AGGREGATES = (
    "B describes aggregates. Reading it as individual behaviour assumes that one B holds in every unit, "
    "whatever the unit's make-up. Where individual votes were known, 90% intervals covered the true table "
    "only about 70% of the time. For individuals, see bc.transfers."
)
_MOST_FINDINGS = 6


@dataclass(frozen=True)
class Verdict:
    tone: str  # good, caution or bad
    headline: str
    reasons: list[str]
    findings: list[str]
    limits: list[str]
    limits_title: str = "What the data could not determine"


def _trust(fit: Any) -> tuple[str, str, list[str]]:
    if isinstance(fit, PointEstimate):
        if not fit.converged:
            return "bad", "Do not rely on this fit: the optimiser did not converge.", []
        return "good", "The optimiser reached the minimum. This is a point estimate.", []
    found = fit.diagnostics
    reasons = [found.headline, *fit.method_notes, *found.messages]
    if not found.ok:
        return "bad", "Do not rely on this fit: the sampler did not converge.", reasons
    if fit.problem.yield_gain is not None:
        return "caution", "B may mislead: the predictor's parts seem to differ in yield.", reasons
    if found.misfit and not fit.problem.likelihood.has_density:
        shape = "is not linear" if fit.log_yields is None else "bends more than the yields explain"
        return "caution", f"The intervals hold, but for an approximation: the mean {shape}.", reasons
    if found.misfit:
        return "caution", "Treat the intervals with caution: the likelihood does not suit the data.", reasons
    if not found.predictive_pvalues:
        return (
            "caution",
            "The sampler converged. Without the rows, the likelihood could not be checked.",
            reasons,
        )
    return "good", "The checks found no reason to distrust this fit.", reasons


def _yield_findings(fit: Any) -> list[str]:
    """The two parts of the first predictor that differ most, if a posterior is sure of which gives more."""
    if not fit.estimates_yields or isinstance(fit, PointEstimate):
        return []
    logs, names = fit.log_yields[:, fit.layout.block_of_row == 0], fit.layout.row_names
    most, least = logs.mean(axis=0).argmax(), logs.mean(axis=0).argmin()
    lower, middle, upper = np.exp(np.quantile(logs[:, most] - logs[:, least], [0.025, 0.5, 0.975]))
    finding = (
        f"A unit of {quote(names[most])} gives {middle:.3g} times as much as one of {quote(names[least])} "
        f"(95% interval {lower:.3g} to {upper:.3g})."
    )
    return [finding] if lower > 1 else []


def _findings(fit: Any) -> list[str]:
    """For the commonest predictor parts that the data speak about, the response part that each favours."""
    layout, coef, loose = fit.layout, fit.coefficients, fit.unidentified
    table = None if isinstance(fit, PointEstimate) else fit.summary()
    findings = []
    if fit.context is not None and fit.context.is_smooth_in("x") and not fit.problem.only_yields_vary:
        return ["B changes with x itself, so its cells are not flows. The predictions are what to use."]
    for j in commonest_rows(fit):
        k = coef[j].argmax()
        cell = None if table is None else table.iloc[j * layout.shape[1] + k]
        if layout.row_keys[j] not in loose and (cell is None or not cell["mostly_prior"]):
            doubt = "" if cell is None else f" (95% interval {cell['lower']:.0%} to {cell['upper']:.0%})"
            findings.append(
                f"Of {quote(layout.row_names[j])}, the largest share goes to "
                f"{quote(layout.response.parts[k])}: {coef[j, k]:.0%}{doubt}."
            )
    return [*_yield_findings(fit), *findings[:_MOST_FINDINGS]]


def limits_of(fit: Any) -> list[str]:
    said, messages = (
        ([], ()) if isinstance(fit, PointEstimate) else (fit.method_notes, fit.diagnostics.messages)
    )
    limits = [note for note in fit.notes if note not in (*said, *messages)]
    if fit.layout.power != 1:
        limits.append(f"B describes the response raised to the power {fit.layout.power:g}, not the shares.")
    if (
        not isinstance(fit, PointEstimate)
        and fit.design.held
        and fit.problem.likelihood.uses_totals(fit.design)
        and fit.design.rows.totals.max() > 1
    ):
        limits.append(AGGREGATES)
    return limits


def verdict(fit: Any) -> Verdict:
    return Verdict(*_trust(fit), _findings(fit), limits_of(fit))
