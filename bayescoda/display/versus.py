"""The report's section that sets a Bayesian fit against SCLS."""

from collections.abc import Iterable, Iterator
from functools import partial

from bayescoda.core.errors import DataWarning
from bayescoda.core.notes import warn_of
from bayescoda.display.plots.evaluation import plot_null
from bayescoda.display.views import Item, Picture
from bayescoda.evaluation.versus import result, wording
from bayescoda.posterior.record import Posterior


def section(fit: Posterior, intervals: Iterable[Item]) -> Iterator[Item]:
    """Yield what ``BayesFit.versus_scls`` shows, with pictures. ``intervals`` draws those of both fits."""
    yield from intervals
    found = result.versus_scls(fit)
    if found.bayes_factor is not None:  # the report lists any doubt about the data at its top
        warn_of(note for note in found.bayes_factor.notes if note.category is DataWarning)
    yield from wording.on_cells(found)
    yield from wording.on_errors(found)
    yield from wording.on_independence(found)
    if found.test is not None:
        yield Picture("The statistic in data resampled under the null.", partial(plot_null, found.test))
    yield from found.notes
    yield found.conclusion
