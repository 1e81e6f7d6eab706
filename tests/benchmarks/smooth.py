"""What a smooth surface costs, beside the same fit without it and with fewer rows."""

import numpy as np

from tests.benchmarks.measuring import row
from tests.benchmarks.yields import crops, seconds_to_fit
from tests.studies.smooth import SIDES, simulate


def _simulated(n):
    return {"data": simulate(np.random.default_rng(0), n=n), **SIDES, "covariates": "z"}


def surface():
    works = {
        "A smooth surface, 1,000 rows, 3 x 3": _simulated(1000),
        "The same, with yields": _simulated(1000) | {"yields": True},
        "The same, the crops by state and year": crops()
        | {"yields": True, "vary_by": "group", "covariates": "z_*"},
    }
    for work, given in works.items():
        without, ours = (seconds_to_fit(given, likelihood="robust", smooth=each) for each in (None, True))
        figures = f"{ours:.1f} s", f"without: {without:.1f} s", f"{ours / without:.1f} times"
        row(work, *figures, "at most 4", ours / without <= 4)


def surface_scaling():
    few, many = (seconds_to_fit(_simulated(n), likelihood="robust", smooth=True) for n in (500, 5000))
    figures = f"{many:.1f} s", f"ours at 500: {few:.1f} s", f"{many / few:.1f} times"
    row("A smooth surface, 5,000 rows", *figures, "at most 12", many / few <= 12)
