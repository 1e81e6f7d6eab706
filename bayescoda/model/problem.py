"""A posterior to be sampled: the data, the prior, the mean and the likelihood, with no PyMC in sight."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np

from bayescoda.core.notes import Note
from bayescoda.data.context import Cases
from bayescoda.data.design import Design
from bayescoda.mean import Draws, Mean, choose_mean
from bayescoda.mean.base import Dims
from bayescoda.model import coordinates, pinning, starts
from bayescoda.model.coordinates import Simplices, Sticks
from bayescoda.model.likelihoods import LIKELIHOODS, Likelihood
from bayescoda.model.likelihoods.base import CORRECTION
from bayescoda.model.prior.compiled import FLOOR
from bayescoda.model.prior.density import log_densities
from bayescoda.model.prior.drawing import draw_rows
from bayescoda.model.prior.evidence import Evidence
from bayescoda.model.prior.hyperparameters import DEFAULTS, Hyperparameters, of_logarithm
from bayescoda.model.varying.whitening import Whitening, whiten
from bayescoda.model.yields import YieldStart
from bayescoda.point.constraints import Constraints
from bayescoda.point.estimate import PointEstimate
from bayescoda.simplex.arrays import Array, draw_dirichlet

if TYPE_CHECKING:
    from bayescoda.model.varying.laplace import Approximation

_PRIOR_SAMPLE = 500  # draws; they give a variance to about 5%


@dataclass(frozen=True, eq=False)
class Problem:
    """All that defines one posterior, and what was worked out beforehand to sample it well.

    ``approximation`` and ``yield_start`` are not saved, so a fit that was opened cannot be sampled again.
    """

    reference: PointEstimate  # SCLS, which holds the design, the constraints and any yields
    family: str  # a key of LIKELIHOODS
    prior: Array  # each cell's concentration: zero if it is impossible; one in the others, if it is learned
    learned: bool = False  # whether the prior's concentration is a parameter
    tuning: Mapping[str, Array] = field(default_factory=dict)  # what the likelihood estimated beforehand
    choice: Note | None = None  # why "auto" took this likelihood
    approximation: "Approximation | None" = None  # a normal one, for the ``Varying`` mean
    pinned: bool = False  # NUTS holds two predictors to the middle of their ridge; see ``pinning``
    yield_start: YieldStart | None = None  # where the chains start, if yields are estimated
    only_yields_vary: bool = False  # B is too near a plain matching of the parts to vary
    held: tuple[int, ...] = ()  # the sources that may have no effect, since they predicted worse than none
    yield_gain: float | None = None  # without yields: the share of the error that they would clearly remove
    hyperparameters: Hyperparameters = DEFAULTS  # of every prior but ``prior``

    # The model.

    @property
    def design(self) -> Design:
        return self.reference.design

    @property
    def constraints(self) -> Constraints:
        return self.reference.constraints

    @property
    def likelihood(self) -> Likelihood:
        return LIKELIHOODS[self.family].tuned(self.tuning)

    @cached_property
    def mean(self) -> Mean:
        """How a row's predictors become its mean."""
        yields = self.reference.yields
        return choose_mean(
            self.design.layout,
            self.design.context,
            log_yields=None if yields is None else yields.logs,
            estimates_yields=self.reference.estimates_yields,
            held=self.held,
            only_yields_vary=self.only_yields_vary,
            limits=self.hyperparameters.limits,
        )

    @property
    def is_linear(self) -> bool:
        """Whether the fitted rows' means are ``weighed(x) @ C``."""
        return self.mean.is_plain and not self.design.is_partial

    @property
    def estimates_yields(self) -> bool:
        return self.mean.estimates_yields

    @property
    def varies(self) -> bool:
        return self.mean.varies

    @property
    def estimates_mixture(self) -> bool:
        return self.constraints.totals is None

    @property
    def mixture_prior(self) -> Array:
        """The Dirichlet concentration of each predictor's weight."""
        return self.hyperparameters.mixture * np.ones(len(self.constraints.first_rows))

    @property
    def evidence(self) -> Evidence | None:
        """The factor that an earlier fit adds to the prior of B. With one, that prior is no Dirichlet."""
        return self.hyperparameters.evidence

    @property
    def has_informative_prior(self) -> bool:
        """Whether the prior of B favours some values over others, and is not merely flat or sparse."""
        return self.evidence is not None or (not self.learned and bool((self.prior > 1).any()))

    def on_rows(self, design: Design) -> "Problem":
        """Return the same model for other rows."""
        if design is self.design:
            return self
        start = self.yield_start and replace(self.yield_start, centre=self.yield_start.centre.on_rows(design))
        return replace(self, reference=self.reference.on_rows(design), yield_start=start)

    @property
    def linear(self) -> PointEstimate:
        """SCLS where the chains start, with any yields built into x."""
        return (self.reference if self.yield_start is None else self.yield_start.centre).linearised

    @cached_property
    def to_sample(self) -> "Problem":
        """This problem as the sampler takes it. Known yields only change x, so they are built into it."""
        return self if self.mean.known_log_yields is None else replace(self, reference=self.linear)

    @property
    def structure(self) -> str:
        """A name for all that the model's graph depends on. The rest is data."""
        options = [
            "estimated" if self.estimates_mixture else "fixed",
            "learned" * self.learned,
            self.mean.graph,
            "partial" * self.design.is_partial,
            "corrected" * (CORRECTION[0] in self.tuning),
            "updated" * (self.evidence is not None),
            "pinned" * self.pinned,
        ]
        return "-".join(filter(None, [self.family, *options]))

    # The parameters by name.

    @property
    def dims(self) -> Dims:
        """The dimensions of each parameter that a fit reports."""
        dims: Dims = {"B": ("x_part", "y_part")}
        if self.estimates_mixture:
            dims["a"] = ("predictor",)
        if self.learned:
            dims["concentration"] = ()
        return {**dims, **self.mean.dims, **self.likelihood.dims}

    @property
    def coords(self) -> dict[str, list[str]]:
        """The labels of those dimensions."""
        layout = self.design.layout
        every = {
            "x_part": layout.row_names,
            "y_part": list(layout.response.parts),
            "other_y_part": list(layout.response.parts),
            "predictor": layout.predictor_names,
            **self.mean.coords,
        }
        return {dim: every[dim] for dims in self.dims.values() for dim in dims}

    def transitions(self, draws: Draws) -> Array:
        """Return C, the stacked a_m B^m, in the shape of the draws of B."""
        if not self.design.layout.several:
            return draws["B"]
        fixed = self.constraints.totals
        row_weights = draws["a"][..., self.constraints.block_of_row] if fixed is None else fixed
        return draws["B"] * row_weights[..., None]

    def means(self, draws: Draws, cases: Cases) -> Array:
        """Return each case's mean on the modelled scale: (draws, cases, y parts)."""
        return self.mean.of_rows(self.transitions(draws), draws, cases)

    def prior_in(self, draws: Draws) -> Array:
        """Return each cell's concentration: (x parts, y parts), for each draw if it is learned."""
        return draws["concentration"].reshape(-1, 1, 1) * self.prior if self.learned else self.prior

    def draw_prior(self, rng: np.random.Generator, count: int) -> dict[str, Array]:
        """Return ``count`` draws of every parameter from the prior."""
        given = self.hyperparameters
        learned = {}
        if self.learned:
            learned["concentration"] = FLOOR + rng.lognormal(*of_logarithm(given.concentration), count)
        if given.evidence is None:
            b = draw_dirichlet(rng, np.broadcast_to(self.prior_in(learned), (count, *self.prior.shape)))
        else:
            b = draw_rows(rng, self.prior, given.evidence, count)
        draws = {"B": b, **learned}
        if self.estimates_mixture:
            draws["a"] = rng.dirichlet(self.mixture_prior, count)
        draws |= self.mean.draw_prior(rng, count)
        return draws | self.likelihood.draw_prior(rng, count, self.prior.shape[1], given)

    @cached_property
    def prior_sample(self) -> dict[str, Array]:
        """Draws from the prior, always the same ones, by which to judge its centre and its spread."""
        return self.draw_prior(np.random.default_rng(0), _PRIOR_SAMPLE)

    def log_prior(self, draws: Draws) -> dict[str, Array]:
        """Return the log density of each parameter's prior, (draws,), under the names of ``dims``.

        A hierarchical prior is given its draw of the parameters above it. The densities are those of the
        shares, scales and normal effects themselves, and for ``"covariance"`` of its sds and correlations.
        With ``evidence``, that of B is known only up to a constant.
        """
        return log_densities(self, draws)

    @property
    def top_level_priors(self) -> list[str]:
        """The keys of ``log_prior`` whose priors have no estimated parameter. The others are hierarchical."""
        hierarchical = {*self.mean.effects, *["B"] * self.learned}
        return [name for name in self.dims if name not in hierarchical]

    # The parameters as the sampler sees them: an unconstrained vector for each free variable.

    @cached_property
    def blocks(self) -> list[coordinates.Block]:
        """The free variables, in the order in which the PyMC model declares them."""
        blocks: list[coordinates.Block] = []
        if self.learned:
            blocks.append(coordinates.LearnedRows(self.sticks))
        blocks += [coordinates.FixedRows(name, simplices) for name, simplices in self.simplices.items()]
        if self.pinned:
            blocks.append(coordinates.Ridge(self.constraints, self.transitions, self.data))
        if self._effects_start is not None:
            blocks.append(coordinates.Effects(self.mean, self.whitening, self._effects_start.scales))
        return [*blocks, coordinates.Noise(self.likelihood, self._noise_start)]

    def first_point(self, seed: int) -> list[Array]:
        """Return where a chain starts: an unconstrained vector for each free variable."""
        rng = np.random.default_rng(seed)
        vectors = {block: block.first_point(rng) for block in sorted(self.blocks, key=attrgetter("turn"))}
        return [vector for block in self.blocks for vector in vectors[block]]

    @np.errstate(divide="ignore", invalid="ignore")
    def point_at(self, draw: Draws) -> Array:
        """Return the flat unconstrained point of one draw of a B that varies. The noise starts afresh."""
        return np.concatenate([vector for block in self.blocks for vector in block.unconstrain(draw)])

    def constrain(self, points: Array) -> dict[str, Array]:
        """Return the parameters by name, from flat unconstrained points that may have leading axes."""
        vectors = iter(np.split(points, np.cumsum(self.sizes)[:-1], axis=-1))
        named: dict[str, Array] = {}
        for block in self.blocks:
            named |= block.constrain(vectors, named)
        return named

    @cached_property
    def sizes(self) -> list[int]:
        """The length of each free variable's vector."""
        return [len(vector) for vector in self.first_point(0)]

    @property
    def _effects_start(self) -> "YieldStart | Approximation | None":
        """Where the mean's own parameters start, if it has any."""
        return self.yield_start or self.approximation

    @property
    def normal_approximation(self) -> "Approximation":
        """The normal approximation to the posterior. Only a problem whose mean varies has one."""
        found = self.approximation if self.yield_start is None else self.yield_start.approximation
        assert found is not None
        return found

    @property
    def _common_b(self) -> tuple[Array, Array] | None:
        """Where B varies, roughly where the common one lies and how wide each of its cells is."""
        start = self._effects_start
        if start is None or start.b is None or start.b_spread is None:
            return None
        return start.b, start.b_spread

    @cached_property
    def _noise_start(self) -> list[Array]:
        return self.likelihood.start(starts.working(self.linear), self.linear.transition)

    @cached_property
    def simplices(self) -> dict[str, Simplices]:
        """The coordinates of ``"B"`` if its prior is fixed, and of ``"a"`` if that is estimated."""
        b, weights, error = starts.near_scls(self.linear)
        simplices = {}
        if not self.learned:
            start, spread = self._common_b or starts.allowing_for_gaps(self.linear.design, b, error)
            # In these models, a cell strays far past its error.
            linear = not (self.varies or self.design.layout.several)
            simplices["B"] = Simplices(self.prior, start, spread, linear)
        if self.estimates_mixture:
            simplices["a"] = Simplices(self.mixture_prior, weights, error.mean(keepdims=True)[0])
        return simplices

    @cached_property
    def sticks(self) -> Sticks:
        """The coordinates of B, if its prior is learned."""
        if self._common_b is not None:
            return Sticks(self.prior, *self._common_b, lognormal=True)
        noise = self.likelihood.constrain([values[None] for values in self._noise_start])
        return Sticks(self.prior, *starts.cell_by_cell(self.linear, self.likelihood, noise))

    @cached_property
    def whitening(self) -> Whitening:
        """The coordinates of the mean's effects, if it has any."""
        if self.yield_start is not None:
            return self.yield_start.whitening
        assert self.approximation is not None and self.design.context is not None
        return whiten(self.approximation, self.design.context.source_of_term)

    # The numbers that the graph reads.

    @cached_property
    def data(self) -> dict[str, Array]:
        """Every array that the graph reads, by name."""
        arrays = self._data_of_rows()
        arrays |= {name: self.tuning[name] for name in CORRECTION if name in self.tuning}
        arrays |= self.likelihood.prior_data(self.hyperparameters, self.prior.shape[1])
        if self.evidence is not None:
            arrays |= self.evidence.data()
        if self.pinned:
            arrays |= pinning.data(self.linear, self.prior)
            arrays |= pinning.mixture_data(self.constraints.block_of_row, self.mixture_prior)
        for name, simplices in self.simplices.items():
            arrays |= simplices.data(name)
        if self.learned:
            arrays |= self.sticks.data("B")
            arrays["excess_prior"] = np.array(of_logarithm(self.hyperparameters.concentration))
        if self.constraints.totals is None:
            arrays["block_of_row"] = self.constraints.block_of_row
        else:
            arrays["row_weights"] = self.constraints.totals
        return {
            name: np.array(values, dtype=np.int64 if values.dtype.kind == "i" else float, order="C")
            for name, values in sorted(arrays.items())
        }

    def _data_of_rows(self) -> dict[str, Array]:
        """Return what the likelihood and the kernel of the mean read."""
        if self.is_linear:
            return self.likelihood.data(self.design, self.reference.transition)
        design = _sorted_by_group(self.design)
        if self.estimates_yields:
            whitening = self.whitening
            linear = _sorted_by_group(self.linear.design)
            x_parts, y_parts = self.prior.shape
            arrays = self.likelihood.data_with_yields(design, linear, self.linear.transition)
            arrays["predictor_edges"] = np.append(self.constraints.first_rows, x_parts).astype(float)
            arrays["common_yields"] = whitening.basis[whitening.scale_of == 0, y_parts:]
        else:
            arrays = self.likelihood.data_for_means(design, self.reference.transition)
        rows = design.rows
        none = np.empty((0, design.n_rows))
        if rows.cases.observable is not None:
            arrays["row_observable"] = rows.cases.observable.T
        return {
            **arrays,
            **self._data_of_effects(),
            "row_x": rows.x.T,
            "row_terms": none if rows.terms is None else rows.terms.T.astype(float),
            "row_z": none if rows.z is None else rows.z.T,
            "row_offered": none if rows.offered is None else rows.offered.T,
        }

    def _data_of_effects(self) -> dict[str, Array]:
        """Return what the graph reads of the mean's effects, which is empty if it has none."""
        if self.mean.is_plain:
            basis = np.empty((0, self.prior.size))
            return {"no_effects": np.empty(0), "effects_basis": basis, "effects_term_of": np.empty(0)}
        return self.whitening.data() | {"scale_limits": self.mean.scale_limits}


def _sorted_by_group(design: Design) -> Design:
    """Put the rows of each group together, since the kernels are quickest on runs of one group."""
    terms = design.rows.terms
    return design if terms is None else design.take(np.lexsort([np.arange(len(terms)), *terms.T]))
