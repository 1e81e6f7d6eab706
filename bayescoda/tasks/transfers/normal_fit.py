"""A normal likelihood for B, which reads the spread of the residuals as well as their mean.

If each predictor part's people choose by their own row of B, a unit's counts are about normal, with mean
x B and covariance sum_j w_j (diag(B_j) - B_j B_j'). For people who choose independently, w = x. With
w_j = x_j (1 + (x_j - 1) rho), neighbours are alike (Brown and Payne, 1986). The rows of B have flat priors,
and the posterior is Laplace's approximation in log-ratios.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from bayescoda.simplex.arrays import Array, close

_ROUNDING_VARIANCE = 1 / 12  # that of rounding to whole people
_LOG_RHO_MEAN = -4.6  # the prior's median correlation between neighbours is 0.01
_LOG_RHO_SD = 2.0
_LARGEST_LOG = 40  # keeps the exponentials finite during the search
_LEAST_CURVATURE = 0.5  # caps the variance of the draws where the posterior is flat
_MOST_SEARCHES = 12  # each starts from the last one's end, with new axes
_FLAT_GRADIENT = 0.05  # in posterior sds: a point with a smaller gradient counts as the mode


@dataclass(frozen=True)
class NormalFit:
    """The posterior of B under that likelihood.

    A ``point`` of it is a vector of the logarithms of B's free cells, followed by log(rho).
    """

    x: Array  # (units, rows), in people
    y: Array  # (units, columns), in people
    free: Array  # (rows, columns): the cells that may hold people
    tilts: Array  # (units or 1, rows, columns): the factors that take B to each unit's own
    alike: bool  # whether neighbours are alike; otherwise rho has no effect

    def matrices(self, points: Array) -> Array:
        """Return B at one point, or at each of several."""
        logs = np.full((*points.shape[:-1], *self.free.shape), -np.inf)
        logs[..., self.free] = points[..., :-1]
        return close(np.exp(logs - logs.max(axis=-1, keepdims=True)))

    def loss(self, point: Array) -> tuple[float, Array]:
        """Return minus the log posterior at a point, and its gradient."""
        x = self.x
        parts = self.y.shape[1]
        common = self.matrices(point)
        b = close(common * self.tilts)
        overdispersion = self.alike * np.exp(point[-1]) * x * np.maximum(x - 1, 0)
        weighted = (x + overdispersion)[..., None] * b
        # The constant fills the one direction in which counts with a fixed total cannot move.
        covariance = x.sum(axis=1)[:, None, None] - weighted.swapaxes(1, 2) @ b
        covariance[:, range(parts), range(parts)] += weighted.sum(axis=1) + _ROUNDING_VARIANCE
        precision = np.linalg.inv(covariance)
        residuals = self.y - (x[:, None] @ b)[:, 0]
        scores = (precision @ residuals[..., None])[..., 0]
        loss = (np.linalg.slogdet(covariance)[1].sum() + np.vdot(scores, residuals)) / 2

        # The likelihood's gradient, by the chain rule: by_z is the derivative with respect to z.
        by_covariance = (precision - scores[:, :, None] * scores[:, None]) / 2
        diagonal = np.diagonal(by_covariance, axis1=1, axis2=2)[:, None]
        across = b @ by_covariance
        by_log_b = weighted * (diagonal - 2 * across) - x[..., None] * b * scores[:, None]
        by_logs = (by_log_b - b * by_log_b.sum(axis=2, keepdims=True)).sum(axis=0)
        by_log_rho = np.vdot(overdispersion, (b * (diagonal - across)).sum(axis=2))

        # The priors. B ignores the sum of each row's logarithms, so that is held near zero.
        logs = np.zeros(self.free.shape)
        logs[self.free] = point[:-1]
        levels = logs.sum(axis=1, keepdims=True)
        by_logs += common * self.free.sum(axis=1, keepdims=True) - 1 + levels
        rho_in_sds = (point[-1] - _LOG_RHO_MEAN) / _LOG_RHO_SD
        loss += (rho_in_sds**2 + (levels**2).sum()) / 2 - np.log(common[self.free]).sum()
        return loss, np.r_[by_logs[self.free], by_log_rho + rho_in_sds / _LOG_RHO_SD]

    def _axes(self, point: Array) -> Array:
        """Return, as columns, the principal axes of the posterior near a point, each one sd long."""
        gradient = self.loss(point)[1]
        nudge = 1e-5
        hessian = np.array([self.loss(point + step)[1] - gradient for step in nudge * np.eye(len(point))])
        curvatures, directions = np.linalg.eigh((hessian + hessian.T) / (2 * nudge))
        return directions / np.sqrt(np.maximum(np.abs(curvatures), _LEAST_CURVATURE))

    def _descend(self, start: Array, axes: Array) -> tuple[Array, bool]:
        """Search for the mode along these axes. Return the point reached, and whether it is the mode."""

        def moved(move: Array) -> Array:
            return np.clip(start + axes @ move, -_LARGEST_LOG, _LARGEST_LOG)

        def scaled_loss(move: Array) -> tuple[float, Array]:
            loss, gradient = self.loss(moved(move))
            return loss, gradient @ axes

        stops = {"maxiter": 60, "gtol": 0.01, "ftol": 1e-13, "maxcor": 30}
        found = minimize(scaled_loss, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=stops)
        return moved(found.x), bool(np.abs(found.jac).max() < _FLAT_GRADIENT)

    def draw(self, near: Array, rng: np.random.Generator, count: int) -> tuple[Array, bool]:
        """Return Laplace draws of B, and whether the search from the matrix ``near`` found the mode."""
        logs = np.log(near + 1e-3) * self.free
        logs -= logs.sum(axis=1, keepdims=True) / self.free.sum(axis=1, keepdims=True)
        point = np.r_[logs[self.free], _LOG_RHO_MEAN]
        converged = False
        axes = self._axes(point)
        for _ in range(_MOST_SEARCHES):
            point, converged = self._descend(point, axes)
            axes = self._axes(point)
            if converged:
                break
        normals = rng.standard_normal((count, len(point)))
        return self.matrices(point + normals @ axes.T), converged
