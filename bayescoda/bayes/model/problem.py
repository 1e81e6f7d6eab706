"""A posterior to be sampled: the data, the prior and the likelihood, with no PyMC in sight."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayescoda.bayes.model.coordinates import Simplices
from bayescoda.bayes.model.likelihoods import LIKELIHOODS, Likelihood
from bayescoda.bayes.model.likelihoods.base import Draws
from bayescoda.data.design import Design
from bayescoda.point.constraints import Constraints
from bayescoda.point.estimate import PointEstimate
from bayescoda.simplex.arrays import Array, close, draw_dirichlet


@dataclass(frozen=True, eq=False)
class Problem:
    reference: PointEstimate
    family: str  # a key of LIKELIHOODS
    prior: Array  # zero in the impossible cells
    log_limit: Array | None = None

    @property
    def design(self) -> Design:
        return self.reference.design

    @property
    def constraints(self) -> Constraints:
        return self.reference.constraints

    @property
    def likelihood(self) -> Likelihood:
        return LIKELIHOODS[self.family]

    @property
    def estimates_mixture(self) -> bool:
        return self.constraints.totals is None

    @property
    def structure(self) -> str:
        """All that the model's graph depends on. The rest is data."""
        return f"{self.family}-{'estimated' if self.estimates_mixture else 'fixed'}"

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        weights = {"a": ("predictor",)} if self.estimates_mixture else {}
        return {"B": ("x_part", "y_part"), **weights, **self.likelihood.dims}

    @property
    def coords(self) -> dict[str, list[str]]:
        layout = self.design.layout
        every = {
            "x_part": layout.row_names,
            "y_part": list(layout.response.parts),
            "other_y_part": list(layout.response.parts),
            "predictor": [block.name for block in layout.predictors],
        }
        return {dim: every[dim] for dims in self.dims.values() for dim in dims}

    @cached_property
    def simplices(self) -> dict[str, Simplices]:
        """B and a, started at SCLS. That has exact zeros, so each cell moves in by its standard error."""
        constraints, moments, centre = self.constraints, self.design.moments, self.reference.transition
        parts, blocks = centre.shape[1], len(constraints.first_rows)
        weights = constraints.mixture(centre)
        if self.estimates_mixture:
            weights = close(weights + 0.05)
        noise = max(self.reference.loss / (moments.weight * (parts - 1)), 1e-12)
        if moments.n_rows <= len(centre):
            noise = max(noise, 1e-3)
        # One predictor at a time, since together they are singular; the prior bounds what is left.
        information = moments.xx * (constraints.block_of_row[:, None] == constraints.block_of_row) / noise
        information *= np.outer(*2 * [weights[constraints.block_of_row]])
        ridge = parts**2 + 1e-10 * information.max()
        error = np.sqrt(np.diag(np.linalg.inv(information + ridge * np.eye(len(centre)))))
        error = np.where(np.diag(moments.xx) > 0, error, 1 / parts)[:, None]
        start = close((constraints.coefficients(centre) + error / 2) * constraints.free)
        found = {"B": Simplices(self.prior, start, error)}
        if self.estimates_mixture:
            found["a"] = Simplices(np.ones(blocks), weights, error.mean(keepdims=True)[0])
        return found

    @cached_property
    def data(self) -> dict[str, Array]:
        """Every array that the graph reads, by name."""
        arrays = self.likelihood.data(self.design, self.reference.transition, self.log_limit)
        for name, simplices in self.simplices.items():
            arrays |= simplices.data(name)
        if self.constraints.totals is None:
            arrays["block_of_row"] = self.constraints.block_of_row
        else:
            arrays["row_weights"] = self.constraints.totals
        return {
            name: np.array(values, dtype=np.int64 if values.dtype.kind == "i" else float, order="C")
            for name, values in sorted(arrays.items())
        }

    @cached_property
    def _noise_start(self) -> list[Array]:
        return self.likelihood.start(self.design, self.reference.transition)

    def first_point(self, seed: int) -> list[Array]:
        """Where a chain starts: an unconstrained vector for each free variable, in the model's order."""
        rng = np.random.default_rng(seed)
        noise = [values + rng.uniform(-0.5, 0.5, len(values)) for values in self._noise_start]
        return [simplices.scatter(rng) for simplices in self.simplices.values()] + noise

    @cached_property
    def sizes(self) -> list[int]:
        return [len(values) for values in self.first_point(0)]

    def constrain(self, points: Array) -> dict[str, Array]:
        """Named parameters from unconstrained points, which may have leading axes."""
        pieces = np.split(points, np.cumsum(self.sizes)[:-1], axis=-1)
        named = {name: simplices.constrain(pieces.pop(0)) for name, simplices in self.simplices.items()}
        return named | self.likelihood.constrain(pieces)

    def transitions(self, draws: Draws) -> Array:
        """C, the stacked a_m B^m."""
        if not self.design.layout.several:
            return draws["B"]
        totals = self.constraints.totals
        return (
            draws["B"]
            * (draws["a"][..., self.constraints.block_of_row] if totals is None else totals)[..., None]
        )

    def draw_prior(self, rng: np.random.Generator, count: int) -> dict[str, Array]:
        draws = {"B": draw_dirichlet(rng, np.broadcast_to(self.prior, (count, *self.prior.shape)))}
        if self.estimates_mixture:
            draws["a"] = rng.dirichlet(np.ones(len(self.constraints.first_rows)), count)
        return draws | self.likelihood.draw_prior(rng, count, self.prior.shape[1])
