"""The checks of a fit against its data, which together with convergence make its verdict.

Each module has a ``check`` that takes the ``FittedRows``. It returns a ``Finding``, or None if it cannot
judge this fit. The checks run after every fit, so each must take only a small part of a fit's time.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from bayescoda.core.notes import warn_of
from bayescoda.posterior.criticism import (
    association,
    conflict,
    influence,
    likelihood,
    mean,
    overfitting,
    pairing,
)
from bayescoda.posterior.criticism.fitted import Finding, FittedRows

if TYPE_CHECKING:
    from bayescoda.posterior.record import Posterior


class Check(NamedTuple):
    """One check, and its subject in words."""

    run: Callable[[FittedRows], Finding | None]
    subject: str
    applies: Callable[["Posterior"], bool] = lambda _: True  # if not, the verdict does not mention it
    needs_rows: bool = True  # False if cross-products suffice


#: Saved fits keep these names. The notes follow this order, which puts a cause before its symptoms.
CHECKS = {
    "prior": Check(conflict.check, "the prior against the data", needs_rows=False),
    "association": Check(
        association.check, "that y depends on x", lambda fit: fit.layout.has_x, needs_rows=False
    ),
    "influence": Check(influence.check, "the influence of single rows"),
    "mean": Check(mean.check, "patterns in the residuals"),
    "pairing": Check(pairing.check, "pairs within the groups", pairing.applies),
    "likelihood": Check(likelihood.check, "the likelihood", lambda fit: fit.problem.likelihood.has_density),
    "variation": Check(
        overfitting.check, "that the effects do not worsen predictions", lambda fit: fit.mean.varies
    ),
}


def criticised(posterior: "Posterior") -> "Posterior":
    """Run the checks, give their warnings, and return the posterior with the findings in its diagnostics."""
    fitted = FittedRows(posterior)
    has_rows = fitted.design.held is not None
    findings = {}
    for name, check in CHECKS.items():
        can_run = check.applies(posterior) and (has_rows or not check.needs_rows)
        if can_run and (finding := check.run(fitted)) is not None:
            findings[name] = finding
    notes = [note for finding in findings.values() for note in finding.notes]
    warn_of(note for note in notes if note.category is not None)
    diagnostics = replace(
        posterior.diagnostics,
        messages=(*posterior.diagnostics.messages, *notes),
        predictive_pvalues={name: p for each in findings.values() for name, p in each.pvalues.items()},
        checked=tuple(findings),
    )
    return replace(posterior, diagnostics=diagnostics)


def scope(posterior: "Posterior") -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return, in words, what the verdict of this fit covers and what it does not."""
    ran = posterior.diagnostics.checked
    checked = [check.subject for name, check in CHECKS.items() if name in ran]
    missed = [each.subject for name, each in CHECKS.items() if name not in ran and each.applies(posterior)]
    if posterior.design.sample is not None and "influence" in ran:
        missed.append("single rows outside the sample that was kept")
    if "covariance" in posterior.problem.dims and "prior" in ran:
        missed.append("the prior of the correlations")
    of_x = f"that {'x is' if posterior.layout.has_x else 'the covariates are'} measured without error"
    if posterior.design.correction is not None:
        of_x = "that x errs only as a random sample of its size"
    beyond_reach = [
        "that rows are independent, beyond any groups",
        of_x,
        "that nothing else explains the relation",
    ]
    return ("convergence", *checked), (*missed, *beyond_reach)
