"""What the rest of the package needs to know of a likelihood.

C is the transition matrix: the rows of B, each times its predictor's weight. PyMC and the kernels are
imported inside the methods that build a graph, so that a fit from cached code never loads them.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, TypeAlias

import numpy as np

from bayescoda.core.errors import InputError
from bayescoda.data.design import Design
from bayescoda.mean import Draws
from bayescoda.model.kernels import cached_kernel
from bayescoda.model.prior.hyperparameters import DEFAULTS, Hyperparameters, of_logarithm
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    from pytensor.tensor import TensorLike, TensorVariable

Tensors: TypeAlias = Mapping[str, "TensorVariable"]  # a problem's data inside the graph, by name

#: In a surrogate's tuning and data, the quadratic that makes up for the rows left out of its sample.
CORRECTION = ("correction_centre", "correction_slope", "correction_curvature")
#: With estimated yields, the key under which the graph passes C with the common log yields as a last column.
POINT = "point"
TINY = 1e-300  # keeps a logarithm finite
_NO_RESIDUAL = 1e-12  # a row's squared residual under this is rounding


class Likelihood(ABC):
    """A distribution of a response row around its mean.

    Unless a method says otherwise, ``mean`` is shaped (draws, rows, parts), ``totals`` holds how many each
    row counts, and ``centre`` is SCLS's C. The defaults serve a likelihood whose kernel reads every row, and
    that has one positive parameter with a log-normal prior, or none.
    """

    name: ClassVar[str]  # as the ``likelihood`` argument spells it
    title: ClassVar[str]  # as a sentence spells it
    parameter: ClassVar[str | None] = None  # the name of its one parameter
    kernel: ClassVar[str] = ""  # the name of its kernel, if that reads every row
    kernel_data: ClassVar[tuple[str, ...]] = ()  # the keys of ``data`` that the kernel takes, in order
    needs_rows: ClassVar[bool] = True  # False if cross-products suffice for a linear mean
    counts: ClassVar[bool] = False  # whether it describes counts rather than shares
    has_density: ClassVar[bool] = True  # False for a loss

    # What every likelihood defines.

    @abstractmethod
    def check(self, design: Design, centre: Array) -> None:
        """Refuse data that this likelihood cannot describe."""

    @abstractmethod
    def data(self, design: Design, centre: Array) -> dict[str, Array]:
        """Return the arrays that ``log_likelihood`` reads, and the ``constant`` that it leaves out."""

    @abstractmethod
    def start(self, design: Design, centre: Array) -> list[Array]:
        """Return an unconstrained starting vector for each parameter, in the order of ``declare``."""

    @abstractmethod
    def pointwise(self, design: Design, mean: Array, draws: Draws) -> Array:
        """Return each row's unweighted log density, (draws, rows). Shares use the Dirichlet's measure."""

    @abstractmethod
    def simulate(self, rng: np.random.Generator, mean: Array, draws: Draws, totals: Array) -> Array:
        """Return new responses as shares, shaped as ``mean``."""

    @abstractmethod
    def variance(self, mean: Array, draws: Draws, totals: Array) -> Array:
        """Return the variance of each share, shaped as ``mean``."""

    @abstractmethod
    def derivatives(self, design: Design, mean: Array, noise: Draws) -> tuple[Array, Array]:
        """Return the log density's slope in each cell of one mean, and roughly minus its curvature.

        ``mean`` is shaped (rows, parts), and ``noise`` holds one draw. A row's slopes may all be off by one
        constant.
        """

    # Its parameters.

    @property
    def dims(self) -> Mapping[str, tuple[str, ...]]:
        """The dimensions of each parameter that a fit reports."""
        return {self.parameter: ()} if self.parameter else {}

    @property
    def priors(self) -> tuple[str, ...]:
        """The fields of ``Hyperparameters`` that it reads. That of a log-normal parameter comes first."""
        return (self.parameter,) if self.parameter else ()

    def noise_prior(self, given: Hyperparameters) -> tuple[float, float]:
        """Return the prior mean and sd of that parameter's logarithm."""
        return of_logarithm(getattr(given, self.priors[0]))

    def prior_data(self, given: Hyperparameters, parts: int) -> dict[str, Array]:
        """Return the arrays that ``declare`` reads, for a response with so many parts."""
        return {"noise_prior": np.array(self.noise_prior(given))} if self.priors else {}

    def declare(self, data: Tensors) -> "TensorLike":
        """Inside a PyMC model, declare the parameters, and return the kernel's second argument."""
        import pymc as pm

        if not self.parameter:
            return 1.0
        return pm.LogNormal(self.parameter, data["noise_prior"][0], data["noise_prior"][1])

    def constrain(self, values: list[Array]) -> dict[str, Array]:
        """Return the reported parameters from unconstrained vectors, which may have leading axes."""
        return {self.parameter: np.exp(values[0][..., 0])} if self.parameter else {}

    def draw_prior(
        self, rng: np.random.Generator, count: int, parts: int, given: Hyperparameters = DEFAULTS
    ) -> dict[str, Array]:
        """Return prior draws of the reported parameters, for a response with so many parts."""
        return {self.parameter: rng.lognormal(*self.noise_prior(given), count)} if self.parameter else {}

    # Its place in the graph. Whatever depends on the data must come from ``data``, or it would be cached.

    def log_likelihood(self, transition: "TensorVariable", data: Tensors) -> "TensorVariable":
        """Inside a PyMC model, declare the parameters and return the log-likelihood of a linear mean."""
        from bayescoda.model.kernels.op import density

        parameter = self.declare(data)
        total = density(self.kernel, transition, parameter, *(data[name] for name in self.kernel_data))
        return corrected(total, data.get(POINT, transition), parameter, data)

    def log_likelihood_of_means(self, means: "TensorVariable", data: Tensors) -> "TensorVariable":
        """Do as ``log_likelihood`` for means shaped (parts, rows). With yields, ``data`` holds ``POINT``."""
        return self.log_likelihood(means, data)

    def data_for_means(self, design: Design, centre: Array) -> dict[str, Array]:
        """Return the data of ``log_likelihood_of_means``. Given an empty x, a kernel takes means for C."""
        return self.data(design, centre) | {"x": np.empty((0, 0))}

    def data_with_yields(self, design: Design, linear: Design, centre: Array) -> dict[str, Array]:
        """Return the data for estimated yields. ``linear`` has the same rows, with starting yields in x."""
        return self.data_for_means(linear, centre)

    def evaluate(
        self, transition: Array, parameter: Array, data: Mapping[str, Array]
    ) -> tuple[float, Array, Array]:
        """Return the kernel's value and its two gradients. With ``data_for_means``, it takes means for C."""
        arrays = (data[name] for name in self.kernel_data)
        return cached_kernel(self.kernel)(np.ascontiguousarray(transition), parameter, *arrays)

    # What only some likelihoods need.

    def tuned(self, tuning: Mapping[str, Array]) -> "Likelihood":
        """Return this likelihood with the constants that were estimated from the data before sampling."""
        return self

    def log_limit(self, design: Design) -> Array | None:
        """Return each cell's log detection limit on the modelled scale, if it needs one and y has a zero."""
        return None

    def uses_totals(self, design: Design) -> bool:
        """Whether the scatter of a new row depends on how many it counts."""
        return self.counts


class WithPrecision(Likelihood):
    """A likelihood whose only parameter is the Dirichlet's precision."""

    parameter: ClassVar[str | None] = "precision"

    def start(self, design: Design, centre: Array) -> list[Array]:
        """Match moments, by Var(y) = mu (1 - mu) / (precision + 1). With no residual, take a usual one."""
        moments = design.moments
        spread = moments.weight - np.vdot(centre, moments.xx @ centre)  # the sum of mu (1 - mu)
        squares = np.trace(design.residual_products(centre)[1])
        if squares < _NO_RESIDUAL * moments.weight:
            return [np.log([DEFAULTS.precision.median])]
        return [np.log([np.clip(spread / squares - 1, 1, 1e10)])]


def corrected(
    total: "TensorVariable", point: "TensorVariable", parameter: "TensorLike", data: Tensors
) -> "TensorVariable":
    """Return a log-likelihood plus its ``CORRECTION``, if the data are those of a surrogate."""
    from bayescoda.model.kernels.op import density

    if CORRECTION[0] not in data:
        return total
    return total + density("quadratic", point, parameter, *(data[name] for name in CORRECTION))


def trigamma(c: Array) -> Array:
    """Return the trigamma function to within 2%, many times as quickly as SciPy does."""
    after = 1 / (c + 1)
    return c**-2 + after * (1 + after * (1 / 2 + after / 6))


def refuse_perfect_fit(design: Design, centre: Array) -> None:
    """Refuse more rows than it takes to fix B with no residual: the noise's posterior would be a point."""
    moments = design.moments
    squares = np.trace(design.residual_products(centre)[1])
    exact = squares < _NO_RESIDUAL * moments.weight
    if exact and design.n_observations > np.linalg.matrix_rank(moments.xx, hermitian=True):
        raise InputError(
            "The response equals X @ B exactly (a perfect fit), so there is no noise to estimate and no "
            "uncertainty to report. bc.scls (--method scls) gives that B. If this is a surprise, check "
            "that y was not computed from x."
        )


def refuse_single_counts(design: Design, title: str) -> None:
    """Refuse a categorical response, on behalf of the likelihood of shares that has this title."""
    rows = design.held
    if design.layout.response.category is not None or (rows and rows.counted and rows.totals.max() == 1):
        raise InputError(
            f"likelihood: a categorical response is a count of one, which the {title} likelihood cannot "
            "describe. Use 'dirichlet_multinomial', the default for such data."
        )
