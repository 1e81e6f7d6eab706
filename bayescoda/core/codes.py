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


class NoteKind(NamedTuple):
    """What all the notes of one code share."""

    severity: Severity
    category: type[BayescodaWarning] | None = None  # the class of its warning, if it is ever given as one


CODES = {
    # How the data were read.
    "reading": NoteKind("info"),
    "rows_dropped": NoteKind("info", DataWarning),
    "guessed_reading": NoteKind("caution", DataWarning),
    "matched_by_position": NoteKind("caution", DataWarning),
    "suspect_total": NoteKind("caution", DataWarning),
    "repeated_rows": NoteKind("caution", DataWarning),
    "incomplete_shares": NoteKind("caution", DataWarning),
    "shares_or_counts": NoteKind("caution", DataWarning),
    "suspect_value": NoteKind("caution", DataWarning),
    "calendar": NoteKind("info"),
    "stray_time": NoteKind("caution", DataWarning),
    "uneven_times": NoteKind("caution", DataWarning),
    # Weights and dependence.
    "weights": NoteKind("info"),
    "suspect_weights": NoteKind("caution", DataWarning),
    "groups": NoteKind("info"),
    "dependent_rows": NoteKind("caution", DataWarning),
    "few_groups": NoteKind("caution", DataWarning),
    "pairing_unused": NoteKind("caution", DataWarning),
    # The model.
    "sampled_x": NoteKind("info"),
    "sampling_noise": NoteKind("caution"),
    "likelihood": NoteKind("info"),
    "unused_argument": NoteKind("caution", DataWarning),
    "prior": NoteKind("info"),
    "mostly_prior": NoteKind("caution"),
    "prior_sensitive": NoteKind("caution"),
    "prior_conflict": NoteKind("distrust", MisfitWarning),
    "undetermined": NoteKind("caution", IdentificationWarning),
    "not_offered": NoteKind("caution"),
    "mixture_range": NoteKind("info"),
    "yields": NoteKind("info"),
    "variation": NoteKind("info"),
    "effect_held": NoteKind("caution", DataWarning),
    "likelihood_misfit": NoteKind("caution", MisfitWarning),
    "mean_misfit": NoteKind("caution", MisfitWarning),
    "constraints_bind": NoteKind("caution", MisfitWarning),
    "one_row_decides": NoteKind("caution", DataWarning),
    "influential_rows": NoteKind("caution"),
    "no_association": NoteKind("caution"),
    "overfitted": NoteKind("caution"),
    "unchecked": NoteKind("caution"),
    # The computation.
    "sampler": NoteKind("info"),
    "slow_sampler": NoteKind("info", BayescodaWarning),
    "not_converged": NoteKind("distrust", ConvergenceWarning),
    "approximate": NoteKind("caution", ConvergenceWarning),
    "report_failed": NoteKind("caution", BayescodaWarning),
    # New rows, tests and scores.
    "new_groups": NoteKind("info", DataWarning),
    "new_parts": NoteKind("caution", DataWarning),
    "extrapolation": NoteKind("caution", DataWarning),
    "assumed_sizes": NoteKind("caution", DataWarning),
    "unequal_spread": NoteKind("caution", DataWarning),
    "scores": NoteKind("info"),
    "versus": NoteKind("info"),
    "predictor_choice": NoteKind("info"),
    "choice_in_doubt": NoteKind("caution", DataWarning),
    "not_comparable": NoteKind("caution", DataWarning),
    # The jobs.
    "inversion": NoteKind("info"),
    "matrix": NoteKind("info"),
    "untested_matrix": NoteKind("caution"),
    "equal_yields": NoteKind("caution", DataWarning),
    "projection": NoteKind("info"),
    "units_left_out": NoteKind("caution", DataWarning),
    "unfinished_units": NoteKind("caution", DataWarning),
    "unrepresentative": NoteKind("caution", DataWarning),
    "absent_party": NoteKind("caution", DataWarning),
    "forecast": NoteKind("info"),
    "no_skill": NoteKind("caution"),
    "thin_count": NoteKind("caution"),
    "weak_backtest": NoteKind("caution"),
    "transfers": NoteKind("info"),
    "little_loyalty": NoteKind("info"),
    "ecological": NoteKind("caution"),
    "made_counts": NoteKind("caution"),
    "totals_differ": NoteKind("caution", DataWarning),
    "survey": NoteKind("info"),
    "survey_conflict": NoteKind("caution", DataWarning),
    # Without a code.
    "general": NoteKind("info"),
}
