"""A posterior to be sampled: the data, the prior and the likelihood, with no PyMC in sight."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit, logit

from bayescoda.core.notes import Note
from bayescoda.data.context import Cases
from bayescoda.data.design import Design, weigh
from bayescoda.model import pinning, priors, starts
from bayescoda.model.coordinates import Simplices, Sticks
from bayescoda.model.likelihoods import LIKELIHOODS, Likelihood
from bayescoda.model.likelihoods.base import CORRECTION, Draws
from bayescoda.model.varying import variation
from bayescoda.model.varying.whitening import Whitening, whiten
from bayescoda.model.yields import prior as yields
from bayescoda.model.yields.start import YieldStart
from bayescoda.point.constraints import Constraints
from bayescoda.point.estimate import PointEstimate
from bayescoda.simplex.arrays import Array, draw_dirichlet

if TYPE_CHECKING:
    from bayescoda.model.varying.laplace import Approximation


@dataclass(frozen=True, eq=False)
class Problem:
    reference: PointEstimate
    family: str  # a key of LIKELIHOODS
    prior: Array  # zero in the impossible cells; one in the others, if it is learned
    learned: bool = False
    tuning: Mapping[str, Array] = field(default_factory=dict)  # what the likelihood estimated beforehand
    choice: Note | None = None  # why "auto" took this likelihood
    approximation: "Approximation | None" = None  # where B varies, and it is still to be sampled
    pinned: bool = False  # NUTS holds two predictors to the middle of their ridge; see ``pinning``
    yield_start: YieldStart | None = None  # where yields are estimated, and it is still to be sampled
    only_yields_vary: bool = False  # B is too near a plain matching of the parts to vary
    held: tuple[int, ...] = ()  # the sources that may have no effect, since they predicted worse than none
    yield_gain: float | None = None  # without yields: the share of the error that they would clearly remove

    @property
    def design(self) -> Design:
        return self.reference.design

    def on_rows(self, design: Design) -> "Problem":
        """The same model for other rows."""
        if design is self.design:
            return self
        start = self.yield_start and replace(self.yield_start, centre=self.yield_start.centre.on_rows(design))
        return replace(self, reference=self.reference.on_rows(design), yield_start=start)

    @property
    def estimates_yields(self) -> bool:
        return self.reference.estimates_yields

    @property
    def linear(self) -> PointEstimate:
        """SCLS where the chains start, with any yields built into x."""
        return (self.reference if self.yield_start is None else self.yield_start.centre).linearised

    @cached_property
    def to_sample(self) -> "Problem":
        """Known yields only change x."""
        known = self.reference.yields is not None and not self.estimates_yields
        return replace(self, reference=self.linear) if known else self

    @property
    def constraints(self) -> Constraints:
        return self.reference.constraints

    @property
    def likelihood(self) -> Likelihood:
        return LIKELIHOODS[self.family].tuned(self.tuning)

    @property
    def estimates_mixture(self) -> bool:
        return self.constraints.totals is None

    @property
    def varies(self) -> bool:
        return self.design.context is not None

    @property
    def structure(self) -> str:
        """All that the model's graph depends on. The rest is data."""
        options = [
            "estimated" if self.estimates_mixture else "fixed",
            "learned" * self.learned,
            "yields" if self.estimates_yields else "varying" * self.varies,
            "corrected" * (CORRECTION[0] in self.tuning),
            "pinned" * self.pinned,
        ]
        return "-".join(filter(None, [self.family, *options]))

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        weights = {"a": ("predictor",)} if self.estimates_mixture else {}
        learned: dict[str, tuple[str, ...]] = {"concentration": ()} if self.learned else {}
        return {"B": ("x_part", "y_part"), **weights, **learned, **self._effect_dims, **self.likelihood.dims}

    @property
    def _effect_dims(self) -> dict[str, tuple[str, ...]]:
        if not self.estimates_yields:
            return {"scale": ("source", "kind"), "tilt": ("term", "x_part", "y_part")} if self.varies else {}
        tilts = {"scale": ("source", "kind"), "tilt": ("term", "y_part"), "yield_tilt": ("term", "x_part")}
        return {"yield_scale": (), "yields": ("x_part",), **(tilts if self.varies else {})}

    @property
    def coords(self) -> dict[str, list[str]]:
        layout = self.design.layout
        every = {
            "x_part": layout.row_names,
            "y_part": list(layout.response.parts),
            "other_y_part": list(layout.response.parts),
            "predictor": [block.name for block in layout.predictors],
        }
        if (context := self.design.context) is not None:
            kinds = yields.KINDS if self.estimates_yields else variation.KINDS
            every |= {"source": context.scaled_sources, "kind": list(kinds), "term": context.term_names}
        return {dim: every[dim] for dims in self.dims.values() for dim in dims}

    @property
    def _common_b(self) -> tuple[Array, Array] | None:
        """Where B varies, roughly where the common one lies and how wide it is."""
        found = self.yield_start or self.approximation
        return (
            None if found is None or found.b is None or found.b_spread is None else (found.b, found.b_spread)
        )

    @cached_property
    def simplices(self) -> dict[str, Simplices]:
        """B and a, where their priors are fixed."""
        b, weights, error = starts.near_scls(self.linear)
        near = self._common_b or (b, error)
        linear = not (self.varies or self.design.layout.several)  # else a cell strays far past its error
        found = {} if self.learned else {"B": Simplices(self.prior, *near, linear)}
        if self.estimates_mixture:
            found["a"] = Simplices(np.ones(len(weights)), weights, error.mean(keepdims=True)[0])
        return found

    @cached_property
    def sticks(self) -> Sticks:
        """B, where its prior is learned."""
        if self._common_b is not None:
            return Sticks(self.prior, *self._common_b, lognormal=True)
        noise = self.likelihood.constrain([values[None] for values in self._noise_start])
        return Sticks(self.prior, *starts.cell_by_cell(self.linear, self.likelihood, noise))

    @cached_property
    def whitening(self) -> Whitening:
        if self.yield_start is not None:
            return self.yield_start.whitening
        assert self.approximation is not None and self.design.context is not None
        return whiten(self.approximation, self.design.context.source_of_term)

    @property
    def source_limits(self) -> Array:
        """The largest scales: (sources, kinds)."""
        if (context := self.design.context) is None:
            return np.empty((0, 2))
        limits = (
            yields.source_limits(context, not self.only_yields_vary)
            if self.estimates_yields
            else variation.source_limits(context)
        )
        limits[list(self.held)] = np.minimum(limits[list(self.held)], 3 * variation.HELD)
        return limits

    @property
    def _scale_limits(self) -> Array:
        """Those of all the scales, after that of any common yields."""
        return np.r_[[yields.LIMIT] * self.estimates_yields, self.source_limits.ravel()]

    def _in_runs(self, design: Design) -> Design:
        """The kernels are quickest on runs of one group."""
        terms = design.rows.terms
        return design if terms is None else design.take(np.lexsort([np.arange(len(terms)), *terms.T]))

    def _effects_data(self, design: Design) -> dict[str, Array]:
        rows = design.rows
        none = np.empty((design.n_rows, 0))
        terms, z = (none if each is None else each for each in (rows.terms, rows.z))
        arrays = {"row_x": rows.x.T, "row_terms": terms.T.astype(float), "row_z": z.T}
        return arrays | self.whitening.data() | {"scale_limits": self._scale_limits}

    def _varying_data(self) -> dict[str, Array]:
        design = self._in_runs(self.design)
        return self.likelihood.data_for_means(design, self.reference.transition) | self._effects_data(design)

    def _data_with_yields(self) -> dict[str, Array]:
        design = self._in_runs(self.design)
        linear = self._in_runs(self.linear.design)
        (rows, parts) = self.prior.shape
        whitening = self.whitening
        arrays = self.likelihood.data_with_yields(design, linear, self.linear.transition)
        arrays["predictor_edges"] = np.append(self.constraints.first_rows, rows).astype(float)
        arrays["common_yields"] = whitening.basis[whitening.scale_of == 0, parts:]
        return arrays | self._effects_data(design)

    @cached_property
    def data(self) -> dict[str, Array]:
        """Every array that the graph reads, by name."""
        if self.estimates_yields:
            arrays = self._data_with_yields()
        elif self.varies:
            arrays = self._varying_data()
        else:
            arrays = self.likelihood.data(self.design, self.reference.transition)
        arrays |= {name: self.tuning[name] for name in CORRECTION if name in self.tuning}
        if self.pinned:
            arrays |= pinning.data(self.linear, self.prior)
        for name, simplices in self.simplices.items():
            arrays |= simplices.data(name)
        if self.learned:
            arrays |= self.sticks.data("B")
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
        return self.likelihood.start(self.linear.design, self.linear.transition)

    def first_point(self, seed: int) -> list[Array]:
        """Where a chain starts: an unconstrained vector for each free variable, in the model's order."""
        rng = np.random.default_rng(seed)
        noise = [values + rng.uniform(-0.5, 0.5, len(values)) for values in self._noise_start]
        learned = []
        if self.learned:
            log_excess = rng.uniform(-2, 0, 1)
            learned = [log_excess, self.sticks.scatter(rng, priors.FLOOR + np.exp(log_excess[0]))]
        rows = [simplices.scatter(rng) for simplices in self.simplices.values()]
        effects = []
        if (found := self.yield_start or self.approximation) is not None:
            size = len(self.whitening.basis)
            odds = logit(np.minimum(found.scales.ravel() / self._scale_limits, 0.95))
            effects = [odds + rng.uniform(-0.4, 0.4, len(odds)), rng.uniform(-1, 1, size)]
        ridge = [rng.uniform(-2, 2, self.prior.shape[1])] if self.pinned else []
        return learned + rows + ridge + effects + noise

    @np.errstate(divide="ignore", invalid="ignore")
    def point_at(self, draw: Draws) -> Array:
        """The unconstrained point of one draw of a B that varies. The noise starts afresh."""
        learned = []
        if self.learned:
            concentration = float(draw["concentration"])
            learned = [
                np.log([concentration - priors.FLOOR]),
                self.sticks.unconstrain(draw["B"], concentration),
            ]
        rows = [simplices.unconstrain(draw[name]) for name, simplices in self.simplices.items()]
        odds = logit(draw["scale"] / self.source_limits).ravel()
        standard = self.whitening.standardised(draw["tilt"], draw["scale"], draw["B"])
        return np.concatenate([*learned, *rows, odds, standard, *self._noise_start])

    @cached_property
    def sizes(self) -> list[int]:
        return [len(values) for values in self.first_point(0)]

    def constrain(self, points: Array) -> dict[str, Array]:
        """Named parameters from unconstrained points, which may have leading axes."""
        pieces = np.split(points, np.cumsum(self.sizes)[:-1], axis=-1)
        named = {}
        if self.learned:
            concentration = priors.FLOOR + np.exp(pieces.pop(0)[..., 0])
            named = {"B": self.sticks.constrain(pieces.pop(0), concentration), "concentration": concentration}
        named |= {name: simplices.constrain(pieces.pop(0)) for name, simplices in self.simplices.items()}
        if self.pinned:
            moved = pinning.along_ridge(np, self.transitions(named), expit(pieces.pop(0)), self.data)[0]
            named |= {"B": self.constraints.coefficients(moved), "a": self.constraints.mixture(moved)}
        if self.estimates_yields:
            leading = points.shape[:-1]
            b = named["B"].reshape(-1, *self.prior.shape)
            scales = self._scale_limits * expit(pieces.pop(0)).reshape(len(b), -1)
            tilts = self.whitening.sums(pieces.pop(0).reshape(len(b), -1), scales, b)
            drawn = yields.named(self.design.layout, scales, tilts)
            named |= {name: values.reshape((*leading, *values.shape[1:])) for name, values in drawn.items()}
        elif self.varies:
            leading = points.shape[:-1]
            b = named["B"].reshape(-1, *self.prior.shape)
            scales = self.source_limits * expit(pieces.pop(0)).reshape(len(b), -1, 2)
            standard = pieces.pop(0).reshape(len(b), -1)
            drawn = {"scale": scales, "tilt": self.whitening.tilts(standard, scales, b)}
            named |= {name: values.reshape(*leading, *values.shape[1:]) for name, values in drawn.items()}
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

    def means(self, draws: Draws, cases: Cases) -> Array:
        """(draws, cases, response parts), each case under its own B."""
        transitions = self.transitions(draws)
        if self.estimates_yields:
            return yields.means(self.design.layout, transitions, draws, cases)
        cases = replace(cases, x=self.reference.weighed(cases.x))
        return variation.means(transitions, draws, cases) if self.varies else cases.x @ transitions

    def own_b(self, b: Array, draws: Draws, cases: Cases) -> Array:
        """Each case's own, where B varies: (draws, cases, predictor parts, response parts). Keep it small."""
        return (yields.tilted if self.estimates_yields else variation.tilted)(b, draws, cases)

    def own_log_yields(self, draws: Draws, cases: Cases) -> Array:
        """(draws or 1, cases or 1, predictor parts), whether they are estimated, known or equal."""
        return (
            yields.log_yields(draws, cases)
            if self.estimates_yields
            else self.reference.typical_log_yields[None, None]
        )

    def own_shares(self, x: Array, draws: Draws, cases: Cases) -> Array:
        """The shares of y that the parts of x give in each case: (draws, cases, predictor parts)."""
        if not self.estimates_yields:
            return self.reference.weighed(x)
        return weigh(x, yields.log_yields(draws, cases), self.constraints.block_of_row)

    def with_unseen(self, draws: Draws, cases: Cases, seed: int) -> dict[str, Array]:
        """The draws, with tilts for the labels that were not fitted, and for a surface beyond the data."""
        context = self.design.context
        assert context is not None
        return {**draws} | variation.unfitted_tilts(context, draws, cases, seed, self._new_tilts)

    def _new_tilts(self, rng: np.random.Generator, scales: Array) -> dict[str, Array]:
        """They are dealt to the parts in the order of their names, so that no other order matters."""
        layout = self.design.layout
        found = (yields if self.estimates_yields else variation).draw_terms(layout, rng, scales)
        orders = {
            "x_part": np.lexsort((np.array(layout.row_names), layout.block_of_row)),
            "y_part": np.argsort(layout.response.parts),
        }
        for name in found:
            for axis, dim in enumerate(self._effect_dims[name][1:], 2):
                found[name] = found[name].take(np.argsort(orders[dim]), axis)
        return found

    def prior_in(self, draws: Draws) -> Array:
        """Each cell's concentration; if it is learned, for each draw."""
        return draws["concentration"].reshape(-1, 1, 1) * self.prior if self.learned else self.prior

    def draw_prior(self, rng: np.random.Generator, count: int) -> dict[str, Array]:
        draws = (
            {"concentration": priors.FLOOR + rng.lognormal(*priors.EXCESS_PRIOR, count)}
            if self.learned
            else {}
        )
        draws = {
            "B": draw_dirichlet(rng, np.broadcast_to(self.prior_in(draws), (count, *self.prior.shape)))
        } | draws
        if self.estimates_mixture:
            draws["a"] = rng.dirichlet(np.ones(len(self.constraints.first_rows)), count)
        if self.estimates_yields:
            draws |= yields.draw_prior(
                rng, count, self.design.layout, self.design.context, self._scale_limits
            )
        elif (context := self.design.context) is not None:
            draws["scale"] = self.source_limits * rng.beta(1, 2, (count, len(context.scaled_sources), 2))
            draws["tilt"] = variation.draw_tilts(
                rng, draws["scale"][:, context.source_of_term], self.prior.shape
            )
        return draws | self.likelihood.draw_prior(rng, count, self.prior.shape[1])
