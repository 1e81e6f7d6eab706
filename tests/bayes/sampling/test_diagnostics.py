from dataclasses import replace

import numpy as np

from bayescoda.bayes.sampling import nuts
from bayescoda.bayes.sampling.diagnostics import judge
from bayescoda.point.result import record_of


def test_a_short_tail_ess_alone_fails_a_run(fit):
    measures = {"ess_bulk": np.array([3000.0]), "ess_tail": np.array([120.0]), "r_hat": np.array([1.0])}
    found = judge(record_of(fit).run, {"B": measures})
    assert not found.ok and found.min_ess == 120


def test_a_divergence_between_kept_draws_counts(fit):
    run = record_of(fit).run
    diverging = np.arange(4000).reshape(4, 1000) == 7
    run = replace(run, statistics={"diverging": diverging}, settings=replace(run.settings, thin=4))
    assert nuts._thinned(run).statistics["diverging"].sum() == 1
