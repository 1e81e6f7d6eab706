"""A quasi-likelihood that assumes only E[y | x] = x B.

    Q(B) = sum_i v_i sum_k y_ik log(mu_ik)

is TFLR's loss, with a row weight v that grows with a row's total and levels off. It is a log-likelihood
once it is multiplied by an inverse dispersion w: the number of independent counts that a row is as good as.
That differs by direction in B, so with d = B - TFLR and g the gradient of Q there,

    log-likelihood = w g'd + w(d) (Q(B) - Q(TFLR) - g'd).

Here w(d) gives each direction the curvature of the sandwich variance: the vertical adjustment of
Chandler and Bate (2007). The first term is zero unless TFLR lies on the boundary. Where rows lack parts of y,
Q has no limit at some of the boundary and no useful gradient near it, so g is taken to be zero.

``sandwich`` estimates the tuning, whose keys saved fits store: the ``anchor`` is TFLR, ``worth`` is w, and
``worths`` are the inverse dispersions along the ``axes``. ``residuals`` draws new observations.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import rel_entr, xlogy

from bayescoda.data.design import Design
from bayescoda.mean.partial import mean_at
from bayescoda.model import residuals
from bayescoda.model.likelihoods.base import POINT, TINY, Draws, Likelihood, Tensors, refuse_perfect_fit
from bayescoda.model.sandwich import is_categorical, size_weights
from bayescoda.point.yields.mean import AtPoint
from bayescoda.simplex.arrays import Array, close

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

_ADJUSTMENT = ("anchor", "slope", "axes", "worths", "worth_and_peak")  # the data of the kernel ``adjusted``
_LEAST_MEAN = 1e-150  # keeps y / mu finite where the anchor gives a part nothing


@dataclass(frozen=True, eq=False)
class Robust(Likelihood):
    """The adjusted quasi-likelihood. It has no parameter, since its dispersion is estimated beforehand."""

    tuning: Mapping[str, Array] = field(default_factory=dict)

    name = "robust"
    title = "robust"
    has_density = False
    kernel = "quasi"
    kernel_data = ("x", "weighted_y")

    def tuned(self, tuning: Mapping[str, Array]) -> "Robust":
        return Robust(tuning)

    def uses_totals(self, design: Design) -> bool:
        return design.at_hand.rows.counted

    def log_likelihood(self, transition: "TensorVariable", data: Tensors) -> "TensorVariable":
        from bayescoda.model.kernels.op import density

        quasi = super().log_likelihood(transition, data)
        return density("adjusted", data.get(POINT, transition), quasi, *(data[name] for name in _ADJUSTMENT))

    def log_likelihood_of_means(self, means: "TensorVariable", data: Tensors) -> "TensorVariable":
        """Where B varies, all directions share one inverse dispersion."""
        if POINT in data:
            return self.log_likelihood(means, data)
        return data["worth"] * super().log_likelihood(means, data)

    def check(self, design: Design, centre: Array) -> None:
        if not is_categorical(design):
            refuse_perfect_fit(design, centre)

    def _sizes(self, totals: Array) -> Array:
        """Return v for rows with these totals, before any weights of the user's."""
        return size_weights(totals, float(self.tuning["correlation"]))

    def _weighted_y(self, design: Design) -> Array:
        weights = design.rows.row_weights * self._sizes(design.rows.totals)
        return design.target * weights[:, None]

    def _adjustment(self, slope: Array, peak: float) -> dict[str, Array]:
        """Return the arrays of the vertical adjustment, given the gradient and value of Q at the anchor."""
        correction = self.tuning.get("correction_slope")
        if correction is not None:  # a surrogate's quadratic is centred on the anchor
            slope = slope + correction[:-1].reshape(slope.shape)
        return {
            "anchor": self.tuning["anchor"],
            "slope": slope,
            "axes": self.tuning["axes"],
            "worths": self.tuning["worths"],
            "worth_and_peak": np.array([self.tuning["worth"], peak]),
            "constant": np.array(0.0),
        }

    def data(self, design: Design, centre: Array) -> dict[str, Array]:
        x = design.rows.x
        weighted_y = self._weighted_y(design)
        mean = x @ self.tuning["anchor"] + _LEAST_MEAN
        adjustment = self._adjustment(x.T @ (weighted_y / mean), np.vdot(weighted_y, np.log(mean)))
        return {"x": x.T, "weighted_y": weighted_y.T, **adjustment}

    def data_for_means(self, design: Design, centre: Array) -> dict[str, Array]:
        weighted_y = self._weighted_y(design)
        saturated = xlogy(weighted_y, design.target).sum()  # Q, if every mean were its own y
        arrays = {
            "x": np.empty((0, 0)),
            "weighted_y": weighted_y.T,
            "worth": self.tuning["worth"],
            "constant": np.array(-self.tuning["worth"] * saturated),
        }
        if not design.is_partial or "anchor" not in self.tuning:
            return arrays
        peak = float(np.vdot(weighted_y, np.log(self._mean_at_anchor(design) + _LEAST_MEAN)))
        return arrays | self._adjustment(np.zeros(self.tuning["anchor"].shape), peak)

    def _mean_at_anchor(self, design: Design) -> Array:
        """Return the rows' means at the anchor, (rows, parts). Any known yields must be built into x."""
        anchor = self.tuning["anchor"]
        parts = design.layout.shape[1]
        linear = design if anchor.shape[1] == parts else design.with_yields(anchor[:, parts])
        return mean_at(linear, anchor[:, :parts])

    def data_with_yields(self, design: Design, linear: Design, centre: Array) -> dict[str, Array]:
        arrays = self.data_for_means(design, centre)
        if "anchor" not in self.tuning:  # B varies. With no axes, the kernel returns w Q.
            zeros = np.zeros((len(centre), centre.shape[1] + 1))
            return arrays | {
                "anchor": zeros,
                "slope": zeros,
                "axes": np.empty((0, zeros.size)),
                "worths": np.empty(0),
                "worth_and_peak": np.array([self.tuning["worth"], 0.0]),
            }
        if design.is_partial:
            return arrays
        at_anchor = AtPoint(design, self.tuning["anchor"])
        weighted_y = arrays["weighted_y"]
        means = at_anchor.means + _LEAST_MEAN
        slope = at_anchor.gradient(weighted_y / means)
        return arrays | self._adjustment(slope, np.vdot(weighted_y, np.log(means)))

    def start(self, design: Design, centre: Array) -> list[Array]:
        return []

    def pointwise(self, design: Design, mean: Array, draws: Draws) -> Array:
        """Return each row's share of the loss. It is no density, but says how much the row pulls on B."""
        by_axis = self.tuning["worths"]
        inverse_dispersion = by_axis.mean() if len(by_axis) else self.tuning["worth"]
        divergences = rel_entr(design.target, mean + TINY).sum(axis=-1)
        return -inverse_dispersion * self._sizes(design.rows.totals) * divergences

    def derivatives(self, design: Design, mean: Array, noise: Draws) -> tuple[Array, Array]:
        counts = self.tuning["worth"] * self._sizes(design.rows.totals)[:, None] * design.target
        return counts / mean, counts / mean**2

    def simulate(self, rng: np.random.Generator, mean: Array, draws: Draws, totals: Array) -> Array:
        if "seen_y" not in self.tuning:  # a label's distribution is its mean
            return close(rng.multinomial(totals.astype(np.int64), mean))
        return residuals.transplant(rng, self.tuning, mean, self._sizes(totals))

    def variance(self, mean: Array, draws: Draws, totals: Array) -> Array:
        return mean * (1 - mean) / (self.tuning["worth"] * self._sizes(totals)[:, None])
