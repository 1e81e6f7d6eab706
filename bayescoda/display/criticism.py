"""The criticism of a Bayesian fit as text and tables, for the report and for ``bayescoda check``."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pandas as pd

from bayescoda.bayes.result import BayesFit
from bayescoda.core import rounding
from bayescoda.core.errors import InputError
from bayescoda.display.views import Line, json_rows, judgement
from bayescoda.point.result import record_of

_LISTED = 10  # rows of the data, or cells of B


def _by_row(table: pd.DataFrame) -> list[dict[str, object]]:
    """Return an object for each row of the data, with its label apart from its values."""
    return [
        {"row": row, "values": values}
        for row, values in zip(table.index, table.to_dict("records"), strict=True)
    ]


@dataclass(frozen=True)
class Criticism:
    """What a fit explains, which rows it leans on, and how much it owes to its prior."""

    fit: BayesFit

    def explained(self) -> Iterator[Line]:
        found = self.fit.r_squared()
        share = rounding.share_in_words(found["mean"], found["lower"], found["upper"])
        yield f"The share of y's variance that the fit explains (R²) is {share}."

    def influence(self) -> Iterator[Line]:
        table = self.fit.influence()
        yield (
            "The rows of the data that move a row of B furthest, in the fit's sds. A wild row widens those, "
            "so the verdict judges each row without its own scatter."
        )
        yield table.iloc[(-table.max(axis=1)).to_numpy().argsort(kind="stable")[:_LISTED]]

    def sensitivity(self) -> Iterator[Line]:
        table = self.fit.prior_sensitivity()
        yield (
            "The cells that change most when the prior is raised to a power, beside their change when the "
            "likelihood is. Over 0.05 is sensitive, as a cell near zero often is."
        )
        yield table.nlargest(_LISTED, "prior")

    def lines(self) -> Iterator[Line]:
        """Yield what the terminal shows. A part that this fit cannot have is replaced by the reason."""
        yield str(self.fit.verdict)
        for part in (self.explained, self.influence, self.sensitivity):
            try:
                yield from part()
            except InputError as error:
                yield f"Left out: {error}"

    def as_json(self) -> dict[str, object]:
        """Return the object that ``--json`` prints, with the reason for each member that is left out."""
        fit = self.fit
        makers: dict[str, Callable[[], object]] = {
            "r_squared": lambda: fit.r_squared().to_dict(),
            "residuals": lambda: _by_row(fit.residuals()),
            "influence": lambda: _by_row(fit.influence().set_axis(record_of(fit).layout.row_names, axis=1)),
            "prior_sensitivity": lambda: json_rows(fit.prior_sensitivity()),
        }
        members = judgement(fit.notes, fit.verdict)
        left_out = {}
        for name, make in makers.items():
            try:
                members[name] = make()
            except InputError as error:
                left_out[name] = str(error)
        return members | {"left_out": left_out}
