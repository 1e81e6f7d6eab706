"""The table of point estimators, which every other part of the package reads.

An estimator is a module in this folder and a row of ``METHODS``. A row names its module and imports it on
first use, so the shell can list the estimators without loading them.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Literal, Protocol, cast

if TYPE_CHECKING:
    from collections.abc import Callable

    from bayescoda.data.design import Design
    from bayescoda.point.constraints import Constraints
    from bayescoda.point.result import PointFit
    from bayescoda.simplex.arrays import Array

_SAME_LOSS = 1e-9  # for each unit of weight, losses this close differ only by rounding


class Solver(Protocol):
    """What an estimator's module defines, besides its public function. C is (predictor, response parts)."""

    def solve(self, design: "Design", constraints: "Constraints") -> "tuple[Array, bool]":
        """Return a C that minimises the loss, and whether the solver converged."""

    def loss(self, design: "Design", transition: "Array") -> float:
        """Return the loss of C, summed over the rows with their weights."""

    def derivatives(self, y: "Array", mean: "Array") -> "tuple[Array, Array]":
        """Return the first and second derivative of each cell's loss in its mean. Only if ``smooth``."""

    def minimise(
        self, x: "Array", y: "Array", weights: "Array | None", constraints: "Constraints", known: "Array"
    ) -> "tuple[Array, bool]":
        """Do as ``solve`` for the mean ``known + x @ C``, which a null hypothesis has. Only if ``smooth``."""


@dataclass(frozen=True, kw_only=True)
class Method:
    """All that the package needs to know about one point estimator.

    Attributes
    ----------
    module : str
        The module in ``bayescoda.point`` that is its ``Solver``.
    function_name : str
        Its public function, which that module defines and ``bayescoda`` exports.
    title, loss_name : str
        What headings, legends and messages call it and its loss.
    description : str
        A sentence for a report, on how B was estimated.
    article : str, optional
        The key in ``display.paper.references`` of the article that introduced it.
    relative_cost : float
        About how many fits of SCLS one fit costs. A report leaves out a bootstrap that would be slow.
    reads : {"cross_products", "chunks", "rows"}
        What the solver needs of the data. Cross-products, which suffice for a quadratic loss, take one pass
        over a large file or a Dask frame. Chunks are read once an iteration. Rows must all be in memory.
    smooth : bool
        Whether the loss is a sum over cells, each convex and twice differentiable in its mean. Estimated
        yields, rows that lack parts of y and the tests of hypotheses need that. All take known yields.
    tolerance : float
        The solver's error in the loss, for each row. The tests count closer statistics as ties.
    """

    module: str
    function_name: str
    title: str
    loss_name: str
    description: str
    article: str | None = None
    relative_cost: float
    reads: Literal["cross_products", "chunks", "rows"] = "rows"
    smooth: bool = False
    tolerance: float = 2e-8

    @property
    def solver(self) -> Solver:
        return cast(Solver, import_module(f"bayescoda.point.{self.module}"))

    @property
    def function(self) -> "Callable[..., PointFit]":
        return getattr(self.solver, self.function_name)

    @property
    def is_quadratic(self) -> bool:
        return self.reads == "cross_products"

    def loss(self, design: "Design", transition: "Array") -> float:
        from bayescoda.point.partial import solving

        if design.is_partial:
            return solving.loss(self, design, transition)
        return self.solver.loss(design, transition)

    def cell_weights(self, mean: "Array") -> "Array":
        """Return w such that a cell's loss is about w (y - mean)^2 near its mean. Only if ``smooth``."""
        return self.solver.derivatives(mean, mean)[1] / 2

    def estimate(
        self, design: "Design", constraints: "Constraints", near: "Array | None" = None
    ) -> "tuple[Array, bool]":
        """Return the minimiser that is nearest the barycentre, and whether the solver converged.

        Where rows lack parts of y, it is a local one, and the search starts from any C that is ``near``.
        """
        from bayescoda.point.partial import solving
        from bayescoda.point.quadratic import nearest_with_same_mean

        if design.is_partial:
            return solving.minimise(self, design, constraints, near)
        transition, converged = self.solver.solve(design, constraints)
        if self.is_quadratic:  # the quadratic programme breaks ties in that way itself
            return transition, converged
        nearest = nearest_with_same_mean(transition, design, constraints)
        if nearest is None:
            return transition, converged
        allowed = self.loss(design, transition) + _SAME_LOSS * design.moments.weight
        return (nearest if self.loss(design, nearest) <= allowed else transition), converged


#: A key is the value of ``method=`` and ``--method``, and is written in saved fits.
METHODS = {
    "scls": Method(
        module="least_squares",
        function_name="scls",
        title="SCLS",
        loss_name="squared loss",
        description="B minimises the squared error, by simplicial constrained least squares.",
        relative_cost=1,
        reads="cross_products",
        smooth=True,
        tolerance=1e-12,
    ),
    "tflr": Method(
        module="divergence",
        function_name="tflr",
        title="TFLR",
        loss_name="Kullback-Leibler loss",
        description="B minimises the Kullback-Leibler divergence, by transformation-free linear regression.",
        article="fiksel2022",
        relative_cost=20,
        reads="chunks",
        smooth=True,
    ),
    "median": Method(
        module="absolute",
        function_name="median_regression",
        title="Median regression",
        loss_name="absolute loss",
        description="B minimises the sum of the absolute residuals, which resists outlying rows.",
        relative_cost=500,
    ),
    "spatial_median": Method(
        module="spatial_median",
        function_name="spatial_median_regression",
        title="Spatial median regression",
        loss_name="sum of distances",
        description="B minimises the sum of the rows' Euclidean distances, which resists outlying rows.",
        relative_cost=20,
    ),
}

#: The estimators that can estimate yields and test hypotheses.
SMOOTH_METHODS = [name for name, method in METHODS.items() if method.smooth]
