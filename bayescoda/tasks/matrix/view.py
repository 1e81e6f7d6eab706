"""How a ready matrix is shown."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayescoda.display.paper.estimates import Estimates, cells_of
from bayescoda.display.paper.methods import cite, software
from bayescoda.display.views import Item, Line, Opening, Section, View
from bayescoda.simplex.naming import Naming
from bayescoda.tasks.matrix.result import UNTESTED, ReadyMatrix, heading, matrix_of

_MOST_FINDINGS = 6


class MatrixView(View[ReadyMatrix]):
    """The view of a result of ``from_matrix``."""

    @property
    def heading(self) -> str:
        return heading(matrix_of(self.result))

    @property
    def naming(self) -> Naming:
        return Naming.of_layout(matrix_of(self.result).layout)

    @property
    def _labelled_coef(self) -> pd.DataFrame:
        return pd.DataFrame(self.result.coef.to_numpy(), self.naming.rows, self.naming.columns)

    def lines(self) -> Iterator[Line]:
        yield repr(self.result)

    def as_json(self) -> dict[str, object]:
        return {
            "coef": self.result.coef.to_dict("index"),
            "yields": self.result.yields.to_dict(),
            **self._judgement(),
        }

    def opening(self) -> Opening:
        rows = self._labelled_coef.head(_MOST_FINDINGS).iterrows()
        return Opening(
            verdict=self.result.verdict,
            headline=UNTESTED,
            checks=[],
            findings=[f"{name} gives most to {row.idxmax()}: {row.max():.1%}." for name, row in rows],
            limits=list(self.result.notes),
            limits_title="Assumptions",
        )

    def sections(self) -> list[Section]:
        return [Section("matrix", "The matrix", self._matrix_section)]

    def _matrix_section(self) -> Iterator[Item]:
        yield "A column for each source or class, with its shares of y."
        yield self._labelled_coef.T
        if not np.allclose(self.result.yields, 1):
            yield self.result.yields.to_frame().set_axis(self.naming.rows)

    def estimates(self) -> Estimates:
        return Estimates(
            caption="The shares of y that each source or class gives",
            cells=cells_of(*self.naming.axes, self.result.coef.to_numpy()),
            notes=[f"{self.heading}.", "It was given, not estimated, so it has no intervals."],
        )

    def _method_sentences(self) -> Iterator[str]:
        matrix = matrix_of(self.result)
        sources, parts = matrix.b.shape
        yield (
            f"We used the model E[y | x] = xB {cite('tsagris2025')} with a given matrix B, of {sources} "
            f"sources or classes by {parts} parts, and closed each of its rows."
        )
        if matrix.sizes is None:
            yield "B was taken as exact."
        else:
            yield f"Each row was taken as a sample, of {matrix.sizes.sum():,.0f} counts in all."
        if matrix.yields_from == "given":
            yield "In a mixture, each source had a given yield."
        elif matrix.yields_from == "sums":
            yield "In a mixture, each row's sum was taken as its source's yield."

    def _software(self) -> str:
        return software(matrix_of(self.result).versions)
