"""An earlier fit as a prior: what is carried over, and how its labels are matched to the new rows'."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.part_matching import pairs
from bayescoda.data.layout import Layout
from bayescoda.model.prior.evidence import Evidence
from bayescoda.model.prior.hyperparameters import LogNormal
from bayescoda.simplex.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class EarlierFit:
    """The prior of B that a fit leaves: its own Dirichlets, times the evidence of its rows."""

    layout: Layout
    concentrations: Array  # zero in the impossible cells
    evidence: Evidence
    noise: Mapping[str, LogNormal] = field(default_factory=dict)  # for a likelihood that has this parameter

    def __repr__(self) -> str:
        noise = "".join(f", with {name} ~ {prior}" for name, prior in self.noise.items())
        return f"<an earlier fit that counts as {self.evidence.n_rows:,.6g} rows{noise}>"

    def matched(self, layout: Layout, free: Array) -> tuple[Array, Evidence]:
        """Return the concentrations and the evidence for a B with these labels and these possible cells."""
        if layout.power != self.layout.power:
            raise InputError(
                f"prior: the earlier fit has power={self.layout.power:g} and this one {layout.power:g}, "
                "so their B are not the same thing. Give the same power."
            )
        columns = _places(self.layout.response.parts, layout.response.parts, "parts of y")
        places = np.arange(self.concentrations.size).reshape(self.layout.shape)
        places = places[np.ix_(self._rows_for(layout), columns)]
        concentrations = self.concentrations.ravel()[places]
        if (opened := free & (concentrations == 0)).any():
            row, column = np.argwhere(opened)[0]
            raise InputError(
                f"prior: the earlier fit took {quote(layout.row_names[row])} to "
                f"{quote(layout.response.parts[column])} for impossible, and so says nothing of it. Give the "
                "same impossible=."
            )
        return concentrations * free, self.evidence.reordered(places)

    def _rows_for(self, layout: Layout) -> list[int]:
        """Return the earlier row of B for each new one."""
        before = self.layout.predictors
        order = [0]
        if layout.several or self.layout.several:
            order = _places(
                [each.name for each in before], [each.name for each in layout.predictors], "predictors"
            )
        rows = []
        for m, block in zip(order, layout.predictors, strict=True):
            own = np.flatnonzero(self.layout.block_of_row == m)
            rows += own[_places(before[m].parts, block.parts, "parts of x")].tolist()
        return rows


def _places(before: Sequence[str], now: Sequence[str], what: str) -> list[int]:
    """Return the place among the earlier names of each new one. Refuse any name without a partner."""
    place_of = {k: j for j, k in pairs(before, now)}
    if set(before) == set(now):
        place_of = {k: before.index(name) for k, name in enumerate(now)}
    alone = {
        "only the earlier fit has": [name for j, name in enumerate(before) if j not in place_of.values()],
        "only this one has": [name for k, name in enumerate(now) if k not in place_of],
    }
    if causes := [f"{whose} {listing(names)}" for whose, names in alone.items() if names]:
        raise InputError(
            f"prior: an earlier fit needs the same {what}, but {', and '.join(causes)}. Rename or pool them "
            "alike in both fits, or give a table of concentrations."
        )
    return [place_of[k] for k in range(len(now))]
