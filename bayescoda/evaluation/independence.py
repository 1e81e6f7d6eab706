"""The test of independence that stands beside a fit, with as many resamples as its size allows."""

from dataclasses import replace

from bayescoda.core.errors import InputError
from bayescoda.core.notes import quiet
from bayescoda.evaluation.hypotheses import TestResult, independence_of
from bayescoda.evaluation.parallel import Resampler
from bayescoda.point.estimate import PointEstimate
from bayescoda.simplex.wholes import all_whole

QUICK_CELLS = 100  # past this many coefficients, resampling would take far longer than the fit
_TESTED_CELLS = 2500  # and past this many, even a test with few resamples would
_RESAMPLES = 999
_FEW_RESAMPLES = 99


def to_resample(point: PointEstimate) -> PointEstimate:
    """Return the point estimate to test and to bootstrap. Fractions of a row cannot be drawn one by one."""
    rows = point.design.held
    if rows is None or all_whole(rows.row_weights):
        return point
    return replace(point, design=replace(point.design, weight_kind="importance"))


def quick_independence_test(point: PointEstimate, seed: int) -> TestResult:
    """Test by SCLS that y does not depend on x, in the rows of this estimate."""
    cells = point.transition.size
    if cells > _TESTED_CELLS:
        raise InputError("A test would be slow with so many parts. Run bc.independence_test.")
    resampler = Resampler(_RESAMPLES if cells <= QUICK_CELLS else _FEW_RESAMPLES, seed, None, False)
    with quiet():  # the result's notes say the same
        return independence_of(to_resample(point.on_rows(point.design.fetched)).design, "scls", resampler)
