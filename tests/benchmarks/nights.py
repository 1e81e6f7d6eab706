"""What one update of an election night costs, beside a robust fit of the reported units."""

import warnings
from functools import partial

import numpy as np

import bayescoda as bc
from tests.benchmarks.measuring import afresh, row, timed
from tests.benchmarks.yields import seconds_to_fit

SIDES = {"x": "old_*", "y": "new_*"}


def seconds_to_project(n):
    """The median over three seeds, with the answers that a desk publishes, after one that may compile."""
    warnings.simplefilter("ignore", bc.BayescodaWarning)
    live = bc.examples.election_night(n)

    def update(seed):
        model = {"by": "district", "covariates": "graduates", "seats": 1, "progressbar": False}
        night = bc.project(data=live, **SIDES, **model, random_seed=seed)
        return night.summary(), night.regions(), night.seats(), night.units()

    return float(np.median([timed(partial(update, seed))[0] for seed in range(4)][1:]))


def election_night():
    reported = {"data": bc.examples.election_night(3000).dropna(), **SIDES}
    fit = afresh(partial(seconds_to_fit, reported, likelihood="robust"))[0]
    few, (many, peak) = afresh(seconds_to_project, 3000)[0], afresh(seconds_to_project, 30_000)
    figures = f"{few:.1f} s", f"a robust fit of those: {fit:.1f} s", f"{few / fit:.1f} times"
    row("Projecting 3,000 units, with 900 in", *figures, "at most 5", few / fit <= 5)
    figures = f"{many:.1f} s, {peak:.2f} GB", f"ours at 3,000: {few:.1f} s", f"{many / few:.1f} times"
    row("The same, 30,000 units", *figures, "at most 12; 1 GB", many / few <= 12 and peak < 1)
