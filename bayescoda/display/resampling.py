"""The bootstrap that a fit's report and its table share, where one is quick enough to make unasked."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from bayescoda.core.notes import quiet
from bayescoda.evaluation.bootstrap import Bootstrap, bootstrap_of
from bayescoda.evaluation.parallel import Resampler
from bayescoda.evaluation.versus.independence import QUICK_CELLS, to_resample
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.methods import METHODS

if TYPE_CHECKING:
    from bayescoda.posterior.record import Posterior

_QUICK_WORK = 5e6  # rows times coefficients times the estimator's cost, beside SCLS's
_COST_OF_YIELDS = 10  # estimating them multiplies that cost by this
_FEWEST_ROWS = 5
_RESAMPLES = 399
# A fit's table, its methods and its report each ask for its bootstrap, which is kept while the fit lives.
_MADE: "WeakKeyDictionary[PointEstimate | Posterior, Bootstrap]" = WeakKeyDictionary()


@dataclass(frozen=True)
class Resampling:
    """How a fit is resampled to be shown. Of a posterior, it is the SCLS fit that is resampled."""

    fit: "PointEstimate | Posterior"

    @property
    def seed(self) -> int:
        return 0 if isinstance(self.fit, PointEstimate) else self.fit.run.settings.random_seed

    @cached_property
    def point(self) -> PointEstimate:
        """The point estimate to test and to bootstrap."""
        return to_resample(self.fit.point)

    @property
    def why_no_bootstrap(self) -> str | None:
        """The reason that no bootstrap is made, or None if one is."""
        cells = self.fit.point.transition.size
        design = self.fit.point.design
        if self.fit.context is not None:
            return "it would resample one B for all rows, and this fit's B varies"
        if design.held is None or design.n_rows < _FEWEST_ROWS:
            return "it needs the rows themselves, and at least five"
        cost = METHODS[self.fit.point.method].relative_cost
        if self.fit.estimates_yields:
            cost *= _COST_OF_YIELDS
        if cells > QUICK_CELLS or design.n_rows * cells * cost > _QUICK_WORK:
            return "it would be slow. Run bc.bootstrap"
        return None

    @property
    def bootstrap(self) -> Bootstrap | None:
        if self.why_no_bootstrap:
            return None
        if self.fit not in _MADE:
            with quiet():  # the result's notes say the same
                _MADE[self.fit] = bootstrap_of(self.point, Resampler(_RESAMPLES, self.seed, None, False))
        return _MADE[self.fit]
