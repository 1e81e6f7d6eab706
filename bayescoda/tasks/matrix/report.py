"""The report of a ready matrix."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.display.verdict import Opening
from bayescoda.simplex.naming import Naming
from bayescoda.tasks.matrix.result import UNTESTED, ReadyMatrix, heading, matrix_of

_MOST_FINDINGS = 6


@dataclass(frozen=True)
class MatrixSections:
    ready: ReadyMatrix

    @property
    def heading(self) -> str:
        return heading(matrix_of(self.ready))

    @property
    def naming(self) -> Naming:
        return Naming.of_layout(matrix_of(self.ready).layout)

    @property
    def _coef(self) -> pd.DataFrame:
        return pd.DataFrame(self.ready.coef.to_numpy(), self.naming.rows, self.naming.columns)

    def opening(self) -> Opening:
        rows = self._coef.head(_MOST_FINDINGS).iterrows()
        findings = [f"{name} gives most to {row.idxmax()}: {row.max():.1%}." for name, row in rows]
        return Opening(self.ready.verdict, UNTESTED, [], findings, [*self.ready.notes], "Assumptions")

    def matrix(self) -> Iterator[Any]:
        yield "A column for each source or class, with its shares of y."
        yield self._coef.T
        if not np.allclose(self.ready.yields, 1):
            yield self.ready.yields.to_frame().set_axis(self.naming.rows)

    def contents(self) -> dict[str, tuple[str, Callable[[], Iterator[Any]]]]:
        return {"matrix": ("The matrix", self.matrix)}
