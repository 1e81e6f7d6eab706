"""A fit in plain words: whether to trust it, what it found, and what it could not."""

from dataclasses import dataclass
from typing import Any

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


def _trust(fit: Any) -> tuple[str, str, list[str]]:
    if isinstance(fit, PointEstimate):
        if not fit.converged:
            return "bad", "Do not rely on this fit: the optimiser did not converge.", []
        return "good", "The optimiser reached the minimum. This is a point estimate.", []
    found = fit.diagnostics
    reasons = [found.headline, *fit.method_notes, *found.messages]
    if not found.ok:
        return "bad", "Do not rely on this fit: the sampler did not converge.", reasons
    if found.misfit and not fit.problem.likelihood.has_density:
        return "caution", "The intervals hold, but for an approximation: the mean is not linear.", reasons
    if found.misfit:
        return "caution", "Treat the intervals with caution: the likelihood does not suit the data.", reasons
    if not found.predictive_pvalues:
        return (
            "caution",
            "The sampler converged. Without the rows, the likelihood could not be checked.",
            reasons,
        )
    return "good", "The checks found no reason to distrust this fit.", reasons


def _findings(fit: Any) -> list[str]:
    """For the commonest predictor parts that the data speak about, the response part that each favours."""
    layout, coef, loose = fit.layout, fit.coefficients, fit.unidentified
    table = None if isinstance(fit, PointEstimate) else fit.summary()
    findings = []
    for j in commonest_rows(fit):
        k = coef[j].argmax()
        cell = None if table is None else table.iloc[j * layout.shape[1] + k]
        if layout.row_keys[j] not in loose and (cell is None or not cell["mostly_prior"]):
            doubt = "" if cell is None else f" (95% interval {cell['lower']:.0%} to {cell['upper']:.0%})"
            findings.append(
                f"Of {quote(layout.row_names[j])}, the largest share goes to "
                f"{quote(layout.response.parts[k])}: {coef[j, k]:.0%}{doubt}."
            )
    return findings[:_MOST_FINDINGS]


def limits_of(fit: Any) -> list[str]:
    said = [] if isinstance(fit, PointEstimate) else fit.method_notes
    limits = [note for note in fit.notes if note not in said]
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
