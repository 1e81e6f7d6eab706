"""The table of the kinds of note. A new kind is a row here, and one in docs/reference/notes.md.

A code is a promise to programs: it keeps its name and its meaning in every later release.
"""

from typing import Literal, NamedTuple, get_args

from bayescoda.core.errors import (
    BayescodaWarning,
    ConvergenceWarning,
    DataWarning,
    IdentificationWarning,
    MisfitWarning,
)

Severity = Literal["info", "caution", "distrust"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)  # from the mildest to the worst


class Kind(NamedTuple):
    """What all the notes of one code share."""

    severity: Severity
    category: type[BayescodaWarning] | None = None  # the class of its warning, if it is ever given as one


CODES = {
    # How the data were read.
    "reading": Kind("info"),
    "rows_dropped": Kind("info", DataWarning),
    "guessed_reading": Kind("caution", DataWarning),
    "matched_by_position": Kind("caution", DataWarning),
    "suspect_total": Kind("caution", DataWarning),
    "repeated_rows": Kind("caution", DataWarning),
    "incomplete_shares": Kind("caution", DataWarning),
    "shares_or_counts": Kind("caution", DataWarning),
    "suspect_value": Kind("caution", DataWarning),
    "uneven_times": Kind("caution", DataWarning),
    # Weights and dependence.
    "weights": Kind("info"),
    "suspect_weights": Kind("caution", DataWarning),
    "groups": Kind("info"),
    "dependent_rows": Kind("caution", DataWarning),
    "few_groups": Kind("caution", DataWarning),
    # The model.
    "likelihood": Kind("info"),
    "prior": Kind("info"),
    "mostly_prior": Kind("caution"),
    "prior_sensitive": Kind("caution"),
    "undetermined": Kind("caution", IdentificationWarning),
    "mixture_range": Kind("info"),
    "yields": Kind("info"),
    "yields_suggested": Kind("caution"),
    "variation": Kind("info"),
    "effect_held": Kind("caution", DataWarning),
    "likelihood_misfit": Kind("caution", MisfitWarning),
    "mean_misfit": Kind("caution", MisfitWarning),
    "unchecked": Kind("caution"),
    # The computation.
    "sampler": Kind("info"),
    "slow_sampler": Kind("info", BayescodaWarning),
    "not_converged": Kind("distrust", ConvergenceWarning),
    "approximate": Kind("caution", ConvergenceWarning),
    "report_failed": Kind("caution", BayescodaWarning),
    # New rows, tests and scores.
    "new_groups": Kind("info", DataWarning),
    "new_parts": Kind("caution", DataWarning),
    "extrapolation": Kind("caution", DataWarning),
    "assumed_sizes": Kind("caution", DataWarning),
    "unequal_spread": Kind("caution", DataWarning),
    "scores": Kind("info"),
    "not_comparable": Kind("caution", DataWarning),
    # The jobs.
    "inversion": Kind("info"),
    "matrix": Kind("info"),
    "untested_matrix": Kind("caution"),
    "equal_yields": Kind("caution", DataWarning),
    "projection": Kind("info"),
    "units_left_out": Kind("caution", DataWarning),
    "unfinished_units": Kind("caution", DataWarning),
    "unrepresentative": Kind("caution", DataWarning),
    "absent_party": Kind("caution", DataWarning),
    "forecast": Kind("info"),
    "no_skill": Kind("caution"),
    "weak_backtest": Kind("caution"),
    "transfers": Kind("info"),
    "ecological": Kind("caution"),
    "totals_differ": Kind("caution", DataWarning),
    "survey_conflict": Kind("caution", DataWarning),
    # Without a code.
    "general": Kind("info"),
}
