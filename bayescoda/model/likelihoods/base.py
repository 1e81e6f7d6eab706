"""What the rest of the package needs to know of a likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from bayescoda.core.errors import InputError
from bayescoda.data.design import Design
from bayescoda.simplex.arrays import Array

Draws = Mapping[str, Array]  # a parameter's name to its values, with draws on the first axis

# The mean and sd of the logarithm. 95% of the prior lies in 2 to 5,000, and in 0.003 to 0.9.
PRECISION_PRIOR = (float(np.log(100)), 2.0)
SCALE_PRIOR = (float(np.log(0.05)), 1.5)


class Likelihood(ABC):
    """A distribution of a response row around its mean. Means are shaped (draws, rows, parts)."""

    name: ClassVar[str]
    title: ClassVar[str]
    dims: ClassVar[Mapping[str, tuple[str, ...]]]  # of the parameters that a fit reports
    needs_rows: ClassVar[bool] = True
    counts: ClassVar[bool] = False
    has_density: ClassVar[bool] = True
    kernel: ClassVar[tuple[str, ...]] = ()  # if it reads every row: its kernel's name, and then its data's
    noise_prior: ClassVar[tuple[float, float]]  # of its one parameter's logarithm, if "auto" may try it

    def tuned(self, tuning: Mapping[str, Array]) -> "Likelihood":
        """This likelihood with the constants that were estimated from the data before sampling."""
        return self

    def log_limit(self, design: Design) -> Array | None:
        """Each row's log detection limit on the modelled scale, if it needs one and y has a zero."""
        return None

    def uses_totals(self, design: Design) -> bool:
        """Whether the scatter of a new row depends on how many it counts."""
        return self.counts

    @abstractmethod
    def check(self, design: Design, centre: Array) -> None:
        """Refuse data that this likelihood cannot describe. ``centre`` is the SCLS transition matrix."""

    @abstractmethod
    def data(self, design: Design, centre: Array) -> dict[str, Array]:
        """The arrays that ``log_likelihood`` reads, and the ``constant`` that it leaves out."""

    @abstractmethod
    def log_likelihood(self, transition: Any, data: Mapping[str, Any]) -> Any:
        """Inside a PyMC model, declare the parameters and return the log-likelihood."""

    def data_for_means(self, design: Design, centre: Array) -> dict[str, Array]:
        """``data`` for a B that varies. Given no predictors, a kernel takes the means in the place of C."""
        return self.data(design, centre) | {"x": np.empty((0, 0))}

    def data_with_yields(self, design: Design, linear: Design, centre: Array) -> dict[str, Array]:
        """``data`` for estimated yields. ``linear`` has the same rows, with those of ``centre`` in x."""
        return self.data_for_means(linear, centre)

    def log_likelihood_of_means(self, means: Any, data: Mapping[str, Any]) -> Any:
        """``log_likelihood`` for means shaped (parts, rows). With yields, ``data`` holds their ``POINT``."""
        return self.log_likelihood(means, data)

    def evaluate(
        self, transition: Array, parameter: Array, data: Mapping[str, Array]
    ) -> tuple[float, Array, Array]:
        """From Python, the kernel's value and its two gradients. With ``data_for_means``, it takes means."""
        from bayescoda.model.kernels.direct import kernel_named

        arrays = (data[name] for name in self.kernel[1:])
        return kernel_named(self.kernel[0])(np.ascontiguousarray(transition), parameter, *arrays)

    @abstractmethod
    def start(self, design: Design, centre: Array) -> list[Array]:
        """Unconstrained starting values, in the order in which the parameters are declared."""

    @abstractmethod
    def constrain(self, values: list[Array]) -> dict[str, Array]:
        """The reported parameters from unconstrained values, which may have leading axes."""

    @abstractmethod
    def draw_prior(self, rng: np.random.Generator, count: int, parts: int) -> dict[str, Array]:
        """Prior draws of the reported parameters."""

    @abstractmethod
    def pointwise(self, design: Design, mean: Array, draws: Draws) -> Array:
        """The log density of each row, unweighted. Shares use the measure of the Dirichlet density."""

    def derivatives(self, design: Design, mean: Array, noise: Draws) -> tuple[Array, Array]:
        """For one mean and one draw of the noise, each cell's slope and, roughly, minus its curvature.

        Only the likelihoods that "auto" tries need them. A row's slopes may all be off by one constant.
        """
        raise NotImplementedError

    @abstractmethod
    def simulate(self, rng: np.random.Generator, mean: Array, draws: Draws, totals: Array) -> Array:
        """New responses, as shares."""

    @abstractmethod
    def variance(self, mean: Array, draws: Draws, totals: Array) -> Array:
        """The variance of each share."""


CORRECTION = ("correction_centre", "correction_slope", "correction_curvature")
POINT = "point"  # C, with the common log yields as one more column


def corrected(total: Any, point: Any, parameter: Any, data: Mapping[str, Any]) -> Any:
    from bayescoda.model.kernels.op import log_likelihood

    if CORRECTION[0] not in data:
        return total
    return total + log_likelihood("quadratic", point, parameter, *(data[name] for name in CORRECTION))


def sum_over_rows(kernel: tuple[str, ...], transition: Any, parameter: Any, data: Mapping[str, Any]) -> Any:
    """A kernel's value. In a stand-in the rows are a sample, and a quadratic makes up for the rest."""
    from bayescoda.model.kernels.op import log_likelihood

    total = log_likelihood(kernel[0], transition, parameter, *(data[name] for name in kernel[1:]))
    return corrected(total, data.get(POINT, transition), parameter, data)


class WithPrecision(Likelihood):
    """A likelihood whose only parameter is the Dirichlet's precision."""

    dims: ClassVar[Mapping[str, tuple[str, ...]]] = {"precision": ()}
    noise_prior = PRECISION_PRIOR

    def start(self, design: Design, centre: Array) -> list[Array]:
        moments = design.moments
        spread = moments.weight - np.vdot(centre, moments.xx @ centre)  # the sum of mu (1 - mu)
        squares = np.trace(design.residual_products(centre)[1])
        exact = squares < 1e-12 * moments.weight
        return [np.log([100.0 if exact else np.clip(spread / squares - 1, 1, 1e10)])]

    def constrain(self, values: list[Array]) -> dict[str, Array]:
        return {"precision": np.exp(values[0][..., 0])}

    def draw_prior(self, rng: np.random.Generator, count: int, parts: int) -> dict[str, Array]:
        return {"precision": rng.lognormal(*PRECISION_PRIOR, count)}


def trigamma(c: Array) -> Array:
    """To within 2%, and many times as quick as SciPy's."""
    after = 1 / (c + 1)
    return c**-2 + after * (1 + after * (1 / 2 + after / 6))


def refuse_perfect_fit(design: Design, centre: Array) -> None:
    """With more rows than it takes to fix B and no residual, the noise's posterior collapses to a point."""
    moments = design.moments
    squares = np.trace(design.residual_products(centre)[1])
    exact = squares < 1e-12 * moments.weight
    if exact and design.n_observations > np.linalg.matrix_rank(moments.xx, hermitian=True):
        raise InputError(
            "The response equals X @ B exactly (a perfect fit), so there is no noise to estimate and no "
            "uncertainty to report. bc.scls (--method scls) gives that B. If this is a surprise, check "
            "that y was not computed from x."
        )


def refuse_single_counts(design: Design, title: str) -> None:
    rows = design.held
    if design.layout.response.category is not None or (rows and rows.counted and rows.totals.max() == 1):
        raise InputError(
            f"likelihood: a categorical response is a count of one, which the {title} likelihood cannot "
            "describe. Use 'dirichlet_multinomial', the default for such data."
        )
