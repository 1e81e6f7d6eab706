"""The jobs that are built on a fit. Each folder holds one job, with its report, plots and saved form."""

from typing import TypedDict

from bayescoda.core.aliases import SamplerName


class Sampling(TypedDict, total=False):
    """The options that a task passes on to ``Model.fit``, which describes them."""

    sampler: SamplerName
    draws: int | None
    tune: int | None
    chains: int
    cores: int | None
    target_accept: float | None
    progressbar: bool | None
    exact: bool
