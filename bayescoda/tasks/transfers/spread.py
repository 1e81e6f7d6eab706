"""A posterior of B that reads the spread of the residuals as well as their mean.

If each predictor part's people choose by their own row of B, a unit's counts are about normal, with mean
x B and covariance sum_j w_j (diag(B_j) - B_j B_j'). For people who choose independently, w = x. With
w_j = x_j (1 + (x_j - 1) rho), neighbours are alike (Brown and Payne, 1986). The rows of B have flat priors,
and the posterior is Laplace's approximation in log-ratios.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from bayescoda.simplex.arrays import Array, close

_ROUNDING = 1 / 12  # the variance of rounding to whole people
_LOG_RHO_PRIOR = (-4.6, 2.0)


@dataclass(frozen=True)
class Spread:
    x: Array
    y: Array
    free: Array
    tilts: Array  # each unit's factor for each cell, or one for all units
    alike: bool

    def matrices(self, points: Array) -> Array:
        logs = np.full((*points.shape[:-1], *self.free.shape), -np.inf)
        logs[..., self.free] = points[..., :-1]
        return close(np.exp(logs - logs.max(axis=-1, keepdims=True)))

    def loss(self, point: Array) -> tuple[float, Array]:
        """Minus the log posterior, and its gradient. ``point`` holds the free cells' logs, and log(rho)."""
        x = self.x
        parts = self.y.shape[1]
        common = self.matrices(point)
        b = close(common * self.tilts)
        extra = self.alike * np.exp(point[-1]) * x * np.maximum(x - 1, 0)
        weighted = (x + extra)[..., None] * b
        # The constant fills the one direction in which counts with a fixed total cannot move.
        covariance = x.sum(axis=1)[:, None, None] - weighted.swapaxes(1, 2) @ b
        covariance[:, range(parts), range(parts)] += weighted.sum(axis=1) + _ROUNDING
        inverse = np.linalg.inv(covariance)
        residuals = self.y - (x[:, None] @ b)[:, 0]
        pull = (inverse @ residuals[..., None])[..., 0]
        loss = (np.linalg.slogdet(covariance)[1].sum() + np.vdot(pull, residuals)) / 2

        by_covariance = (inverse - pull[:, :, None] * pull[:, None]) / 2
        diagonal = np.diagonal(by_covariance, axis1=1, axis2=2)[:, None]
        across = b @ by_covariance
        by_b = weighted * (diagonal - 2 * across) - x[..., None] * b * pull[:, None]
        by_logs = (by_b - b * by_b.sum(axis=2, keepdims=True)).sum(axis=0)
        by_rho = np.vdot(extra, (b * (diagonal - across)).sum(axis=2))

        logs = np.zeros(self.free.shape)
        logs[self.free] = point[:-1]
        levels = logs.sum(axis=1, keepdims=True)  # which B ignores, so they are held near zero
        by_logs += common * self.free.sum(axis=1, keepdims=True) - 1 + levels
        away = (point[-1] - _LOG_RHO_PRIOR[0]) / _LOG_RHO_PRIOR[1]
        loss += (away**2 + (levels**2).sum()) / 2 - np.log(common[self.free]).sum()
        return loss, np.r_[by_logs[self.free], by_rho + away / _LOG_RHO_PRIOR[1]]

    def _axes(self, point: Array) -> Array:
        """Directions in which the posterior near ``point`` has unit spread."""
        gradient = self.loss(point)[1]
        nudge = 1e-5
        hessian = np.array([self.loss(point + step)[1] - gradient for step in nudge * np.eye(len(point))])
        curvatures, directions = np.linalg.eigh((hessian + hessian.T) / (2 * nudge))
        return directions / np.sqrt(np.maximum(np.abs(curvatures), 0.5))

    def _descend(self, start: Array, axes: Array) -> tuple[Array, bool]:
        def scaled(move: Array) -> tuple[float, Array]:
            loss, gradient = self.loss(np.clip(start + axes @ move, -40, 40))
            return loss, gradient @ axes

        stops = {"maxiter": 60, "gtol": 0.01, "ftol": 1e-13, "maxcor": 30}
        found = minimize(scaled, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=stops)
        return np.clip(start + axes @ found.x, -40, 40), bool(np.abs(found.jac).max() < 0.05)

    def draw(self, near: Array, rng: np.random.Generator, count: int) -> tuple[Array, bool]:
        """Draws of B, and whether the mode was found. The search starts from the matrix ``near``."""
        logs = np.log(near + 1e-3) * self.free
        logs -= logs.sum(axis=1, keepdims=True) / self.free.sum(axis=1, keepdims=True)
        point = np.r_[logs[self.free], _LOG_RHO_PRIOR[0]]
        settled = False
        axes = self._axes(point)
        for _ in range(12):
            point, settled = self._descend(point, axes)
            axes = self._axes(point)
            if settled:
                break
        return self.matrices(point + rng.standard_normal((count, len(point))) @ axes.T), settled
