"""Running independent jobs here or on an executor, with the same result either way."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from bayescoda.core import limits, progress
from bayescoda.core.arguments import resolve_seed, whole_number
from bayescoda.core.errors import InputError
from bayescoda.simplex.arrays import Array

T = TypeVar("T")
_BATCH = 25  # fixed, so that no result depends on the number of workers


def run_jobs(
    work: Callable[[Any], T],
    jobs: Sequence[Any],
    executor: Executor | None,
    label: str,
    progressbar: bool | None,
) -> list[T]:
    if executor is None:
        return list(progress.track(map(work, jobs), len(jobs), label, progressbar))
    if not isinstance(executor, Executor):
        raise InputError(
            "executor: must be a concurrent.futures executor. With Dask, pass client.get_executor()."
        )
    futures = [executor.submit(work, job) for job in jobs]
    try:
        return [future.result() for future in progress.track(futures, len(jobs), label, progressbar)]
    finally:
        for future in futures:
            future.cancel()


def _run_batch(draw: Callable[[np.random.Generator], Any], job: tuple[int, int, int]) -> Array:
    seed, start, count = job
    rng = np.random.default_rng([seed, start])
    return np.array([draw(rng) for _ in range(count)])


@dataclass(frozen=True)
class Resampler:
    n_resamples: int
    seed: int
    executor: Executor | None
    progressbar: bool | None

    @classmethod
    def read(cls, n_resamples: Any, random_seed: Any, executor: Any, progressbar: bool | None) -> "Resampler":
        if whole_number("n_resamples", n_resamples) > limits.RESAMPLES:
            raise InputError(f"n_resamples: the limit is {limits.RESAMPLES:,}; got {n_resamples:,}.")
        return cls(int(n_resamples), resolve_seed(random_seed), executor, progressbar)

    def repeat(self, draw: Callable[[np.random.Generator], Any]) -> Array:
        """``draw`` must pickle, to reach other processes."""
        starts = range(0, self.n_resamples, _BATCH)
        jobs = [(self.seed, start, min(_BATCH, self.n_resamples - start)) for start in starts]
        return self._gather(partial(_run_batch, draw), jobs)

    def apply(self, work: Callable[[Array], Array], items: Array) -> Array:
        return self._gather(work, [items[start : start + _BATCH] for start in range(0, len(items), _BATCH)])

    def _gather(self, work: Callable[[Any], Array], jobs: Sequence[Any]) -> Array:
        return np.concatenate(run_jobs(work, jobs, self.executor, "Resampling", self.progressbar))
