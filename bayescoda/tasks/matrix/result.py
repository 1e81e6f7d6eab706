"""``from_matrix``, and the ready matrix that it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.answers.inverting import asking
from bayescoda.core.aliases import ByPart, ColumnLike, Missing, PredictorsLike, Seed, SideLike, TableLike
from bayescoda.core.arguments import resolve_seed, switch
from bayescoda.core.errors import InputError
from bayescoda.core.names import matches
from bayescoda.core.notes import Note
from bayescoda.core.publishing import Publishable
from bayescoda.data.build import build_cases
from bayescoda.data.inputs import Inputs
from bayescoda.data.layout import Block, Layout
from bayescoda.data.pipeline import Fitted
from bayescoda.files.reading import Reading
from bayescoda.simplex.arrays import weigh
from bayescoda.storage.kinds import Packed
from bayescoda.storage.records import notes_facts, notes_from, present
from bayescoda.tasks.matrix.instrument import ReadyInstrument
from bayescoda.tasks.matrix.record import EQUAL_YIELDS, Matrix, read_matrix


def _column_of_labels(y: object, has_table: bool, parts: tuple[str, ...]) -> str | None:
    """Return y's name if it is one column of labels, or None if it is rows of amounts.

    Numbers that do not all name parts are one row of amounts, if there is one for each part.
    """
    if has_table:
        name = y[0] if isinstance(y, list | tuple) and len(y) == 1 else y
        return name if isinstance(name, str) and not set(name) & set("*?,") else None
    if y is None or isinstance(y, Mapping) or len(getattr(y, "shape", ())) > 1:
        return None
    cells = np.atleast_1d(np.asarray(y, dtype=object))
    if cells.ndim > 1 or any(np.ndim(cell) for cell in cells):
        return None
    if not all(isinstance(cell, Real) for cell in cells) or all(matches(cell, parts) for cell in cells):
        return "y"
    return None if len(cells) == len(parts) or isinstance(y, pd.Series) else "y"


UNTESTED = Note("untested_matrix", "This matrix was given, not fitted, so nothing here has tested it.")


@dataclass(frozen=True, eq=False, repr=False)
class ReadyMatrix(Publishable):
    """A signature or a confusion matrix, from ``from_matrix``."""

    _record: Matrix

    @property
    def coef(self) -> pd.DataFrame:
        """B: the matrix with each row closed."""
        return self._record.layout.frame(self._record.b)

    @property
    def yields(self) -> pd.Series:
        """How much of y a unit of each source gives, with a geometric mean of 1."""
        logs = self._record.log_yields
        return pd.Series(1.0 if logs is None else np.exp(logs), self._record.layout.row_index, name="yield")

    @property
    def notes(self) -> tuple[Note, ...]:
        """How the matrix was read."""
        return (*self._record.notes, UNTESTED)

    def predict(
        self,
        *,
        x: PredictorsLike | None = None,
        data: TableLike | None = None,
        missing: Missing = "raise",
        checks: bool | None = None,
    ) -> pd.DataFrame:
        """The expected y for each row of x, whose parts are matched by name."""
        layout = self._record.layout
        inputs = Inputs(x=x, data=data, missing=missing, checks=checks)
        cases = build_cases(inputs, Fitted(layout, None, Reading()))
        shares = weigh(cases.x, np.log(self.yields.to_numpy()), layout.block_of_row)
        return pd.DataFrame(shares @ self._record.b, cases.index, layout.column_index)

    def invert(
        self,
        *,
        y: SideLike | None = None,
        data: TableLike | None = None,
        missing: Missing = "raise",
        checks: bool | None = None,
        prior: ByPart | None = None,
        batch: bool = False,
        weights: ColumnLike | None = None,
        population: bool = False,
        mixture: bool = False,
        unknown: bool = False,
        ci_prob: float = 0.95,
        draws: bool = False,
        random_seed: Seed = None,
    ) -> Any:
        """What was x? The arguments and the answer are those of ``BayesFit.invert``.

        Rows of numbers are mixed samples. Labels give each one's class probabilities. With ``batch``, labels
        or their counts give the classes' prevalence.
        """
        inputs = Inputs(y=y, data=data, missing=missing, checks=checks, weights=weights)
        matrix = self._record
        column = _column_of_labels(y, data is not None, matrix.layout.response.parts)
        instrument = ReadyInstrument(matrix, column, switch("batch", batch))
        of_mixtures = not batch and (mixture or not instrument.has_classes)
        if matrix.yields_from == "given" and not of_mixtures:
            raise InputError(
                "yields: apply to mixed samples, not to cases of one class each. Leave them out of "
                "from_matrix."
            )
        if of_mixtures and matrix.may_be_amounts:
            EQUAL_YIELDS.warn()
        asked = asking.Question(
            prior=prior,
            batch=batch,
            population=population,
            mixture=mixture,
            unknown=unknown,
            draws=draws,
            ci_prob=ci_prob,
        )
        found = asking.invert(instrument, inputs, asked, np.random.default_rng(resolve_seed(random_seed)))
        found.attrs["notes"] += matrix.notes
        return found

    def _printed(self) -> list[str | pd.DataFrame]:
        return [heading(self._record), self.coef.round(4), *self.notes]


def heading(matrix: Matrix) -> str:
    """Return one line that gives the matrix's size."""
    return f"A ready matrix from {len(matrix.b)} sources or classes to {matrix.b.shape[1]} parts"


def matrix_of(ready: ReadyMatrix) -> Matrix:
    """Return the record behind a ready matrix, for its view."""
    return ready._record  # noqa: SLF001


def from_matrix(
    b: TableLike | Sequence[Sequence[float]] | np.ndarray,
    *,
    sizes: ByPart | None = None,
    yields: ByPart | None = None,
) -> ReadyMatrix:
    """Make a published signature or confusion matrix into something to ``invert`` and ``predict``.

    Parameters
    ----------
    b : DataFrame, array or path
        A row for each source or true class, and a column for each marker or predicted class. It may hold
        shares, counts or amounts. Signatures are often published the other way round, so give ``b.T``.
    sizes : number, or a value for each row, optional
        How many cases, or reads, each row rests on. A confusion matrix of counts has its own. Otherwise the
        matrix is taken as exact.
    yields : a value for each row, optional
        How much of y a unit of each source gives; 1 makes them equal. By default, a signature of amounts has
        its rows' sums, and for one of shares the intervals allow for not knowing them.

    Examples
    --------
    >>> test = bc.from_matrix([[398, 2], [18, 102]])
    >>> found = test.invert(y=[2955, 45], batch=True, random_seed=1)
    >>> round(float(found["mean"]["x2"].item()), 2)
    0.01
    """
    return ReadyMatrix(read_matrix(b, sizes, yields))


def pack(result: ReadyMatrix) -> Packed:
    """Return all that is saved of a ready matrix."""
    matrix = matrix_of(result)
    facts = {
        "x": matrix.layout.row_names,
        "y": matrix.layout.response.parts,
        "yields_from": matrix.yields_from,
        "of_cases": bool(matrix.of_cases),
        "notes": notes_facts(matrix.notes),
        "may_be_amounts": matrix.may_be_amounts,
        "versions": matrix.versions,
    }
    return Packed(facts, present({"b": matrix.b, "sizes": matrix.sizes, "log_yields": matrix.log_yields}))


def unpack(packed: Packed) -> ReadyMatrix:
    """Rebuild the result that ``pack`` described."""
    facts = packed.facts
    arrays = packed.arrays
    matrix = Matrix(
        layout=Layout(Block("y", tuple(facts["y"])), (Block("x", tuple(facts["x"])),)),
        b=arrays["b"],
        sizes=arrays.get("sizes"),
        log_yields=arrays.get("log_yields"),
        yields_from=facts["yields_from"],
        of_cases=facts["of_cases"],
        notes=notes_from(facts["notes"]),
        may_be_amounts=facts["may_be_amounts"],
        versions=facts["versions"],
    )
    return ReadyMatrix(matrix)
