"""The ``project`` command."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import bayescoda as bc
from bayescoda.cli.options import File, Json, Level, Seed, grouped, title_of
from bayescoda.cli.styling import Looks, in_style
from bayescoda.core.arguments import probability
from bayescoda.core.errors import InputError

_TABLES = ("summary", "regions", "seats", "units", "outliers")
_FILES = (*(f"{name}.csv" for name in _TABLES), "fit.nc", "report.html")
_REGIONS_SHOWN = 15
_OUTLIERS_SHOWN = 5
_flag = partial(Option, rich_help_panel="Election night", show_default=False)


@dataclass(frozen=True)
class Choices:
    x: Annotated[list[str], _flag(metavar="PATTERN", help="The votes at an earlier election.")]
    y: Annotated[list[str], _flag(metavar="PATTERN", help="The votes so far; blank or zero if waiting.")]
    second: Annotated[
        str | None, Argument(help="The live file, with --on, if the first is the earlier result.")
    ] = None
    by: Annotated[str | None, _flag(metavar="COLUMN", help="The regions. Nest as state/district.")] = None
    covariates: Annotated[
        list[str] | None, _flag(metavar="PATTERN", help="What else the swing may follow.")
    ] = None
    counted: Annotated[str | None, _flag(metavar="COLUMN", help="The share or percentage counted.")] = None
    totals: Annotated[str | None, _flag(metavar="COLUMN", help="The votes expected in all.")] = None
    seats: Annotated[str | None, _flag(help="Each region's: a number, a column, or a=2,b=1.")] = None
    margin: Annotated[
        str | None, _flag(metavar="A,B", help="The two parties to compare; by default the leaders.")
    ] = None
    non_voters: Annotated[list[str] | None, _flag(metavar="PART", help="A part of y that cannot lead.")] = (
        None
    )
    pool: Annotated[float | None, _flag(metavar="SHARE", help="Add up parties under this share.")] = None
    x_total: Annotated[str | None, _flag(metavar="COLUMN", help="The earlier electorate.")] = None
    y_total: Annotated[str | None, _flag(metavar="COLUMN", help="The electorate, to add non-voters.")] = None
    checks: Annotated[bool, _flag(help="Drop rows of totals and copies of a unit.")] = True
    cores: Annotated[int | None, _flag(help="Cores (all).")] = None


def _arguments(source: File, choices: Choices) -> dict[str, Any]:
    from bayescoda.cli import inputs

    unused = {"time": source.time, "unit": source.unit, "within-unit": source.within_unit}
    for flag in (
        flag
        for flag, value in (unused | {"missing drop": source.missing not in ("raise", "zero")}).items()
        if value
    ):
        raise InputError(f"--{flag}: does not apply to a projection, which keeps every unit of one election.")
    if (choices.second is not None and not source.on) or (
        source.on and choices.second is None and source.pivot is None
    ):
        raise InputError(
            "--on goes with two files: the earlier result, and then the live one. Give both, or neither."
        )
    seats: Any = choices.seats
    if seats is not None and (seats.isdecimal() or "=" in seats):
        seats = inputs.named_numbers(seats, "--seats")
    arguments = {
        name: getattr(choices, name)
        for name in ("by", "covariates", "counted", "totals", "non_voters", "checks", "cores")
    }
    files = []
    for name, total, path in (("x", choices.x_total, source.file), ("y", choices.y_total, choices.second)):
        columns = getattr(choices, name)
        shaped = total is not None or choices.pool is not None
        arguments[name] = bc.parts(columns, pool=choices.pool, total=total) if shaped else columns
        files.append(inputs.table_file(source, path, values=columns[0].split(",")[0]))
    if choices.second is None:
        return arguments | {"data": files[1], "seats": seats}
    return arguments | {"data": tuple(files), "on": source.on, "seats": seats}


def _tables(result: Any, ci_prob: float) -> dict[str, Any]:
    from bayescoda.cli import output
    from bayescoda.tasks.election.result import night_of

    night = night_of(result)
    units = output.flat(result.units(ci_prob=ci_prob))
    tables = {"summary": result.summary(ci_prob=ci_prob), "units": units, "outliers": result.outliers()}
    if night.regions is not None:
        tables["regions"] = result.regions(ci_prob=ci_prob)
    if night.seats is not None:
        tables["seats"] = result.seats(ci_prob=ci_prob)
    return tables


def _print(
    result: Any, tables: dict[str, Any], pair: list[str] | None, ci_prob: float, as_json: bool
) -> None:
    from bayescoda.cli import output
    from bayescoda.tasks.election import messages
    from bayescoda.tasks.election.result import night_of

    night = night_of(result)
    (a, b) = pair or messages.leaders(tables["summary"])
    margin = result.margin(a, b, ci_prob=ci_prob)
    if as_json:
        found: dict[str, Any] = {name: output.records(table) for name, table in tables.items()}
        found["margin"] = {"a": a, "b": b, **margin.to_dict("index")}
        if night.regions is not None:
            found["region_margins"] = output.records(result.margin(a, b, by_region=True, ci_prob=ci_prob))
        if night.seats is not None:
            found["seat_distribution"] = output.records(result.seat_distribution())
        found["progress"] = dict(
            zip(("final", "partly_counted", "waiting"), night.progress.sum(axis=0).tolist(), strict=True)
        )
        output.print_json(
            found | {"ci_prob": ci_prob, "converged": result.converged} | output.judged(result.notes)
        )
        return
    print(messages.heading(night))
    output.print_table(messages.results(tables["summary"], ci_prob))
    print(messages.lead(night, margin, a, b, ci_prob))
    if night.seats is not None:
        output.print_table(messages.seat_lines(night, tables["seats"], ci_prob))
    if night.regions is not None:
        print(f"\nThe {'closest ' * (len(night.regions) > _REGIONS_SHOWN)}regions")
        output.print_table(messages.region_lines(night, tables["regions"], ci_prob).head(_REGIONS_SHOWN))
    if len(night.outliers):
        print("The units furthest from expectation")
        output.print_table(messages.outlier_lines(night, result.outliers(_OUTLIERS_SHOWN)))
    for note in (note for note in night.notes if note.category is None):  # the others were warnings
        print(note)


def _write(result: Any, tables: dict[str, Any], folder: Path, title: str) -> None:
    from bayescoda.cli import output
    from bayescoda.display.report import render
    from bayescoda.storage.netcdf import to_bytes
    from bayescoda.storage.writing import csv_text, write_files

    files: dict[Path, Any] = {
        folder / f"{name}.csv": csv_text(table).encode() for name, table in tables.items()
    }
    files |= {folder / "fit.nc": to_bytes(result), folder / "report.html": render(result, title).encode()}
    write_files(files)
    output.announce(files)


@grouped
def project(
    source: File,
    choices: Choices,
    looks: Looks,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write CSV tables, fit.nc and report.html here.")
    ] = None,
    as_json: Json = False,
    ci_prob: Level = 0.95,
    random_seed: Seed = None,
) -> None:
    """Project an election's final result from its live table."""
    from bayescoda.storage.writing import check_writable
    from bayescoda.tasks.election.messages import naming_of
    from bayescoda.tasks.election.result import night_of

    style = looks.read(draws=out is not None, prints=not as_json)
    if probability("--ci-prob", ci_prob) > 0.99:
        raise InputError("--ci-prob: a projection's intervals go up to 0.99.")
    pair = None if choices.margin is None else [name.strip() for name in choices.margin.split(",")]
    if pair is not None and len(pair) != 2:
        raise InputError("--margin: give two parts of y, parted by a comma.")
    if out is not None:
        check_writable([out / name for name in _FILES], [source.file, choices.second or ""])
    result = bc.project(**_arguments(source, choices), random_seed=random_seed)
    tables = _tables(result, ci_prob)
    live = choices.second or source.file
    with in_style(style, partial(naming_of, night_of(result))):
        try:  # a closed pipe must not lose the files
            _print(result, tables, pair, ci_prob, as_json)
        finally:
            if out is not None:
                _write(result, tables, out, title_of(live))
    if not result.converged:
        raise Exit(3)
