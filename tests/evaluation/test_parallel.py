import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import distributed
import pytest
from numpy.testing import assert_array_equal

import bayescoda as bc


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as connected:
        yield connected


def results(data, executor):
    common = data | {"random_seed": 1, "executor": executor}
    return [
        bc.independence_test(**common, n_resamples=99).null_distribution,
        bc.independence_test(**common, n_resamples=60, method="tflr").null_distribution,
        bc.coefficient_test(**common, n_resamples=60, b0=bc.examples.matrix("education")).null_distribution,
        bc.amalgamation_test(**common, n_resamples=60, parts=["father_low", "father_high"]).null_distribution,
        bc.bootstrap(**common, n_resamples=60).draws,
        bc.cross_validate(**common, folds=4)["kld"],
    ]


def test_a_seed_gives_one_result_on_any_executor(education, client):
    expected = results(education, None)
    with ThreadPoolExecutor(3) as threads:
        for executor in (threads, client.get_executor()):
            for ours, theirs in zip(results(education, executor), expected, strict=True):
                assert_array_equal(ours, theirs)


def test_losing_a_worker_loses_nothing(education, client, tmp_path):
    def fatal_once(marker, **data):
        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return bc.scls(**data)
        os._exit(1)  # the worker ends itself in the middle of a job

    common, marker = education | {"random_seed": 1, "repeats": 2}, tmp_path / "died"
    scores = bc.cross_validate(**common, methods=partial(fatal_once, marker), executor=client.get_executor())
    assert marker.exists()
    assert_array_equal(scores["kld"], bc.cross_validate(**common, methods="scls")["kld"])
