"""The bootstrap that a fit's report and its table share, where one is quick enough to make unasked."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from bayescoda.core.errors import InputError
from bayescoda.core.notes import quiet
from bayescoda.evaluation.bootstrap import Bootstrap, bootstrap_of
from bayescoda.evaluation.independence import QUICK_CELLS, to_resample
from bayescoda.evaluation.parallel import Resampler
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.methods import METHODS

if TYPE_CHECKING:
    from bayescoda.posterior.record import Posterior

_QUICK_WORK = 5e6  # rows times coefficients times the estimator's cost, beside SCLS's
_COST_OF_YIELDS = 10  # estimating them multiplies that cost by this
_FEWEST_ROWS = 5
_RESAMPLES = 399
# A fit's table, its methods and its report each ask for its bootstrap, which is kept while the fit lives.
_MADE: "WeakKeyDictionary[PointEstimate | Posterior, Bootstrap | str]" = WeakKeyDictionary()


@dataclass(frozen=True)
class Resampling:
    """How a fit is resampled to be shown. Of a posterior, it is the SCLS fit that is resampled."""

    fit: "PointEstimate | Posterior"

    @property
    def seed(self) -> int:
        return 0 if isinstance(self.fit, PointEstimate) else self.fit.run.settings.random_seed

    @cached_property
    def point(self) -> PointEstimate:
        """The point estimate to test and to bootstrap. Unless the user said otherwise, whole weights on
        rows of labels count individuals. The bootstrap takes other weights for importance weights.
        """
        point = to_resample(self.fit.point)
        design = point.design
        if design.weighted and design.weight_kind is None and design.held and design.held.are_labels:
            return replace(point, design=replace(design, weight_kind="frequency"))
        return point

    @property
    def bootstrap(self) -> Bootstrap | None:
        return self._outcome if isinstance(self._outcome, Bootstrap) else None

    @property
    def why_no_bootstrap(self) -> str | None:
        """A sentence on why there is no bootstrap, or None if there is one."""
        return self._outcome if isinstance(self._outcome, str) else None

    @property
    def _outcome(self) -> Bootstrap | str:
        if self.fit not in _MADE:
            _MADE[self.fit] = self._attempt()
        return _MADE[self.fit]

    def _attempt(self) -> Bootstrap | str:
        """Return the bootstrap, or the reason that there is none."""
        cells = self.fit.point.transition.size
        design = self.fit.point.design
        if self.fit.context is not None:
            return "It would resample one B for all rows, and this fit's B varies."
        if design.held is None or design.n_rows < _FEWEST_ROWS:
            return f"It needs the rows themselves, and at least {_FEWEST_ROWS}."
        cost = METHODS[self.fit.point.method].relative_cost
        if self.fit.estimates_yields:
            cost *= _COST_OF_YIELDS
        if design.correction is not None or cells > QUICK_CELLS or design.n_rows * cells * cost > _QUICK_WORK:
            return "It would be slow. Run bc.bootstrap."
        try:
            with quiet():  # the result's notes say the same
                return bootstrap_of(self.point, Resampler(_RESAMPLES, self.seed, None, False))
        except InputError as error:
            return str(error)
