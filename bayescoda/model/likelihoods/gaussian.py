"""H (y - mu) ~ Normal(0, covariance), where H is the Helmert basis.

Residuals sum to zero, so they have one dimension fewer than y has parts. Treating the parts as
independent would count that dimension twice. Only cross-products of the data are needed.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from bayescoda.core.errors import InputError, listing
from bayescoda.data.design import Design
from bayescoda.model.likelihoods.base import (
    POINT,
    Draws,
    Likelihood,
    Tensors,
    corrected,
    refuse_perfect_fit,
    refuse_single_counts,
)
from bayescoda.model.prior.compiled import (
    correlation_factors,
    draw_correlation_factors,
    lkj_data,
    lkj_freedom,
)
from bayescoda.model.prior.hyperparameters import DEFAULTS, Hyperparameters
from bayescoda.simplex.arrays import Array, helmert

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

_STATISTICS = ("centre", "xx", "xr", "rr", "weight")  # in the order of the kernels' arguments
_LEAST_VARIANCE = 1e-12  # a direction with less does not vary, so no full covariance can be estimated


def _residual_covariance(design: Design, centre: Array) -> Array:
    """Return the covariance of the residuals at ``centre``, in Helmert coordinates."""
    basis = helmert(design.layout.shape[1])
    return basis @ design.residual_products(centre)[1] @ basis.T / design.moments.weight


def _log_scale(variance: Array) -> Array:
    """Return log sds at which to start. Where nothing varies, the sd starts at 0.1."""
    return np.log(np.where(variance > 1e-13, variance, 0.01)) / 2


class Isotropic(Likelihood):
    """Gaussian errors with one sd, ``sigma``, in every direction."""

    name = "gaussian"
    title = "Gaussian"
    parameter: ClassVar[str | None] = "sigma"
    needs_rows = False

    def log_likelihood(self, transition: "TensorVariable", data: Tensors) -> "TensorVariable":
        from bayescoda.model.kernels.op import density

        statistics = (data[name] for name in _STATISTICS)
        return density("gaussian_isotropic", transition, self.declare(data), *statistics)

    def log_likelihood_of_means(self, means: "TensorVariable", data: Tensors) -> "TensorVariable":
        from bayescoda.model.kernels.op import density

        noise = self.declare(data)  # sigma, or a Cholesky factor
        factor = noise if noise.ndim else noise * data["identity"]
        total = density("gaussian_rows", means, factor, data["y"], data["weights"], data["basis"])
        return corrected(total, data.get(POINT), noise, data)

    def evaluate(
        self, means: Array, parameter: Array, data: Mapping[str, Array]
    ) -> tuple[float, Array, Array]:
        """Return the value and gradients for means, which only a surrogate with yields asks for."""
        sigma = parameter[0]
        residuals = data["y"] - means
        scaled = (residuals**2).sum(axis=0) @ data["weights"] / sigma**2
        dimensions = data["weights"].sum() * (len(means) - 1)
        by_sigma = np.full(1, (scaled - dimensions) / sigma)
        by_means = residuals * data["weights"] / sigma**2
        return -dimensions * np.log(sigma) - scaled / 2, by_means, by_sigma

    def data_for_means(self, design: Design, centre: Array) -> dict[str, Array]:
        parts = centre.shape[1]
        return self.data(design, centre) | {
            "y": design.target.T,
            "weights": design.rows.row_weights,
            "basis": helmert(parts),
            "identity": np.eye(parts - 1),
        }

    def check(self, design: Design, centre: Array) -> None:
        refuse_single_counts(design, self.title)
        refuse_perfect_fit(design, centre)

    def data(self, design: Design, centre: Array) -> dict[str, Array]:
        weight = design.moments.weight
        xr, rr = design.residual_products(centre)
        dimensions = weight * (centre.shape[1] - 1)
        return {
            "centre": centre,
            "xx": design.moments.xx,
            "xr": xr,
            "rr": rr,
            "weight": np.array([weight], dtype=float),
            "constant": np.array(-dimensions * np.log(2 * np.pi) / 2),
        }

    def start(self, design: Design, centre: Array) -> list[Array]:
        variances = np.diag(_residual_covariance(design, centre))
        return [_log_scale(variances.mean(keepdims=True))]

    def _factor(self, draws: Draws, parts: int) -> Array:
        """Return the Cholesky factors of the covariance in Helmert coordinates, one for each draw."""
        return draws["sigma"][:, None, None] * np.eye(parts - 1)

    def pointwise(self, design: Design, mean: Array, draws: Draws) -> Array:
        parts = mean.shape[-1]
        factor = self._factor(draws, parts)
        whiten = np.linalg.inv(factor) @ helmert(parts)
        white = (design.target - mean) @ np.swapaxes(whiten, 1, 2)
        log_determinant = np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        # Helmert coordinates stretch volume by sqrt(parts), against dropping the last share.
        constant = (np.log(parts) - (parts - 1) * np.log(2 * np.pi)) / 2
        return constant - log_determinant - (white**2).sum(axis=-1) / 2

    def derivatives(self, design: Design, mean: Array, noise: Draws) -> tuple[Array, Array]:
        parts = mean.shape[1]
        precision = (parts - 1) / (self._factor(noise, parts) ** 2).sum()  # over the mean variance
        return precision * (design.target - mean), np.full(mean.shape, precision)

    def simulate(self, rng: np.random.Generator, mean: Array, draws: Draws, totals: Array) -> Array:
        parts = mean.shape[-1]
        noise = rng.standard_normal((*mean.shape[:-1], parts - 1))
        loadings = np.swapaxes(self._factor(draws, parts), 1, 2) @ helmert(parts)
        return mean + noise @ loadings

    def variance(self, mean: Array, draws: Draws, totals: Array) -> Array:
        loadings = helmert(mean.shape[-1]).T @ self._factor(draws, mean.shape[-1])
        return np.broadcast_to((loadings**2).sum(axis=-1)[:, None], mean.shape)


class Full(Isotropic):
    """Gaussian errors with any covariance: log-normal sds and an LKJ correlation, in Helmert coordinates."""

    title = "Gaussian (full covariance)"
    parameter = None  # it has several, and overrides the methods that would use this

    @property
    def dims(self) -> Mapping[str, tuple[str, ...]]:
        return {"covariance": ("y_part", "other_y_part")}

    @property
    def priors(self) -> tuple[str, ...]:
        return ("sigma", "correlation")

    def prior_data(self, given: Hyperparameters, parts: int) -> dict[str, Array]:
        log_median, log_sd = self.noise_prior(given)
        of_scales = {"scale_prior": np.full(parts - 1, log_median), "scale_prior_sd": np.array(log_sd)}
        return of_scales | lkj_data(parts - 1, given.correlation)

    def declare(self, data: Tensors) -> "TensorVariable":
        import pymc as pm

        from bayescoda.model.distributions import lkj_factor

        scales = pm.LogNormal("scales", data["scale_prior"], data["scale_prior_sd"])
        factor = scales[:, None] * lkj_factor("correlation_factor", data)
        loadings = data["basis"].T @ factor
        pm.Deterministic("covariance", loadings @ loadings.T, dims=self.dims["covariance"])
        return factor

    def log_likelihood(self, transition: "TensorVariable", data: Tensors) -> "TensorVariable":
        from bayescoda.model.kernels.op import density

        statistics = (data[name] for name in (*_STATISTICS, "basis"))
        return density("gaussian_full", transition, self.declare(data), *statistics)

    def check(self, design: Design, centre: Array) -> None:
        super().check(design, centre)
        variances, axes = np.linalg.eigh(_residual_covariance(design, centre))
        if variances[0] < _LEAST_VARIANCE:
            flat = np.abs(axes[:, 0] @ helmert(len(axes) + 1))
            raise InputError(
                "covariance: 'full' cannot be estimated, because the residuals do not vary in every "
                f"direction (see {listing([design.layout.response.parts[flat.argmax()]])}). A part may be "
                "constant or repeated, or there are too few rows. Use covariance='isotropic'."
            )

    def data(self, design: Design, centre: Array) -> dict[str, Array]:
        return super().data(design, centre) | {"basis": helmert(centre.shape[1])}

    def start(self, design: Design, centre: Array) -> list[Array]:
        covariance = _residual_covariance(design, centre)
        factor = np.linalg.cholesky(covariance)
        ratios = factor / np.diag(factor)[:, None]
        return [_log_scale(np.diag(covariance)), ratios[np.tril_indices(len(factor), -1)]]

    def constrain(self, values: list[Array]) -> dict[str, Array]:
        log_scales, ratios = values
        return self._covariance(np.exp(log_scales), correlation_factors(ratios, log_scales.shape[-1]))

    def draw_prior(
        self, rng: np.random.Generator, count: int, parts: int, given: Hyperparameters = DEFAULTS
    ) -> dict[str, Array]:
        scales = rng.lognormal(*self.noise_prior(given), (count, parts - 1))
        freedom = lkj_freedom(parts - 1, given.correlation)
        return self._covariance(scales, draw_correlation_factors(rng, count, freedom))

    def _covariance(self, scales: Array, correlation_factor: Array) -> dict[str, Array]:
        """Return the covariance over the parts of y, which is singular since the errors sum to zero."""
        loadings = helmert(scales.shape[-1] + 1).T @ (scales[..., None] * correlation_factor)
        return {"covariance": loadings @ np.swapaxes(loadings, -1, -2)}

    def _factor(self, draws: Draws, parts: int) -> Array:
        return np.linalg.cholesky(helmert(parts) @ draws["covariance"] @ helmert(parts).T)
