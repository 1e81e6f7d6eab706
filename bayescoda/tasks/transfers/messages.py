"""A table of individuals in words: its notes, and its figures rounded as people quote them."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescoda.core import part_matching, rounding
from bayescoda.core.errors import listing
from bayescoda.core.notes import Note
from bayescoda.core.rounding import percent
from bayescoda.data.layout import Layout
from bayescoda.point.result import record_of
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.naming import Naming
from bayescoda.tasks.transfers.ensemble import Ensemble
from bayescoda.tasks.transfers.margins import counts_of, unit_bounds
from bayescoda.tasks.transfers.survey import Informed

if TYPE_CHECKING:
    from bayescoda.tasks.transfers.result import Transfers

LITERAL = Note(
    "ecological",
    "B was taken at its word: individuals are assumed to have exactly the odds ratios of aggregates. The "
    "intervals leave out the error of that assumption.",
)
REGIONS_LIMIT = (
    "The intervals allow each unit its own odds ratios. Only vary_by allows that for a whole region."
)
_MOVES_TOLD = 5
_LOYALTIES_TOLD = 3
_HALF_A_PERSON = 0.5  # a cell with less rounds to nobody
_LITTLE_LOYALTY = 0.4  # between elections most voters stay, and the fit of ranked ballots keeps about a fifth
_FEW_RESPONDENTS = 20  # a row or column of a survey with fewer moves the answer little
_CONFLICT = 1.0  # a survey is in conflict if the cells need log factors with this sd to agree with it


def ruled_out_note(layout: Layout) -> Note:
    """Say which cells ``impossible="diagonal"`` ruled out, and which it left possible."""
    x = layout.predictors[0].parts
    y = layout.response.parts
    cells = part_matching.pairs_of_one_thing(x, y)
    text = f"Nobody in {listing(x[j] for j, _ in cells)} was allowed to choose the same again."
    if pooled := [x[j] for j, k in part_matching.pairs(x, y) if (j, k) not in cells]:
        text += f" For {listing(pooled)} it stays possible, since that stands for no one choice."
    return Note("transfers", text)


def diagonal_hint(layout: Layout, ensemble: Ensemble, table: Array) -> list[Note]:
    """Suggest ruling out the diagonal, if the margins allow that and the mean table shows little loyalty."""
    cells = part_matching.pairs_of_one_thing(layout.predictors[0].parts, layout.response.parts)
    if len(cells) < 2:
        return []
    rows, columns = np.transpose(cells)
    must_stay = unit_bounds(ensemble.x, ensemble.y, ensemble.free)[0][:, rows, columns]
    is_ruled_out = not ensemble.free[rows, columns].any()
    loyalty = table[rows, columns].sum() / (table[rows].sum() + 1e-9)
    if must_stay.max() > _HALF_A_PERSON or is_ruled_out or loyalty >= _LITTLE_LOYALTY:
        return []
    text = (
        f"The sides have parts of the same names, but only about {loyalty:.0%} of their people seem to "
        "stay. If nobody can choose the same one twice, as on ranked ballots, give "
        "impossible='diagonal' (--impossible diagonal). Otherwise this needs no action."
    )
    return [Note("little_loyalty", text)]


def _mean_and_sd(powers: Array) -> str:
    return f"{powers.mean():.2f} (sd {powers.std():.2f})"


def assumption_note(unexplained: float, powers: Array) -> Note:
    """Say what was assumed of individuals, from the prior's draws of the power."""
    return Note(
        "ecological",
        f"B leaves {unexplained:.0%} of the units' variation unexplained. The odds ratios of individuals are "
        f"assumed to be those of aggregates to the power {_mean_and_sd(powers)}.",
    )


def survey_notes(layout: Layout, survey: Array, informed: Informed | None) -> list[Note]:
    """Say what a survey changed and where it is thin. Warn if it contradicts the units' totals."""
    if informed is None:
        text = "The survey has respondents only in parts that hold nobody, so it was not used."
        return [Note("survey", text)]
    text = f"A survey of {np.nansum(survey):,.0f} people moves that to {_mean_and_sd(informed.powers)}."
    names = np.array([*layout.row_names, *layout.response.parts])
    respondents = np.r_[np.nansum(survey, axis=1), np.nansum(survey, axis=0)]
    if thin := dict.fromkeys(names[respondents < _FEW_RESPONDENTS]):
        text += f" It has under {_FEW_RESPONDENTS} in {listing(thin)}, and so says little of those."
    if informed.extra_sd < _CONFLICT:
        return [Note("survey", text)]
    conflict = Note(
        "survey_conflict",
        "The survey disagrees strongly with what the units' totals suggest, and the table follows the "
        "survey as far as the totals allow. Check that its rows are x's parts and its columns y's, in order.",
    )
    return [Note("survey", text), conflict.warn()]


def naming_of(result: "Transfers") -> Naming:
    """Return the short names and the colours that the table's parts are shown with."""
    return Naming.of_layout(record_of(result.forward).layout)


def caption(ci_prob: float = 0.95) -> str:
    return f"Where each row's people went, in percent, with {percent(ci_prob)} intervals"


def share_matrix(result: "Transfers", ci_prob: float = 0.95, origins: bool = False) -> pd.DataFrame:
    """Return ``Transfers.shares`` as a matrix of text, with cells such as ``82 (67 to 92)``."""
    shares = result.shares(origins=origins, ci_prob=ci_prob)
    cells = pd.DataFrame({end: shares[end].to_numpy().ravel() for end in ("mean", "lower", "upper")})
    return rounding.matrix(cells, *naming_of(result).axes)


def region_matrix(result: "Transfers", regions: pd.DataFrame) -> pd.DataFrame:
    """Return the shares of ``Transfers.regions`` as text, with a block of rows for each region."""
    rows, columns = naming_of(result).axes
    cells = regions[["share", "share_lower", "share_upper"]].set_axis(["mean", "lower", "upper"], axis=1)
    return rounding.matrix(cells, pd.MultiIndex.from_product([regions.index.unique(0), rows]), columns)


def has_proved_bounds(result: "Transfers") -> bool:
    """Return whether the bounds rest on counts alone. Otherwise they are not shown."""
    return all(note.code != "made_counts" for note in result.notes)


def has_proved_lines(result: "Transfers") -> bool:
    """Return whether a tomography plot's lines are proof. Unlike the bounds, they rest on any rescaling."""
    x, y = counts_of(record_of(result.forward).design)
    return has_proved_bounds(result) and np.array_equal(x.sum(axis=1), y.sum(axis=1))


def with_proof_only(result: "Transfers", table: pd.DataFrame) -> pd.DataFrame:
    """Blank a table's bounds unless they are proof, since a file is read without the notes."""
    return table if has_proved_bounds(result) else table.assign(bound_lower=np.nan, bound_upper=np.nan)


def key(result: "Transfers") -> str:
    """Return what the columns of ``people_lines`` mean."""
    bounds = "'The margins allow' is what the units' counts prove by themselves."
    assumed = "'Assumed' is the share of the interval's width that no number of units would remove."
    return f"{bounds} {assumed}" if has_proved_bounds(result) else assumed


def people_lines(result: "Transfers", ci_prob: float = 0.95) -> pd.DataFrame:
    """Return each cell's people as a row of text. The bounds are rounded outwards, so that they hold."""

    def line(row: pd.Series) -> list[str]:
        mean, lower, upper = rounding.people(row["mean"], row["lower"], row["upper"])
        step = 10.0 ** -rounding.decimals(row["upper"] - row["lower"], most=0)
        least = np.floor(row["bound_lower"] / step + 1e-6)
        most = np.ceil(row["bound_upper"] / step - 1e-6)
        bounds = f"{abs(least) * step:,.0f} to {abs(most) * step:,.0f}"
        return [mean, f"{lower} to {upper}", bounds, f"{row['assumed']:.0%}"]

    summary = result.summary(ci_prob=ci_prob)
    columns = ["people", f"{percent(ci_prob)} interval", "the margins allow", "assumed"]
    lines = pd.DataFrame([line(row) for _, row in summary.iterrows()], summary.index, columns)
    return naming_of(result).table(lines if has_proved_bounds(result) else lines.drop(columns=columns[2]))


def findings(result: "Transfers", ci_prob: float = 0.95) -> list[str]:
    """Return sentences on the largest moves from one part to another, and then on the largest loyalties."""
    naming = naming_of(result)
    shares = result.shares(ci_prob=ci_prob)
    table = result.table.to_numpy()
    diagonal = set(naming.loyalties)

    def sentence(j: int, k: int) -> str:
        mean, lower, upper = (shares[end].iloc[j, k] for end in ("mean", "lower", "upper"))
        origin, destination = naming.in_words(j, k)
        in_row = table[j].sum()
        people = rounding.people(in_row * mean, in_row * lower, in_row * upper)[0]
        went = "stayed" if (j, k) in diagonal else f"went to {destination}"
        share = rounding.share_in_words(mean, lower, upper, ci_prob)
        return f"Of {origin}, {share} {went}: about {people} people."

    largest_first = np.argsort(-table, axis=None)
    cells = [divmod(int(c), table.shape[1]) for c in largest_first if table.flat[c] >= _HALF_A_PERSON]
    moves = [cell for cell in cells if cell not in diagonal][:_MOVES_TOLD]
    loyalties = [cell for cell in cells if cell in diagonal][:_LOYALTIES_TOLD]
    return [sentence(*cell) for cell in moves + loyalties]
