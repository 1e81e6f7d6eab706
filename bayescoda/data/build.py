"""The last step of the pipeline: its rows become a ``Design`` to fit, or ``Cases`` to predict."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from bayescoda.core import limits
from bayescoda.core.aliases import Missing, PredictorsLike, SmoothLike
from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.names import find, refuse_repeats
from bayescoda.core.notes import keeps_cautions
from bayescoda.data.arguments.by_part import with_offers
from bayescoda.data.arguments.factors import Constant
from bayescoda.data.arguments.sizes import by_predictor, for_new_rows, note_other_totals, read_sizes, to_keep
from bayescoda.data.compositions import find_compositions
from bayescoda.data.context import Cases, Context, Variables
from bayescoda.data.dependence import is_paired, with_groups
from bayescoda.data.design import Design
from bayescoda.data.inputs import Inputs
from bayescoda.data.layout import Block, Layout
from bayescoda.data.pipeline import Fitted, Opened, Request, kept_totals, read_rows
from bayescoda.data.sampled import corrected
from bayescoda.data.screening.checks import family_of, refuse_single_part
from bayescoda.data.screening.screen import Screen
from bayescoda.data.surface import Surface, is_wanted
from bayescoda.data.weighting import check_memory, with_memory
from bayescoda.files.reader import as_file
from bayescoda.files.reading import Reading


def sides_to_fit(inputs: Inputs) -> list[Request]:
    """Return a request for the response, and then one for each predictor."""
    if isinstance(inputs.y, Mapping):
        raise InputError("y: must be one composition, not a mapping. Only x can hold several.")
    if inputs.x is None and inputs.varies:
        return [Request("y", inputs.y), Request("x", Constant())]
    if not isinstance(inputs.x, Mapping):
        return [Request("y", inputs.y), Request("x", inputs.x)]
    if not inputs.x:
        raise InputError("x: the mapping is empty. Give at least one predictor.")
    refuse_repeats(list(inputs.x), "x")
    return [Request("y", inputs.y), *(Request(f"x[{str(name)!r}]", spec) for name, spec in inputs.x.items())]


def layout_of(inputs: Inputs, screen: Screen) -> Layout:
    """Return the labels of B, from the sides that were read."""
    names = ["y", *map(str, inputs.x)] if isinstance(inputs.x, Mapping) else ["y", "x"]
    specs = [inputs.y, *inputs.predictors]
    response, *predictors = (
        Block(
            name,
            side.parts,
            side.category,
            side.shape,
            side.were_numbers,
            family_of(spec, side),
            side.crossing,
        )
        for name, spec, side in zip(names, specs, screen.sides, strict=True)
    )
    limits.check_parts("x", sum(len(block.parts) for block in predictors))
    return Layout(response, tuple(predictors))


def reading_to_keep(reading: Reading, inputs: Inputs) -> Reading:
    """Return the way to read new rows, given how the fitted table was read.

    A blank that meant zero still does, but dropping a new row is for its caller to ask.
    """
    missing: Missing = "zero" if inputs.missing == "zero" else "raise"
    recipe = replace(reading.recipe, missing=missing, checks=bool(inputs.checks))
    return replace(reading.for_other_tables(), recipe=recipe)


def with_context(design: Design, variables: Variables, time: str | None, smooth: SmoothLike | None) -> Design:
    """Return the design with what B varies with, and each row's terms and covariates."""
    response = design.layout.response
    labels = variables.labels
    numbers = variables.numbers
    if both := [name for name in labels if name in numbers]:
        raise InputError(f"Column {quote(both[0])} is chosen for both vary_by and covariates. Choose one.")
    if response.category in labels or set(numbers) & set(response.parts):
        raise InputError(
            "B cannot vary with the response itself. Leave its columns out of vary_by and covariates."
        )
    rows = design.rows
    compositions, cautions = find_compositions(numbers.drop(columns=list(variables.clocks)))
    notes = (*design.notes, *(each.note for each in compositions), *(note.warn() for note in cautions))
    context = Context.of(variables, design.rows.weights, time, compositions)
    variables = context.completed(variables, "covariates")
    cases = context.place(rows.x, rows.index, variables, rows.x_totals)
    if is_wanted(smooth):
        assert cases.z is not None and rows.x_totals is not None
        blocks = design.layout.block_of_row
        surface = Surface.of(smooth, cases.z, rows.x, rows.x_totals, blocks, rows.row_weights)
        context = replace(context, surface=surface)
        cases = context.place(rows.x, rows.index, variables, rows.x_totals)
    design = design.with_rows(terms=cases.terms, z=cases.z)
    factors = [replace(each, paired=is_paired(design, f)) for f, each in enumerate(context.factors)]
    return replace(design, context=replace(context, factors=tuple(factors)), notes=notes)


def build_with_rows(inputs: Inputs) -> tuple[Design, Opened]:
    """Return a design, and the opened rows that it came from, where a task can read further values."""
    if isinstance(inputs.data, Design):
        raise InputError("data: cross-products keep no other columns. Give the table itself.")
    if inputs.weight_kind is not None and inputs.weights is None:
        raise InputError("weight_kind: says what the weights mean, but there are none. Give weights.")
    power = inputs.exponent
    opened = read_rows(sides_to_fit(inputs), inputs)
    screen = opened.screen
    layout = layout_of(inputs, screen)
    if inputs.sample_sizes:
        layout.require_x("sampled_x")
    sampled = by_predictor(inputs.sampled_x, layout.predictor_names, [False] * len(layout.predictors))
    sizes = read_sizes(sampled, screen, opened.roster, inputs.missing) if inputs.sample_sizes else None
    notes = (*opened.reading.notes, *screen.log.announce())
    if not len(screen.kept):
        raise InputError(f"No rows are left to fit. {' '.join(notes)}")
    screen.leave_out_empty_combinations()
    for side in screen.sides:
        refuse_single_part(side)
    reading = reading_to_keep(opened.reading, inputs)
    design = Design(
        layout_of(inputs, screen),
        screen.rows(),
        notes=notes,
        dropped=screen.log.lost,
        weight_kind=inputs.weight_kind,
        lagged_by=opened.lagged,
        reading=reading,
    )
    design = design.with_power(power)
    if inputs.memory is not None:
        design = with_memory(design, inputs.memory, check_memory(inputs.memory, opened.lagged))
    if opened.variables is not None:
        design = with_context(design, opened.variables.take(screen.kept), opened.lagged, inputs.smooth)
    if opened.groups is not None:
        design = with_groups(design, opened.groups.labels().iloc[screen.kept], inputs.groups is None)
    if sizes is not None:
        design = corrected(design, list(map(to_keep, sampled)), sizes)
    return design, opened


@keeps_cautions
def build_design(inputs: Inputs) -> Design:
    """Return the validated design for a caller's arguments. ``data`` may already be a design."""
    data = inputs.data
    needs_table = inputs.varies or inputs.grouped or inputs.memory is not None or inputs.describes_cells
    if not isinstance(data, Design) or needs_table or inputs.sample_sizes:
        return build_with_rows(inputs)[0]
    if any(spec is not None for spec in inputs.specs) or inputs.exponent not in (1.0, data.layout.power):
        raise InputError("data: cross-products fix y, x, weights and power. Give those when gathering.")
    return replace(data, weight_kind=inputs.weight_kind) if inputs.weight_kind else data


def _predictors_to_read(x: PredictorsLike | None, layout: Layout) -> list[Request]:
    """Return a request for each fitted predictor, from a mapping of them or from one table that has all."""
    blocks = layout.predictors
    names = [block.name for block in blocks]
    if not layout.has_x and not isinstance(x, Constant | None):
        raise InputError("x: this fit has none. Give new rows as data=, or as covariates= and vary_by=.")
    if not layout.has_x:
        return [Request("x", x or Constant(), blocks[0])]
    if isinstance(x, Mapping) and (layout.several or list(x) == names):
        given = {find(name, names, "x", "predictor"): spec for name, spec in x.items()}
        if absent := [name for m, name in enumerate(names) if m not in given]:
            raise InputError(f"x: the fit also needs the predictor {listing(absent)}.")
    else:
        every = [name for block in blocks for name in block.columns]
        if layout.several and (len(set(every)) < len(every) or not (x is None or hasattr(x, "columns"))):
            raise InputError(f"x: give a mapping with an entry for each predictor: {listing(names)}.")
        given = dict.fromkeys(range(len(blocks)), x)
    roles = [f"x[{name!r}]" for name in names] if layout.several else ["x"]
    return [Request(role, given[m], blocks[m]) for m, role in enumerate(roles)]


def build_cases(inputs: Inputs, fitted: Fitted, side: Literal["x", "y"] = "x") -> Cases:
    """Return new rows of one ``side``, closed and stacked, with the place of each where B varies."""
    spec = inputs.x if side == "x" else inputs.y
    context = fitted.context
    recipe = fitted.reading.recipe
    if inputs.data is None and not isinstance(spec, str) and as_file(spec) is not None:
        inputs = replace(inputs, data=as_file(spec))
        spec = None
    if context is None and inputs.varies:
        raise InputError("This fit has one B, so it takes neither vary_by nor covariates.")
    missing = recipe.missing if inputs.missing == "raise" else inputs.missing
    checks = recipe.checks if inputs.checks is None else inputs.checks
    inputs = replace(inputs, missing=missing, checks=checks)
    if side == "y":
        requests = [Request("y", spec, fitted.layout.response)]
    else:
        requests = _predictors_to_read(spec, fitted.layout)
    correction = fitted.correction if side == "x" else None
    if inputs.sample_sizes:
        fitted.layout.require_x("sampled_x")
    names = fitted.layout.predictor_names
    sampled = for_new_rows(inputs.sampled_x, None if correction is None else correction.sizes, names)
    opened = read_rows(requests, replace(inputs, sampled_x=dict(zip(names, sampled, strict=True))), fitted)
    screen = opened.screen
    sizes = read_sizes(sampled, screen, opened.roster, inputs.missing, is_new=True) if correction else None
    if correction is not None and inputs.sampled_x is None:
        note_other_totals(sampled, screen)
    screen.log.announce()
    if not len(screen.kept):
        raise InputError(f"{screen.sides[0].role}: has no usable rows.")
    cases = Cases(np.hstack(screen.closed()), screen.index.copy(), sums=screen.totals[0])
    if context is not None and opened.variables is not None:
        variables = context.completed(opened.variables.take(screen.kept), "covariates")
        cases = context.place(cases.x, cases.index, variables, cases.sums)
        latest = any(each.source is not None and each.source.reading.latest for each in screen.sides)
        if latest and side == "x":
            cases = context.ahead(cases, 1, keeping=opened.variables.given)
        context.warn_of_extrapolation(cases)
    if correction is not None and sizes is not None:
        cases = correction.applied(cases, sizes)
    if opened.offered is not None:
        cases = with_offers(cases, opened.offered.iloc[screen.kept], fitted.layout.response.parts)
    return replace(cases, totals=kept_totals(opened, inputs))


def raw_arguments(design: Design) -> dict[str, pd.DataFrame | dict[str, pd.DataFrame] | Constant]:
    """Return ``y`` and ``x`` as labelled frames, for an estimator that takes the public arguments."""
    rows = design.rows
    layout = design.layout
    x = {
        block.name: pd.DataFrame(rows.x[:, layout.block_of_row == m], columns=block.parts)
        for m, block in enumerate(layout.predictors)
    }
    if design.context is not None and design.context.is_smooth_in("size"):
        first = layout.predictors[0].name
        x[first] = x[first].mul(rows.x_totals, axis=0)
    y = pd.DataFrame(rows.counts if rows.counted else rows.y, columns=layout.response.parts)
    y = y if rows.measured is None else y.where(rows.measured)
    if not layout.has_x:
        return {"y": y, "x": Constant(len(y))}
    return {"y": y, "x": x if layout.several else x[layout.predictors[0].name]}


def context_arguments(design: Design) -> dict[str, pd.DataFrame]:
    """Return ``vary_by`` and ``covariates`` as frames, to go with ``raw_arguments``."""
    if design.context is None:
        return {}
    variables = design.context.variables(design.rows.cases)
    frames = {"vary_by": variables.labels, "covariates": variables.numbers}
    return {name: frame for name, frame in frames.items() if frame.shape[1]}
