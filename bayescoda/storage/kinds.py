"""The table of the kinds of result, which saving, the report and the shell all read.

A new kind is a class that meets ``Result``, with ``pack`` and ``unpack`` beside it; a ``View`` of it; and
a row of ``KINDS``. A row holds only names, so that no program waits for a kind that it does not use.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Protocol, cast

from bayescoda.core.notes import Note, Verdict

if TYPE_CHECKING:
    from bayescoda.bayes.result import BayesFit
    from bayescoda.storage.records import Arrays, Facts


class Result(Protocol):
    """What every fit and the result of every job has."""

    @property
    def notes(self) -> tuple[Note, ...]: ...

    @property
    def verdict(self) -> Verdict: ...


@dataclass(frozen=True, eq=False)
class Packed:
    """The result of a job as it is saved: its own facts and arrays, and any fits that it holds."""

    facts: "Facts"
    arrays: "Arrays"
    fit: "BayesFit | None" = None
    backward: "BayesFit | None" = None  # of x on y


class Packer(Protocol):
    """What the module of a job's result defines."""

    def pack(self, result: Result) -> Packed:
        """Return all that is saved of the result."""

    def unpack(self, packed: Packed) -> Result:
        """Rebuild the result from facts that are in the present format."""


@dataclass(frozen=True)
class ResultKind:
    """One kind of result.

    Attributes
    ----------
    group : str
        The netCDF group that holds it.
    result, view : str
        Its class, and the ``View`` that shows it, as ``module:name``.
    """

    group: str
    result: str
    view: str

    @property
    def packer(self) -> Packer:
        """The module of its class. A fit has no packer, since storage writes every fit itself."""
        return cast(Packer, import_module(self.result.partition(":")[0]))


FIT = ResultKind("bayescoda", "bayescoda.point.result:Fit", "bayescoda.display.fit_view:FitView")
KINDS = (
    ResultKind(
        "transfers",
        "bayescoda.tasks.transfers.result:Transfers",
        "bayescoda.tasks.transfers.view:TransfersView",
    ),
    ResultKind(
        "projection",
        "bayescoda.tasks.election.result:Projection",
        "bayescoda.tasks.election.view:ProjectionView",
    ),
    ResultKind(
        "forecast", "bayescoda.tasks.forecast.result:Forecast", "bayescoda.tasks.forecast.view:ForecastView"
    ),
    ResultKind(
        "matrix", "bayescoda.tasks.matrix.result:ReadyMatrix", "bayescoda.tasks.matrix.view:MatrixView"
    ),
    FIT,  # last, since a job's file may hold a fit too
)


def kind_of(result: object) -> ResultKind:
    """Return a result's kind, without importing any. What is none counts as a fit, and is refused as one."""
    classes = {f"{each.__module__}:{each.__name__}" for each in type(result).__mro__}
    return next((kind for kind in KINDS if kind.result in classes), FIT)
