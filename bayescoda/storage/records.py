"""A fit as plain facts and arrays, and back. docs/reference/saved-fits.md describes the format."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from datetime import date
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from bayescoda.core.notes import Note
from bayescoda.data.context import Context, Covariate, Factor
from bayescoda.data.design import Block, Dependence, Design, Dropped, Family, Layout, Moments, Rows
from bayescoda.data.surface import Surface
from bayescoda.files.reading import Reading, Shape, as_facts, with_tuples
from bayescoda.files.times import Clock
from bayescoda.point.constraints import Constraints
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.yields.mean import Yields
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.matern import Process

if TYPE_CHECKING:
    from bayescoda.posterior.record import Posterior
    from bayescoda.tasks.transfers.result import Transfers

Facts = dict[str, Any]  # whatever JSON can hold
Arrays = dict[str, Array]
Record = TypeVar("Record")


def _level_facts(level: pd.Index) -> Facts:
    name = None if level.name is None else str(level.name)
    if isinstance(level, pd.RangeIndex):
        return {"name": name, "range": [level.start, level.stop, level.step]}
    timed = isinstance(level, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
    values = [
        v if isinstance(v, str | int | float) else None if pd.isna(v) is True else str(v) for v in level
    ]
    facts: Facts = {"name": name, "values": values, "dtype": str(level.dtype) if timed else None}
    return facts | {"days": True} if len(level) and all(type(v) is date for v in level) else facts


def _level(facts: Facts) -> pd.Index:
    if "range" in facts:
        return pd.RangeIndex(*facts["range"], name=facts["name"])
    if facts.get("days"):
        return pd.Index(map(date.fromisoformat, facts["values"]), name=facts["name"])
    return pd.Index(facts["values"], dtype=facts["dtype"], name=facts["name"])


def index_facts(index: pd.Index) -> list[Facts]:
    return [_level_facts(index.get_level_values(k)) for k in range(index.nlevels)]


def index_from(facts: list[Facts]) -> pd.Index:
    levels = list(map(_level, facts))
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def notes_facts(notes: Iterable[Note]) -> list[Facts]:
    return [note.as_facts() for note in notes]


def notes_from(facts: list[Facts]) -> tuple[Note, ...]:
    return tuple(map(Note.of, facts))


def _starting_with(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}


def _record(kind: Callable[..., Record], facts: Facts | None) -> Record | None:
    return None if facts is None else kind(**with_tuples(facts))


def _surface_arrays(surface: Surface) -> Arrays:
    named = {name: values for name, values in vars(surface).items() if name not in ("over", "process")}
    arrays = {f"surface_{name}": values for name, values in named.items()}
    return arrays | {f"process_{name}": np.asarray(values) for name, values in vars(surface.process).items()}


def _surface(over: list[str], arrays: Arrays) -> Surface:
    process: dict[str, Any] = _starting_with("process_", arrays)
    process["usual_rest"] = float(process["usual_rest"])
    return Surface(tuple(over), **_starting_with("surface_", arrays), process=Process(**process))


def _context(facts: Facts | None, arrays: Arrays) -> Context | None:
    if facts is None:
        return None
    factors = tuple(Factor(**with_tuples(each)) for each in facts["factors"])
    covariates = tuple(
        Covariate(**each | {"clock": _record(Clock, each["clock"])}) for each in facts["covariates"]
    )
    surface = _surface(facts["surface"], arrays) if facts.get("surface") else None
    return Context(factors, covariates, facts["time"], facts["time_step"], surface)


def _block(facts: Facts) -> Block:
    records: Facts = {"shape": _record(Shape, facts["shape"]), "family": _record(Family, facts["family"])}
    return Block(**with_tuples(facts) | records)


def point_record(fit: PointEstimate) -> tuple[Facts, Arrays]:
    design = fit.design
    rows = fit.design.held
    facts: Facts = {"layout": asdict(design.layout), "notes": notes_facts(design.notes)}
    facts["dropped"] = {"missing": design.dropped.missing, "empty_x": design.dropped.empty_x}
    facts |= {"method": fit.method, "loss": fit.loss, "converged": bool(fit.converged)}
    facts |= {
        "weight_kind": design.weight_kind,
        "dependence": design.dependence and asdict(design.dependence),
    }
    facts["memory"] = design.memory
    facts["reading"] = as_facts(design.reading)
    facts["context"] = design.context and asdict(replace(design.context, surface=None))
    arrays: dict[str, Any] = {"transition": fit.transition, "free": fit.constraints.free}
    arrays["row_sums"] = fit.constraints.totals
    if design.context is not None and (surface := design.context.surface) is not None:
        facts["context"]["surface"] = surface.over
        arrays |= _surface_arrays(surface)
    if fit.yields is not None:
        facts["yields_estimated"] = fit.yields.estimated
        arrays["log_yields"] = fit.yields.logs
    if rows is None:
        moments = design.moments
        facts |= {
            "n_rows": moments.n_rows,
            "weight": moments.weight,
            "weight_squares": moments.weight_squares,
        }
        arrays |= {"xx": moments.xx, "xy": moments.xy, "yy": moments.yy}
    if (rows := rows or design.sample) is not None:
        facts |= {"index": index_facts(rows.index), "counted": bool(rows.counted)}
        arrays |= {"y": rows.y, "x": rows.x, "totals": rows.totals, "weights": rows.weights}
        arrays |= {"x_totals": rows.x_totals, "groups": rows.groups, "terms": rows.terms, "z": rows.z}
    return facts, {name: values for name, values in arrays.items() if values is not None}


def point_fit(facts: Facts, arrays: Arrays) -> PointEstimate:
    labels = facts["layout"]
    notes = notes_from(facts["notes"])
    layout = Layout(_block(labels["response"]), tuple(map(_block, labels["predictors"])), labels["power"])
    rows = None
    if "index" in facts:
        rows = Rows(
            arrays["y"],
            arrays["x"],
            index_from(facts["index"]),
            arrays["totals"],
            facts["counted"],
            arrays.get("weights"),
            arrays.get("x_totals"),
            arrays.get("groups"),
            arrays.get("terms"),
            arrays.get("z"),
        )
    design = Design(layout, rows, notes=notes)
    if "xx" in arrays:
        moments = Moments(
            arrays["xx"],
            arrays["xy"],
            arrays["yy"],
            facts["n_rows"],
            facts["weight"],
            facts["weight_squares"],
        )
        design = Design(layout, None, moments, notes, sample=rows)
    dependence = facts["dependence"] and Dependence(**facts["dependence"])
    design = replace(
        design,
        weight_kind=facts["weight_kind"],
        dependence=dependence,
        memory=facts.get("memory"),
        dropped=Dropped(facts["dropped"]["missing"], facts["dropped"]["empty_x"]),
        context=_context(facts["context"], arrays),
        reading=Reading.from_facts(facts["reading"]),
    )
    constraints = Constraints(arrays["free"], layout.block_of_row, arrays.get("row_sums"))
    yields = Yields(arrays["log_yields"], facts["yields_estimated"]) if "log_yields" in arrays else None
    return PointEstimate(
        design, constraints, arrays["transition"], facts["method"], facts["loss"], facts["converged"], yields
    )


def bayes_record(fit: "Posterior") -> tuple[Facts, Arrays]:
    """All but the draws, which go in ArviZ's own groups."""
    facts, arrays = point_record(fit.point)
    problem = fit.problem
    run = fit.run
    facts["bayes"] = {
        "family": problem.family,
        "settings": asdict(run.settings),
        "extra_dims": run.extra_dims,
        "versions": run.versions,
        "changed": run.changed,
        "route": run.route,
        "learned": problem.learned,
        "choice": problem.choice,
        "only_yields_vary": problem.only_yields_vary,
        "held": problem.held,
        "yield_gain": problem.yield_gain,
        "diagnostics": asdict(fit.diagnostics) | {"messages": notes_facts(fit.diagnostics.messages)},
        "convergence": {
            name: {key: values.tolist() for key, values in measures.items()}
            for name, measures in fit.convergence.items()
        },
    }
    arrays["prior"] = problem.prior
    arrays |= {f"tuning_{name}": values for name, values in problem.tuning.items()}
    return facts, arrays


def bayes_fit(facts: Facts, arrays: Arrays, posterior: Arrays, statistics: Arrays) -> "Posterior":
    from bayescoda.inference.diagnostics import Diagnostics
    from bayescoda.inference.nuts import Run, Settings
    from bayescoda.model.problem import Problem
    from bayescoda.posterior.record import Posterior

    bayes = facts["bayes"]
    problem = Problem(
        point_fit(facts, arrays),
        bayes["family"],
        arrays["prior"],
        bayes["learned"],
        _starting_with("tuning_", arrays),
        None if bayes["choice"] is None else Note("likelihood", bayes["choice"]),
        only_yields_vary=bayes.get("only_yields_vary", False),
        held=tuple(bayes.get("held", ())),
        yield_gain=bayes.get("yield_gain"),
    )
    extra_dims = {name: tuple(dims) for name, dims in bayes["extra_dims"].items()}
    run = Run(
        posterior,
        statistics,
        Settings(**bayes["settings"]),
        extra_dims,
        bayes["versions"],
        bayes["changed"],
        bayes["route"],
    )
    convergence = {
        name: {key: np.array(values) for key, values in measures.items()}
        for name, measures in bayes["convergence"].items()
    }
    diagnostics = Diagnostics(
        **bayes["diagnostics"] | {"messages": notes_from(bayes["diagnostics"]["messages"])}
    )
    return Posterior.of(problem, run, convergence, diagnostics)


def transfers_record(result: "Transfers") -> tuple[Facts, Arrays]:
    """All but its two fits."""
    from bayescoda.tasks.transfers.result import ensemble_of, regions_of

    arrays = {name: values for name, values in vars(ensemble_of(result)).items() if values is not None}
    facts: Facts = {"notes": notes_facts(result.notes)}
    if (regions := regions_of(result)) is not None:
        facts["regions"] = {"name": regions.name, "data": list(regions)}
    return facts, arrays | {"draws": result.draws}


def transfers_result(facts: Facts, arrays: Arrays, forward: Any, backward: Any) -> "Transfers":
    from bayescoda.tasks.transfers.ensemble import Ensemble
    from bayescoda.tasks.transfers.result import Transfers

    ensemble = Ensemble(**{name: values for name, values in arrays.items() if name != "draws"})
    regions = pd.Series(**facts["regions"], dtype=object) if "regions" in facts else None
    return Transfers(forward, backward, arrays["draws"], notes_from(facts["notes"]), ensemble, regions)
