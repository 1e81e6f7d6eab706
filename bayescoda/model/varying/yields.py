"""The normal approximation where the yields vary, and the coordinates that it gives.

It is that of a B that varies, with one more kind of effect. Single cells' effects are held at zero.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayescoda.data.layout import Layout
from bayescoda.mean.limits import DEFAULT_LIMITS, Limits
from bayescoda.mean.varying import HELD, tilt_basis
from bayescoda.mean.yields import NO_TILT, VaryingWithYields, log_basis, term_basis
from bayescoda.model.varying.information import Information
from bayescoda.model.varying.laplace import LARGEST_LOG, Approximation, Scoring, approximate
from bayescoda.model.varying.whitening import Whitening, eliminate
from bayescoda.model.yields import YieldStart
from bayescoda.point.yields.mean import same_predictor
from bayescoda.simplex.arrays import Array, weigh

_FIRST_SCALE = 0.2  # where the search for each scale starts
_LEAST_SPREAD = 0.01  # of y: where less than this leaves the largest cell of its row, B does not vary
_OWN, _SHARED, _YIELDS = range(3)  # the kinds of effect


class _ScoringWithYields(Scoring):
    """Fisher scoring in which each term, and the common B, also has effects on the log yields."""

    def __init__(self, start: YieldStart, squared: bool, b_varies: bool, limits: Limits) -> None:
        super().__init__(start.centre.linearised, squared)
        assert self.design.context is not None
        mean = VaryingWithYields(
            self.design.layout, context=self.design.context, only_yields_vary=not b_varies, limits=limits
        )
        most = mean.source_limits
        self.most_scales = np.maximum(np.c_[np.zeros(len(most)), most], HELD)
        self.least_scales = np.full(3, HELD)
        self.first_scales = np.full(3, _FIRST_SCALE)
        self.blocks = self.design.layout.block_of_row
        self.common_scale = start.scales[0]
        self.of_yields = log_basis(self.blocks)
        self.first_logs = start.centre.typical_log_yields
        self.raw_x = start.centre.design.rows.x
        self.basis = np.vstack([self.basis, np.zeros((len(self.of_yields), self.start.size))])
        self.kind = np.r_[self.kind, np.full(len(self.of_yields), _YIELDS)]

    def first_effects(self) -> Array:
        effects = super().first_effects()
        effects[0, self.kind == _YIELDS] = self.of_yields @ self.first_logs
        return effects

    def precision(self, scales: Array) -> Array:
        precision = super().precision(scales)
        precision[0, self.kind == _YIELDS] = self.common_scale**-2
        return precision

    def shares(self, effects: Array) -> Array:
        by_term = effects[:, self.kind == _YIELDS] @ self.of_yields
        logs = np.clip(self.terms.matrix @ by_term, -LARGEST_LOG, LARGEST_LOG)
        return weigh(self.raw_x, logs, self.blocks) * self.mixture

    def common_prior(self, effects: Array) -> tuple[float, Array]:
        value, gradient = super().common_prior(effects)
        pull = effects[0] * (self.kind == _YIELDS) / self.common_scale**2
        return value - pull @ effects[0] / 2, gradient - pull

    def slopes(self, own: Array, x: Array) -> Array:
        slopes = super().slopes(own, x)
        flows = (x[:, :, None] * own).swapaxes(1, 2)
        by_yield = flows - (x / self.mixture)[:, None] * (flows @ same_predictor(self.blocks))
        slopes[:, :, self.kind == _YIELDS] = by_yield @ self.of_yields.T
        return slopes

    def reach(self, direction: Array) -> float:
        return max(super().reach(direction), np.abs(direction[:, self.kind == _YIELDS]).max())


def _rearranged(full: Information, kind: Array) -> Information:
    """Return the information without the cells' own effects, and with the common yields as a term.

    That term's tilts of B are placeholders, which touch nothing else.
    """
    n_effects = len(kind)
    has = np.flatnonzero(kind != _OWN)
    n_shared = int((kind == _SHARED).sum())
    common_b = np.flatnonzero(kind != _YIELDS)
    common_yields = np.flatnonzero(kind == _YIELDS)
    of_terms = (np.arange(n_effects, len(full.narrow), n_effects)[:, None] + has).ravel()
    places = np.r_[common_b, np.full(n_shared, -1), common_yields, of_terms]
    real = places >= 0
    narrow = full.narrow[np.ix_(places, places)] * np.outer(real, real) + np.diag(~real)
    return Information(narrow, full.between[:, has][:, :, places] * real, full.wide[:, has][:, :, has])


def _without_first(whitening: Whitening, count: int) -> Whitening:
    """Drop the first ``count`` effects, which are placeholders. The common yields and their scale lead."""
    cells = whitening.mode.size
    scale_of = whitening.scale_of[count:]
    return replace(
        whitening,
        facts=whitening.facts[:, count:] - [[0], [0], [count]],
        far=np.delete(whitening.far[count:], np.s_[cells : cells + count], axis=1),
        near=whitening.near[count:],
        basis=whitening.basis[count:],
        term_of=whitening.term_of[count:],
        scale_of=np.where(scale_of == scale_of.max(), 0, scale_of + 1),
    )


def _whitening(
    found: Approximation, scoring: _ScoringWithYields, layout: Layout, source_of_term: Array
) -> Whitening:
    """Return the sampler's coordinates, in which the common yields are one more term with its own source."""
    kind = scoring.kind
    common = found.common * (kind == _YIELDS)
    as_terms = replace(
        found,
        order=np.r_[len(source_of_term), found.order],
        effects=np.vstack([common, found.effects])[:, kind != _OWN],
        scales=np.vstack([found.scales[:, _SHARED:], [1.0, scoring.common_scale]]),
        information=_rearranged(found.information, kind),
    )
    sources = np.r_[source_of_term, source_of_term.max() + 1]
    whitening = eliminate(as_terms, sources, *term_basis(layout), tilt_basis(layout.shape)[0])
    return _without_first(whitening, int((kind == _SHARED).sum()))


def with_variation(
    start: YieldStart, squared: bool, robust: bool, held: Sequence[int] = (), limits: Limits = DEFAULT_LIMITS
) -> YieldStart:
    """Return the start of a fit whose yields vary, from the ``start`` of the same rows with one B.

    The approximation is first made with B held the same in all rows. B varies too if it spreads its parts.
    """
    design = start.centre.design
    assert design.context is not None
    scoring = _ScoringWithYields(start, squared, b_varies=False, limits=limits)
    found = approximate(scoring, robust, held)
    typical = scoring.mixture * start.centre.linearised.design.moments.mean_x
    if b_varies := bool(typical @ (1 - found.b.max(axis=1)) > _LEAST_SPREAD):
        scoring = _ScoringWithYields(start, squared, b_varies, limits)
        found = approximate(scoring, robust, held)
    whitening = _whitening(found, scoring, design.layout, design.context.source_of_term)
    # A held scale stands at HELD here, and must start at a third of its limit.
    scales = found.scales[:, _SHARED:] * [1 if b_varies else NO_TILT / HELD / 3, 1]
    return YieldStart(
        start.centre,
        scales=np.r_[start.scales, scales.ravel()],
        whitening=whitening,
        b=found.b,
        b_spread=found.b_spread,
        b_varies=b_varies,
        approximation=found,
    )
