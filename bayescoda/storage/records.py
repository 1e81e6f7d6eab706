"""Labels, notes and the fitted data as plain facts and arrays, and back.

Every key of the file is spelled out, so that a record's field can be renamed without changing the format.
docs/reference/saved-fits.md describes the format.
"""

from collections.abc import Iterable, Mapping
from dataclasses import asdict

import numpy as np

from bayescoda.core.notes import Note
from bayescoda.data.compositions import Composition
from bayescoda.data.context import Context, Covariate, Factor
from bayescoda.data.design import Dependence, Design, Dropped, Moments, Rows
from bayescoda.data.layout import Block, Crossing, Family, Layout
from bayescoda.data.sampled import Correction
from bayescoda.data.surface import Surface
from bayescoda.data.time.clock import Clock
from bayescoda.files.reading import Reading, Recipe, Shape
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.dirichlet_mixture import DirichletMixture
from bayescoda.simplex.matern import Process
from bayescoda.storage.labels import Facts, index_facts, index_from

Arrays = dict[str, Array]

# The options of reading that a file leaves out, and what that means.
_USUAL_RECIPE: Facts = {
    "sheet": None,
    "encoding": None,
    "delimiter": None,
    "decimal": None,
    "header": None,
    "text": (),
    "member": None,
    "na_values": (),
    "row_names": None,
    "where": (),
    "pivot": None,
    "values": None,
    "on": (),
    "sum_repeats": False,
    "time_format": None,
    "freq": None,
    "transpose": False,
    "within_unit": False,
    "missing": "raise",
    "checks": True,
}


def present(arrays: Mapping[str, Array | None]) -> Arrays:
    """Return the arrays that are not None. One that does not apply is absent from the file."""
    return {name: values for name, values in arrays.items() if values is not None}


def notes_facts(notes: Iterable[Note]) -> list[Facts]:
    """Return the code, severity and text of each note."""
    return [note.as_facts() for note in notes]


def notes_from(facts: list[Facts]) -> tuple[Note, ...]:
    """Rebuild the notes that ``notes_facts`` described."""
    return tuple(map(Note.of, facts))


def _block_facts(block: Block) -> Facts:
    facts: Facts = {
        "name": block.name,
        "parts": block.parts,
        "category": block.category,
        "shape": None,
        "were_numbers": block.were_numbers,
        "family": None,
    }
    if (shape := block.shape) is not None:
        facts["shape"] = {
            "columns": shape.columns,
            "total": shape.total,
            "rest": shape.rest,
            "pooled": shape.pooled,
            "levels": shape.levels,
        }
    if (family := block.family) is not None:
        facts["family"] = {"patterns": family.patterns, "passed_over": family.passed_over}
    if (crossing := block.crossing) is not None:
        factors = [_factor_facts(factor) for factor in crossing.factors]
        facts["crossing"] = {"factors": factors, "combinations": crossing.combinations}
    return facts


def _block_from(facts: Facts) -> Block:
    shape = family = crossing = None
    if saved := facts["shape"]:
        shape = Shape(
            columns=tuple(saved["columns"]),
            total=saved["total"],
            rest=saved["rest"],
            pooled=tuple(saved["pooled"]),
            levels=tuple(saved.get("levels", ())),
        )
    if saved := facts["family"]:
        family = Family(patterns=tuple(saved["patterns"]), passed_over=tuple(saved["passed_over"]))
    if saved := facts.get("crossing"):
        crossing = Crossing(
            tuple(map(_factor_from, saved["factors"])), tuple(map(tuple, saved["combinations"]))
        )
    return Block(
        name=facts["name"],
        parts=tuple(facts["parts"]),
        category=facts.get("category"),
        shape=shape,
        were_numbers=facts["were_numbers"],
        family=family,
        crossing=crossing,
    )


def _reading_facts(reading: Reading) -> Facts:
    """Return what holds for any table of the same form, which is all that a fit keeps of its reading."""
    recipe = reading.recipe
    options = {
        "sheet": recipe.sheet,
        "encoding": recipe.encoding,
        "delimiter": recipe.delimiter,
        "decimal": recipe.decimal,
        "header": recipe.header,
        "text": recipe.text,
        "member": recipe.member,
        "na_values": recipe.na_values,
        "row_names": recipe.row_names,
        "where": recipe.where,
        "pivot": recipe.pivot,
        "values": recipe.values,
        "on": recipe.on,
        "sum_repeats": recipe.sum_repeats,
        "time_format": recipe.time_format,
        "freq": recipe.freq,
        "transpose": recipe.transpose,
        "within_unit": recipe.within_unit,
        "missing": recipe.missing,
        "checks": recipe.checks,
    }
    unusual = {key: value for key, value in options.items() if value != _USUAL_RECIPE[key]}
    optional = {
        "recipe": unusual,
        "format": reading.format,
        "delimiter": reading.delimiter,
        "decimal": reading.decimal,
    }
    return {key: value for key, value in optional.items() if value} | {"codes": dict(reading.codes)}


def _reading_from(facts: Facts) -> Reading:
    options = _USUAL_RECIPE | facts.get("recipe", {})
    recipe = Recipe(
        sheet=options["sheet"],
        encoding=options["encoding"],
        delimiter=options["delimiter"],
        decimal=options["decimal"],
        header=options["header"],
        text=tuple(options["text"]),
        member=options["member"],
        na_values=tuple(options["na_values"]),
        row_names=options["row_names"],
        where=tuple(options["where"]),
        pivot=options["pivot"],
        values=options["values"],
        on=tuple(options["on"]),
        sum_repeats=options["sum_repeats"],
        time_format=options["time_format"],
        freq=options["freq"],
        transpose=options["transpose"],
        within_unit=options["within_unit"],
        missing=options["missing"],
        checks=options["checks"],
    )
    return Reading(
        recipe=recipe,
        format=facts.get("format"),
        delimiter=facts.get("delimiter"),
        decimal=facts.get("decimal"),
        codes=facts.get("codes", {}),
    )


def _factor_facts(factor: Factor) -> Facts:
    return {
        "name": factor.name,
        "levels": factor.levels,
        "were_numbers": factor.were_numbers,
        "paired": factor.paired,
        "within": factor.within,
        "own_labels": factor.own_labels,
    }


def _factor_from(facts: Facts) -> Factor:
    return Factor(
        name=facts["name"],
        levels=tuple(facts["levels"]),
        were_numbers=facts["were_numbers"],
        paired=facts.get("paired", False),
        within=facts.get("within"),
        own_labels=tuple(facts.get("own_labels", ())),
    )


def _covariate_facts(covariate: Covariate) -> Facts:
    clock = covariate.clock
    return {
        "name": covariate.name,
        "mean": covariate.mean,
        "sd": covariate.sd,
        "low": covariate.low,
        "high": covariate.high,
        "clock": clock
        and {"forms": clock.forms, "zone": clock.zone, "by_day": clock.by_day, "origin": clock.origin},
    }


def _covariate_from(facts: Facts) -> Covariate:
    clock = None
    if saved := facts["clock"]:
        clock = Clock(
            forms=tuple(saved["forms"]),
            zone=saved["zone"],
            by_day=saved.get("by_day", False),
            origin=saved.get("origin"),
        )
    return Covariate(
        name=facts["name"],
        mean=facts["mean"],
        sd=facts["sd"],
        low=facts["low"],
        high=facts["high"],
        clock=clock,
    )


def _context_record(context: Context) -> tuple[Facts, Arrays]:
    surface = context.surface
    facts = {
        "factors": [_factor_facts(factor) for factor in context.factors],
        "covariates": [_covariate_facts(covariate) for covariate in context.covariates],
        "compositions": [{"parts": each.parts, "whole": each.whole} for each in context.compositions],
        "listed": context.listed,
        "time": context.time,
        "time_step": context.time_step,
        "surface": None if surface is None else surface.over,
    }
    if surface is None:
        return facts, {}
    return facts, {
        "surface_x_columns": surface.x_columns,
        "surface_factors": surface.factors,
        "surface_usual_x": surface.usual_x,
        "surface_sizes": surface.sizes,
        "process_knots": surface.process.knots,
        "process_shares": surface.process.shares,
        "process_loadings": surface.process.loadings,
        "process_usual_rest": np.asarray(surface.process.usual_rest),
    }


def _context_from(facts: Facts, arrays: Arrays) -> Context:
    surface = None
    if facts.get("surface"):
        process = Process(
            knots=arrays["process_knots"],
            shares=arrays["process_shares"],
            loadings=arrays["process_loadings"],
            usual_rest=float(arrays["process_usual_rest"]),
        )
        surface = Surface(
            over=tuple(facts["surface"]),
            x_columns=arrays["surface_x_columns"],
            factors=arrays["surface_factors"],
            usual_x=arrays["surface_usual_x"],
            sizes=arrays["surface_sizes"],
            process=process,
        )
    return Context(
        factors=tuple(map(_factor_from, facts["factors"])),
        covariates=tuple(map(_covariate_from, facts["covariates"])),
        time=facts["time"],
        time_step=facts["time_step"],
        surface=surface,
        compositions=tuple(
            Composition(tuple(each["parts"]), each["whole"]) for each in facts["compositions"]
        ),
        listed=tuple(facts["listed"]),
    )


def _correction_record(correction: Correction) -> tuple[Facts, Arrays]:
    mixtures = [
        each and {"components": each.n_components, "parameters": each.parameters.tolist()}
        for each in correction.mixtures
    ]
    return {"sizes": correction.sizes, "mixtures": mixtures}, {
        "correction_usual": correction.usual,
        "correction_scaling": correction.scaling,
        "correction_group_sums": correction.group_sums,
    }


def _correction_from(facts: Facts, arrays: Arrays, layout: Layout) -> Correction:
    mixtures = (
        each and DirichletMixture(each["components"], np.array(each["parameters"]))
        for each in facts["mixtures"]
    )
    return Correction(
        sizes=tuple(facts["sizes"]),
        block_of_row=layout.block_of_row,
        usual=arrays["correction_usual"],
        scaling=arrays["correction_scaling"],
        group_sums=arrays["correction_group_sums"],
        mixtures=tuple(mixtures),
    )


def design_record(design: Design) -> tuple[Facts, Arrays]:
    """Return the fitted data: their labels, and their rows or else their cross-products and any sample."""
    layout = design.layout
    facts: Facts = {
        "layout": {
            "response": _block_facts(layout.response),
            "predictors": [_block_facts(block) for block in layout.predictors],
            "power": layout.power,
        },
        "notes": notes_facts(design.notes),
        "dropped": asdict(design.dropped),
        "weight_kind": design.weight_kind,
        "dependence": None,
        "memory": design.memory,
        "lagged_by": design.lagged_by,
        "reading": _reading_facts(design.reading),
        "context": None,
    }
    arrays: Arrays = {}
    if (dependence := design.dependence) is not None:
        facts["dependence"] = {
            "name": dependence.name,
            "by_default": dependence.by_default,
            "series": dependence.series,
        }
    if design.context is not None:
        facts["context"], arrays = _context_record(design.context)
    if design.correction is not None:
        facts["correction"], of_correction = _correction_record(design.correction)
        arrays |= of_correction
    if design.held is None:
        moments = design.moments
        facts["n_rows"] = moments.n_rows
        facts["weight"] = moments.weight
        facts["weight_squares"] = moments.weight_squares
        arrays |= {"xx": moments.xx, "xy": moments.xy, "yy": moments.yy}
    if (rows := design.held or design.sample) is not None:
        facts["index"] = index_facts(rows.index)
        facts["counted"] = bool(rows.counted)
        by_row = {
            "y": rows.y,
            "x": rows.x,
            "totals": rows.totals,
            "weights": rows.weights,
            "x_totals": rows.x_totals,
            "groups": rows.groups,
            "terms": rows.terms,
            "z": rows.z,
            "offered": rows.offered,
            "measured": rows.measured,
            "limits": rows.limits,
            "x_counts": rows.x_counts,
            "x_noise": rows.x_noise,
        }
        arrays |= present(by_row)
    return facts, arrays


def design_from(facts: Facts, arrays: Arrays) -> Design:
    """Rebuild the data that ``design_record`` described."""
    layout = Layout(
        response=_block_from(facts["layout"]["response"]),
        predictors=tuple(map(_block_from, facts["layout"]["predictors"])),
        power=facts["layout"]["power"],
    )
    rows = moments = dependence = None
    if "index" in facts:
        rows = Rows(
            y=arrays["y"],
            x=arrays["x"],
            index=index_from(facts["index"]),
            totals=arrays["totals"],
            counted=facts["counted"],
            weights=arrays.get("weights"),
            x_totals=arrays.get("x_totals"),
            groups=arrays.get("groups"),
            terms=arrays.get("terms"),
            z=arrays.get("z"),
            offered=arrays.get("offered"),
            measured=arrays.get("measured"),
            limits=arrays.get("limits"),
            x_counts=arrays.get("x_counts"),
            x_noise=arrays.get("x_noise"),
        )
    if "xx" in arrays:
        moments = Moments(
            xx=arrays["xx"],
            xy=arrays["xy"],
            yy=arrays["yy"],
            n_rows=facts["n_rows"],
            weight=facts["weight"],
            weight_squares=facts["weight_squares"],
        )
    if saved := facts["dependence"]:
        dependence = Dependence(
            name=saved["name"], by_default=saved.get("by_default", False), series=saved.get("series", False)
        )
    return Design(
        layout=layout,
        held=rows if moments is None else None,
        gathered=moments,
        sample=None if moments is None else rows,
        notes=notes_from(facts["notes"]),
        weight_kind=facts["weight_kind"],
        dependence=dependence,
        memory=facts.get("memory"),
        lagged_by=facts.get("lagged_by"),
        dropped=Dropped(**facts["dropped"]),
        context=None if facts["context"] is None else _context_from(facts["context"], arrays),
        reading=_reading_from(facts["reading"]),
        correction=_correction_from(facts["correction"], arrays, layout) if "correction" in facts else None,
    )
