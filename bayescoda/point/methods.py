"""The table of point estimators. A new one is a module and a row here."""

from collections.abc import Callable
from dataclasses import dataclass

from bayescoda.data.design import Design
from bayescoda.point import absolute, divergence, least_squares
from bayescoda.point.constraints import Constraints
from bayescoda.point.identify import null_space
from bayescoda.point.quadratic import Programme
from bayescoda.simplex.arrays import Array


@dataclass(frozen=True)
class Method:
    title: str
    loss_name: str
    solve: Callable[[Design, Constraints], tuple[Array, bool]]
    loss: Callable[[Design, Array], float]
    needs_rows: bool = True
    derivatives: Callable[[Array, Array], tuple[Array, Array]] | None = (
        None  # of each cell's loss in its mean
    )

    def estimate(self, design: Design, constraints: Constraints) -> tuple[Array, bool]:
        """A minimiser, and whether the solver converged. Ties go to the one nearest the barycentre."""
        transition, converged = self.solve(design, constraints)
        if self.needs_rows:
            gram = design.moments.xx if design.held is None else design.rows.x.T @ design.rows.x
            if null_space(gram).size:
                nearest = Programme(gram, constraints).solve(gram @ transition)
                if self.loss(design, nearest) <= self.loss(design, transition) + 1e-9 * design.moments.weight:
                    return nearest, converged
        return transition, converged


METHODS = {
    "scls": Method(
        "SCLS", "squared loss", least_squares.solve, least_squares.loss, False, least_squares.derivatives
    ),
    "tflr": Method(
        "TFLR", "Kullback-Leibler loss", divergence.solve, divergence.loss, True, divergence.derivatives
    ),
    "median": Method("Median regression", "absolute loss", absolute.solve, absolute.loss),
}
