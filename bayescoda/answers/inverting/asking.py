"""From a caller's question to a labelled answer."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescoda.answers import drawn
from bayescoda.answers.inverting import classes, mixtures, reading
from bayescoda.answers.inverting.instrument import Instrument
from bayescoda.answers.inverting.tempered_smc import KEPT_STEPS
from bayescoda.core import progress
from bayescoda.core.arguments import probability, switch
from bayescoda.core.errors import InputError, count_of, listing
from bayescoda.core.notes import Note, warn_of
from bayescoda.data.arguments.matrices import read_row
from bayescoda.data.inputs import Inputs
from bayescoda.data.layout import Layout
from bayescoda.simplex.arrays import Array, interval

if TYPE_CHECKING:
    import xarray as xr

UNKNOWN = "unknown"
_NEARLY_INDEPENDENT = 0.9  # a note tells of duplicates that leave a batch less than this share of its cases
_WEAK_CLASSES = 10  # classes are hard to tell apart if even so many rows of one would not settle it
_PARTS_FOR_UNKNOWN = 3  # times the sources: with fewer parts of y, an unknown source has little room to show


@dataclass(frozen=True, kw_only=True)
class Question:
    """The arguments of ``invert`` that are not data."""

    prior: object
    batch: bool
    population: bool
    mixture: bool
    unknown: bool
    draws: bool
    ci_prob: float


@dataclass(eq=False)
class _Answer:
    """An answer before it is summarised. Its draws are made only as ``chunks`` is read."""

    index: pd.Index
    parts: list[str]
    chunks: Iterable[tuple[Array, Array]]  # (draws, rows, parts), and which rows are out of reach
    count: int  # of the draws
    limits: list[Note]  # these get a warning
    notes: list[Note] = field(default_factory=list)


def _refuse_what_does_not_apply(instrument: Instrument, inputs: Inputs, asked: Question) -> None:
    """Raise an InputError for options that contradict each other, or that this instrument cannot honour."""
    for name in ("batch", "population", "mixture", "unknown"):
        switch(name, getattr(asked, name))
    drawn.check(asked.draws, probability("ci_prob", asked.ci_prob))
    layout = instrument.layout
    if asked.batch and not instrument.takes_batches:
        raise InputError("batch: gives the prevalence of classes, so x must have been a column of labels.")
    for name, given in (("population", asked.population), ("weights", inputs.weights is not None)):
        if given and not asked.batch:
            raise InputError(f"{name}: applies to a batch. Add batch=True (--batch).")
    for name in ("mixture", "unknown"):
        if getattr(asked, name) and asked.batch:
            raise InputError(
                f"{name}: applies to each mixed sample, and a batch is of cases of one class each."
            )
    if asked.unknown and instrument.has_classes and not asked.mixture:
        raise InputError("unknown: is a share of a mixed sample. Add mixture=True (--mixture).")
    if asked.unknown and (layout.several or layout.power != 1):
        raise InputError("unknown: needs a fit with one predictor, and without a power.")
    if asked.unknown and UNKNOWN in layout.row_names:
        raise InputError(f"unknown: x already has a part called {UNKNOWN!r}. Rename it.")


def _prior(layout: Layout, parts: list[str], given: object, default: Array) -> Array:
    """Return the caller's prior as a positive number for each of ``parts``, or else the default."""
    if given is None:
        return default
    # read_row matches the parts of a response, so x and y change places.
    sources = replace(layout.predictors[0], parts=tuple(parts))
    prior = np.array(read_row(given, Layout(sources, (layout.response,)), "prior"))
    if not (np.isfinite(prior) & (prior > 0)).all():
        raise InputError(f"prior: needs a positive number for each of {listing(parts)}.")
    return prior


def _of_mixtures(
    instrument: Instrument, inputs: Inputs, asked: Question, rng: np.random.Generator
) -> _Answer:
    """Answer with the share of each source in each row."""
    new, cases = reading.rows(instrument, inputs)
    layout = instrument.layout
    uncertainty = instrument.yield_uncertainty()
    parts = layout.row_names
    usual = instrument.source_prior()
    if asked.unknown:  # with a prior no firmer than a flat one, so that the unknown share may be large
        usual = np.atleast_2d(usual) / max(usual.mean(), 1)
        parts = [*parts, UNKNOWN]
        usual = np.c_[usual, usual.mean(axis=1)]
    prior = _prior(layout, parts, asked.prior, usual)
    chunks = mixtures.shares(instrument, new, cases, prior, uncertainty, rng)
    count = mixtures.particles_for(new.n_rows, asked.unknown)
    limits = instrument.limits(np.atleast_2d(prior)[0, : layout.shape[0]], 1)
    answer = _Answer(cases.index.copy(), parts, chunks, KEPT_STEPS * count, limits, list(uncertainty.notes))
    if asked.unknown:
        answer.notes.append(
            Note(
                "inversion",
                "The unknown share is what the known sources cannot explain. A source that resembles them is "
                "partly taken for them, and any misfit is partly taken for it.",
            )
        )
    if asked.unknown and layout.shape[1] < _PARTS_FOR_UNKNOWN * layout.shape[0]:
        limits.append(
            Note(
                "undetermined", f"y has only {layout.shape[1]} parts, which say little of an unknown source."
            )
        )
    return answer


def _of_classes(instrument: Instrument, inputs: Inputs, asked: Question, rng: np.random.Generator) -> _Answer:
    """Answer with the probability that each row is of each class."""
    new, cases = reading.rows(instrument, inputs)
    layout = instrument.layout
    found = instrument.classes(new, cases, classes.DRAWS, rng)
    prior = _prior(layout, layout.row_names, asked.prior, found.usual)
    note = Note(
        "inversion",
        "These are the probabilities that each row is wholly of one class. For the shares of the sources "
        "in a mixed sample, give mixture=True (--mixture).",
    )
    if instrument.has_labels and new.rows.totals.max() > 1:
        Note(
            "guessed_reading",
            "y holds counts of labels, and each row of them was taken as repeated readings of one case. If "
            "they are a tally of different cases, give batch=True (--batch).",
        ).warn()
    chunks = classes.of_rows(found, new.target, prior)
    return _Answer(
        cases.index.copy(),
        layout.row_names,
        chunks,
        classes.DRAWS,
        instrument.limits(np.ones(len(prior)), _WEAK_CLASSES),
        [note],
    )


def _of_batch(instrument: Instrument, inputs: Inputs, asked: Question, rng: np.random.Generator) -> _Answer:
    """Answer with the prevalence of each class among all the rows."""
    new, cases, counts = reading.batch(instrument, inputs)
    layout = instrument.layout
    prior = _prior(layout, layout.row_names, asked.prior, np.ones(layout.shape[0]))
    size = count_of(counts.sum(), "case")
    found = instrument.classes(new, cases, classes.DRAWS, rng)
    mixes, far = classes.of_batch(found, new.target, counts, prior, asked.population, rng)
    note = (
        f"This is the prevalence in the population, of which the {size} are taken to be a random sample."
        if asked.population
        else f"This is the prevalence among these {size}, so it leaves out their sampling error. For the "
        "population that they came from, give population=True (--population)."
    )
    if (share := classes.independent_share(found, counts)) < _NEARLY_INDEPENDENT:
        note += f" Some are exact copies of others, so they count as about {share * counts.sum():,.0f}."
    limits = instrument.limits(prior, counts.sum())
    return _Answer(
        pd.Index(["batch"], name="row"),
        layout.row_names,
        [(mixes, far)],
        len(mixes),
        limits,
        [Note("inversion", note)],
    )


@progress.waiting("Inverting")
def invert(
    instrument: Instrument, inputs: Inputs, asked: Question, rng: np.random.Generator
) -> "pd.DataFrame | xr.DataArray":
    """Return the posterior of x for new y: a table of means and intervals, or else labelled draws."""
    _refuse_what_does_not_apply(instrument, inputs, asked)
    if asked.batch:
        answer = _of_batch(instrument, inputs, asked, rng)
    elif instrument.has_classes and not asked.mixture:
        answer = _of_classes(instrument, inputs, asked, rng)
    else:
        answer = _of_mixtures(instrument, inputs, asked, rng)
    if asked.draws:
        drawn.check_size(answer.count * len(answer.index) * len(answer.parts))
    found = []
    out_of_reach = []
    for x, far in answer.chunks:
        found.append(x if asked.draws else np.hstack([x.mean(axis=0), *interval(x, asked.ci_prob)]))
        out_of_reach.append(far)

    notes = list(answer.limits)
    if (far := np.concatenate(out_of_reach)).any():
        notes.append(
            Note(
                "extrapolation",
                f"No x could have produced the y of {listing(answer.index[far], 5)}, even with its noise. "
                "The nearest x is given, and its interval is not to be trusted.",
            )
        )

    warn_of(notes)
    if asked.draws:
        axes = {"row": answer.index, "x_part": pd.Index(answer.parts)}
        return drawn.labelled(np.concatenate(found, axis=1), axes, (*notes, *answer.notes))
    columns = pd.MultiIndex.from_product(
        [["mean", "lower", "upper"], answer.parts], names=["bound", "x_part"]
    )
    table = pd.DataFrame(np.vstack(found), answer.index, columns)
    table.attrs["notes"] = (*notes, *answer.notes)
    return table
