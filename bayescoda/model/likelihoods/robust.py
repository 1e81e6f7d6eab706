"""A quasi-likelihood that assumes only E[y | x] = x B.

    Q(B) = sum_i v_i sum_k y_ik log(mu_ik)

is TFLR's loss, with a row weight v that grows with a row's total and levels off. It is a log-likelihood
once it is multiplied by how many counts a row is worth. That worth differs by direction in B, so with
d = B - TFLR and g the gradient of Q there,

    log-likelihood = w g'd + w(d) (Q(B) - Q(TFLR) - g'd).

Here w(d) gives each direction the curvature of the sandwich variance: the vertical adjustment of
Chandler and Bate (2007). The first term is zero unless TFLR lies on the boundary. ``sandwich`` estimates
the worths, and ``residuals`` draws new observations.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from scipy.special import rel_entr, xlogy

from bayescoda.data.design import Design
from bayescoda.model import residuals
from bayescoda.model.likelihoods.base import POINT, Draws, Likelihood, refuse_perfect_fit, sum_over_rows
from bayescoda.model.sandwich import is_categorical, size_weights
from bayescoda.point.yields.mean import AtPoint
from bayescoda.simplex.arrays import Array, close


@dataclass(frozen=True, eq=False)
class Robust(Likelihood):
    tuning: Mapping[str, Array] = field(default_factory=dict)

    name = "robust"
    title = "robust"
    dims: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    has_density = False
    kernel = ("quasi", "x", "weighted_y")

    def tuned(self, tuning: Mapping[str, Array]) -> "Robust":
        return Robust(tuning)

    def uses_totals(self, design: Design) -> bool:
        return design.at_hand.rows.counted

    def log_likelihood(self, transition: Any, data: Mapping[str, Any]) -> Any:
        from bayescoda.model.kernels.op import log_likelihood

        quasi = sum_over_rows(self.kernel, transition, 1.0, data)
        arrays = (data[name] for name in ("anchor", "slope", "axes", "worths", "worth_and_peak"))
        return log_likelihood("adjusted", data.get(POINT, transition), quasi, *arrays)

    def log_likelihood_of_means(self, means: Any, data: Mapping[str, Any]) -> Any:
        """Where B varies, all directions share one worth."""
        from bayescoda.model.kernels.op import log_likelihood

        if POINT in data:
            return self.log_likelihood(means, data)
        return data["worth"] * log_likelihood("quasi", means, 0.0, data["x"], data["weighted_y"])

    def check(self, design: Design, centre: Array) -> None:
        if not is_categorical(design):
            refuse_perfect_fit(design, centre)

    def _sizes(self, totals: Array) -> Array:
        return size_weights(totals, float(self.tuning["correlation"]))

    def _weighted_y(self, design: Design) -> Array:
        return design.target * (design.rows.row_weights * self._sizes(design.rows.totals))[:, None]

    def _worth_and(self, peak: Any) -> Array:
        return np.array([self.tuning["worth"], peak])

    def data(self, design: Design, centre: Array) -> dict[str, Array]:
        rows, weighted_y = design.rows, self._weighted_y(design)
        mean = rows.x @ self.tuning["anchor"] + 1e-150
        correction = self.tuning.get("correction_slope")  # a stand-in's is centred on the anchor
        missed = 0 if correction is None else correction[:-1].reshape(centre.shape)
        return {name: self.tuning[name] for name in ("anchor", "axes", "worths")} | {
            "x": rows.x.T,
            "weighted_y": weighted_y.T,
            "slope": rows.x.T @ (weighted_y / mean) + missed,
            "worth_and_peak": self._worth_and(np.vdot(weighted_y, np.log(mean))),
            "constant": np.array(0.0),
        }

    def data_for_means(self, design: Design, centre: Array) -> dict[str, Array]:
        weighted_y, worth = self._weighted_y(design), self.tuning["worth"]
        constant = np.array(-worth * xlogy(weighted_y, design.target).sum())
        return {"x": np.empty((0, 0)), "weighted_y": weighted_y.T, "worth": worth, "constant": constant}

    def data_with_yields(self, design: Design, linear: Design, centre: Array) -> dict[str, Array]:
        arrays = self.data_for_means(design, centre)
        if "anchor" not in self.tuning:  # B varies, and with no axes the graph gives all directions one worth
            nothing = np.zeros((len(centre), centre.shape[1] + 1))
            arrays |= {"anchor": nothing, "slope": nothing, "axes": np.empty((0, nothing.size))}
            return arrays | {"worths": np.empty(0), "worth_and_peak": self._worth_and(0.0)}
        anchor, correction = self.tuning["anchor"], self.tuning.get("correction_slope")
        point, weighted_y = AtPoint(design, anchor), arrays["weighted_y"]
        missed = 0 if correction is None else correction[:-1].reshape(anchor.shape)
        arrays |= {name: self.tuning[name] for name in ("anchor", "axes", "worths")}
        return arrays | {
            "slope": point.gradient(weighted_y / (point.means + 1e-150)) + missed,
            "worth_and_peak": self._worth_and(np.vdot(weighted_y, np.log(point.means + 1e-150))),
            "constant": np.array(0.0),
        }

    def start(self, design: Design, centre: Array) -> list[Array]:
        return []

    def constrain(self, values: list[Array]) -> dict[str, Array]:
        return {}

    def draw_prior(self, rng: np.random.Generator, count: int, parts: int) -> dict[str, Array]:
        return {}

    def pointwise(self, design: Design, mean: Array, draws: Draws) -> Array:
        """Each row's share of the loss. It is no density, but it says how much the row pulls on B."""
        worth = self.tuning["worths"].mean() if len(self.tuning["worths"]) else self.tuning["worth"]
        return -worth * self._sizes(design.rows.totals) * rel_entr(design.target, mean + 1e-300).sum(axis=-1)

    def simulate(self, rng: np.random.Generator, mean: Array, draws: Draws, totals: Array) -> Array:
        if "seen_y" not in self.tuning:  # a label's distribution is its mean
            return close(rng.multinomial(totals.astype(np.int64), mean))
        return residuals.transplant(rng, self.tuning, mean, self._sizes(totals))

    def variance(self, mean: Array, draws: Draws, totals: Array) -> Array:
        return mean * (1 - mean) / (self.tuning["worth"] * self._sizes(totals)[:, None])
