"""What a whole forecast costs, beside one robust fit of the same panel."""

import warnings
from functools import partial

import numpy as np

import bayescoda as bc
from tests.benchmarks.measuring import afresh, row, timed
from tests.benchmarks.yields import seconds_to_fit
from tests.studies.forecasts import PANELS
from tests.studies.harness import SHARED


def seconds_to_forecast(panel, with_fit):
    """The median over three seeds, after one that may compile."""
    warnings.simplefilter("ignore", bc.BayescodaWarning)

    def work(seed):
        result = bc.forecast(**panel, steps=5, random_seed=seed, progressbar=False)
        return result.summary(), with_fit and result.fit

    return float(np.median([timed(partial(work, seed))[0] for seed in range(4)][1:]))


def forecast():
    real = {"parts": "p_*", "time": "date", "unit": "unit"}
    panels = {name: real | {"data": SHARED / "jobs" / f"panel_{name}.csv"} for name in PANELS}
    for name, panel in panels.items():
        y, x = bc.lagged(**panel)
        fit = afresh(partial(seconds_to_fit, {"y": y, "x": x}, likelihood="robust"))[0]
        alone, whole = (afresh(seconds_to_forecast, panel, with_fit)[0] for with_fit in (False, True))
        figures = f"{alone:.1f} s; with its fit, {whole:.1f} s", f"a robust fit: {fit:.1f} s"
        row(
            f"A forecast: {name}",
            *figures,
            f"{alone / fit:.1f} and {whole / fit:.1f} times",
            "at most 10",
            whole / fit <= 10,
        )
