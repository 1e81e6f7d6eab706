"""The report of a ready matrix."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescoda.display.verdict import Verdict
from bayescoda.ready_matrix.result import ReadyMatrix, heading, matrix_of

_MOST_FINDINGS = 6


@dataclass(frozen=True)
class MatrixSections:
    ready: ReadyMatrix

    @property
    def heading(self) -> str:
        return heading(matrix_of(self.ready))

    def verdict(self) -> Verdict:
        rows = self.ready.coef.head(_MOST_FINDINGS).iterrows()
        findings = [f"{name} gives most to {row.idxmax()}: {row.max():.0%}." for name, row in rows]
        headline = "This matrix was given, not fitted, so nothing here has tested it."
        return Verdict("caution", headline, [], findings, list(self.ready.notes) or ["None."], "Assumptions")

    def matrix(self) -> Iterator[Any]:
        yield "A column for each source or class, with its shares of y."
        yield self.ready.coef.T.rename_axis(index=None, columns=None)
        if not np.allclose(self.ready.yields, 1):
            yield self.ready.yields.to_frame().rename_axis(None)

    def contents(self) -> dict[str, tuple[str, Callable[[], Iterator[Any]]]]:
        return {"matrix": ("The matrix", self.matrix)}
