"""Running resamples and other independent jobs, here or on an executor, with the same result either way."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np

from bayescoda.core import limits, progress
from bayescoda.core.aliases import Seed
from bayescoda.core.arguments import resolve_seed, whole_number
from bayescoda.core.errors import InputError
from bayescoda.core.notes import Note
from bayescoda.data.dependence import describe_groups
from bayescoda.data.design import Design
from bayescoda.simplex.arrays import Array

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")
#: Makes one resample with the generator, and returns a number or a vector of a fixed length.
Draw: TypeAlias = Callable[[np.random.Generator], Array | float]

_BATCH = 25  # fixed, so that no result depends on the number of workers


def run_jobs(
    work: Callable[[Job], Outcome],
    jobs: Sequence[Job],
    executor: Executor | None,
    label: str,
    progressbar: bool | None,
) -> list[Outcome]:
    """Return ``work(job)`` for each job, in order. If one fails, those that still wait are cancelled."""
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


def _run_batch(draw: Draw, job: tuple[int, int, int]) -> Array:
    """Make ``count`` resamples with a generator that depends only on the seed and the first one's number."""
    seed, start, count = job
    rng = np.random.default_rng([seed, start])
    return np.array([draw(rng) for _ in range(count)])


@dataclass(frozen=True)
class Resampler:
    """How many resamples to make, from which seed, and where to run them."""

    n_resamples: int
    seed: int
    executor: Executor | None
    progressbar: bool | None

    @classmethod
    def read(
        cls, n_resamples: int, random_seed: Seed, executor: Executor | None, progressbar: bool | None
    ) -> "Resampler":
        """Check a caller's arguments."""
        if whole_number("n_resamples", n_resamples) > limits.RESAMPLES:
            raise InputError(f"n_resamples: the limit is {limits.RESAMPLES:,}; got {n_resamples:,}.")
        return cls(int(n_resamples), resolve_seed(random_seed), executor, progressbar)

    def repeat(self, draw: Draw) -> Array:
        """Return what ``draw`` gives for each resample, stacked. It must pickle, to reach other processes."""
        starts = range(0, self.n_resamples, _BATCH)
        jobs = [(self.seed, start, min(_BATCH, self.n_resamples - start)) for start in starts]
        return self._gather(partial(_run_batch, draw), jobs)

    def apply(self, work: Callable[[Array], Array], items: Array) -> Array:
        """Return what ``work`` gives for batches of ``items``, joined along the first axis."""
        return self._gather(work, [items[start : start + _BATCH] for start in range(0, len(items), _BATCH)])

    def _gather(self, work: Callable[[Job], Array], jobs: Sequence[Job]) -> Array:
        return np.concatenate(run_jobs(work, jobs, self.executor, "Resampling", self.progressbar))


def resampling_notes(design: Design, verb: str) -> list[Note]:
    """Say what a resampler did with any groups, which is the ``verb``, and how it took any weights."""
    notes = describe_groups(design, verb)
    if design.weight_kind:
        notes.append(Note("weights", f"The weights were taken as {design.weight_kind} weights."))
    return notes
