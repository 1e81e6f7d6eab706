"""H (y - mu) ~ Normal(0, covariance), where H is the Helmert basis.

Residuals sum to zero, so they have one dimension fewer than y has parts. Treating the parts as
independent would count that dimension twice. Only cross-products of the data are needed.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from bayescoda.core.errors import InputError, listing
from bayescoda.data.design import Design
from bayescoda.model.correlation import draw_factors, factors_from, lkj_data
from bayescoda.model.likelihoods.base import (
    POINT,
    SCALE_PRIOR,
    Draws,
    Likelihood,
    corrected,
    refuse_perfect_fit,
    refuse_single_counts,
)
from bayescoda.simplex.arrays import Array, helmert

_STATISTICS = ("centre", "xx", "xr", "rr", "weight")


def _residual_covariance(design: Design, centre: Array) -> Array:
    basis = helmert(design.layout.shape[1])
    return basis @ design.residual_products(centre)[1] @ basis.T / design.moments.weight


def _log_scale(variance: Any) -> Array:
    return np.log(np.where(variance > 1e-13, variance, 0.01)) / 2


class Isotropic(Likelihood):
    name = "gaussian"
    title = "Gaussian"
    dims: ClassVar[Mapping[str, tuple[str, ...]]] = {"sigma": ()}
    needs_rows = False
    noise_prior = SCALE_PRIOR

    def _declare(self, data: Mapping[str, Any]) -> Any:
        import pymc as pm

        return pm.LogNormal("sigma", *SCALE_PRIOR)

    def log_likelihood(self, transition: Any, data: Mapping[str, Any]) -> Any:
        from bayescoda.model.kernels.op import log_likelihood

        statistics = (data[name] for name in _STATISTICS)
        return log_likelihood("gaussian_isotropic", transition, self._declare(data), *statistics)

    def log_likelihood_of_means(self, means: Any, data: Mapping[str, Any]) -> Any:
        from bayescoda.model.kernels.op import log_likelihood

        noise = self._declare(data)
        factor = noise if noise.ndim else noise * data["identity"]
        total = log_likelihood("gaussian_rows", means, factor, data["y"], data["weights"], data["basis"])
        return corrected(total, data.get(POINT), noise, data)

    def evaluate(
        self, means: Array, parameter: Array, data: Mapping[str, Array]
    ) -> tuple[float, Array, Array]:
        """Only a fit with yields needs this: without them, cross-products suffice."""
        sigma, residuals = parameter[0], data["y"] - means
        scaled = (residuals**2).sum(axis=0) @ data["weights"] / sigma**2
        dimensions = data["weights"].sum() * (len(means) - 1)
        by_sigma = np.full(1, (scaled - dimensions) / sigma)
        return -dimensions * np.log(sigma) - scaled / 2, residuals * data["weights"] / sigma**2, by_sigma

    def data_for_means(self, design: Design, centre: Array) -> dict[str, Array]:
        parts, rows = centre.shape[1], {"y": design.target.T, "weights": design.rows.row_weights}
        return self.data(design, centre) | rows | {"basis": helmert(parts), "identity": np.eye(parts - 1)}

    def check(self, design: Design, centre: Array) -> None:
        refuse_single_counts(design, self.title)
        refuse_perfect_fit(design, centre)

    def data(self, design: Design, centre: Array) -> dict[str, Array]:
        weight = design.moments.weight
        values = (
            centre,
            design.moments.xx,
            *design.residual_products(centre),
            np.array([weight], dtype=float),
        )
        constant = -weight * (centre.shape[1] - 1) * np.log(2 * np.pi) / 2
        return dict(zip(_STATISTICS, values, strict=True)) | {"constant": np.array(constant)}

    def start(self, design: Design, centre: Array) -> list[Array]:
        return [_log_scale(np.diag(_residual_covariance(design, centre)).mean(keepdims=True))]

    def constrain(self, values: list[Array]) -> dict[str, Array]:
        return {"sigma": np.exp(values[0][..., 0])}

    def draw_prior(self, rng: np.random.Generator, count: int, parts: int) -> dict[str, Array]:
        return {"sigma": rng.lognormal(*SCALE_PRIOR, count)}

    def _factor(self, draws: Draws, parts: int) -> Array:
        """The Cholesky factor of the covariance in Helmert coordinates."""
        return draws["sigma"][:, None, None] * np.eye(parts - 1)

    def pointwise(self, design: Design, mean: Array, draws: Draws) -> Array:
        parts = mean.shape[-1]
        factor = self._factor(draws, parts)
        white = (design.target - mean) @ np.swapaxes(np.linalg.inv(factor) @ helmert(parts), 1, 2)
        log_determinant = np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        # Helmert coordinates stretch volume by sqrt(parts), against dropping the last share.
        constant = (np.log(parts) - (parts - 1) * np.log(2 * np.pi)) / 2
        return constant - log_determinant - (white**2).sum(axis=-1) / 2

    def derivatives(self, design: Design, mean: Array, noise: Draws) -> tuple[Array, Array]:
        precision = noise["sigma"][0] ** -2
        return precision * (design.target - mean), np.full(mean.shape, precision)

    def simulate(self, rng: np.random.Generator, mean: Array, draws: Draws, totals: Array) -> Array:
        parts = mean.shape[-1]
        noise = rng.standard_normal((*mean.shape[:-1], parts - 1))
        return mean + noise @ (np.swapaxes(self._factor(draws, parts), 1, 2) @ helmert(parts))

    def variance(self, mean: Array, draws: Draws, totals: Array) -> Array:
        loadings = helmert(mean.shape[-1]).T @ self._factor(draws, mean.shape[-1])
        return np.broadcast_to((loadings**2).sum(axis=-1)[:, None], mean.shape)


class Full(Isotropic):
    title = "Gaussian (full covariance)"
    dims: ClassVar[Mapping[str, tuple[str, ...]]] = {"covariance": ("y_part", "other_y_part")}

    def _declare(self, data: Mapping[str, Any]) -> Any:
        import pymc as pm

        from bayescoda.model.distributions import lkj_factor

        scales = pm.LogNormal("scales", data["scale_prior"], SCALE_PRIOR[1])
        factor = scales[:, None] * lkj_factor("correlation_factor", data)
        loadings = data["basis"].T @ factor
        pm.Deterministic("covariance", loadings @ loadings.T, dims=self.dims["covariance"])
        return factor

    def log_likelihood(self, transition: Any, data: Mapping[str, Any]) -> Any:
        from bayescoda.model.kernels.op import log_likelihood

        statistics = (data[name] for name in (*_STATISTICS, "basis"))
        return log_likelihood("gaussian_full", transition, self._declare(data), *statistics)

    def check(self, design: Design, centre: Array) -> None:
        super().check(design, centre)
        variances, axes = np.linalg.eigh(_residual_covariance(design, centre))
        if variances[0] < 1e-12:
            flat = np.abs(axes[:, 0] @ helmert(len(axes) + 1))
            raise InputError(
                "covariance: 'full' cannot be estimated, because the residuals do not vary in every "
                f"direction (see {listing([design.layout.response.parts[flat.argmax()]])}). A part may be "
                "constant or repeated, or there are too few rows. Use covariance='isotropic'."
            )

    def data(self, design: Design, centre: Array) -> dict[str, Array]:
        size = centre.shape[1] - 1
        extra = {"basis": helmert(size + 1), "scale_prior": np.full(size, SCALE_PRIOR[0])}
        return super().data(design, centre) | lkj_data(size) | extra

    def start(self, design: Design, centre: Array) -> list[Array]:
        covariance = _residual_covariance(design, centre)
        factor = np.linalg.cholesky(covariance)
        return [
            _log_scale(np.diag(covariance)),
            (factor / np.diag(factor)[:, None])[np.tril_indices(len(factor), -1)],
        ]

    def constrain(self, values: list[Array]) -> dict[str, Array]:
        return self._covariance(np.exp(values[0]), factors_from(values[1], values[0].shape[-1]))

    def draw_prior(self, rng: np.random.Generator, count: int, parts: int) -> dict[str, Array]:
        return self._covariance(
            rng.lognormal(*SCALE_PRIOR, (count, parts - 1)), draw_factors(rng, count, parts - 1)
        )

    def _covariance(self, scales: Array, correlation_factor: Array) -> dict[str, Array]:
        loadings = helmert(scales.shape[-1] + 1).T @ (scales[..., None] * correlation_factor)
        return {"covariance": loadings @ np.swapaxes(loadings, -1, -2)}

    def _factor(self, draws: Draws, parts: int) -> Array:
        return np.linalg.cholesky(helmert(parts) @ draws["covariance"] @ helmert(parts).T)
