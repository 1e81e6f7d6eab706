"""The commands of the jobs: ``transfers``, ``project``, ``forecast`` and ``matrix``."""

from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bayescoda as bc
from bayescoda.cli.filenames import fixed_names
from bayescoda.cli.options import (
    File,
    Json,
    Level,
    Looks,
    Offered,
    Out,
    Seed,
    Sides,
    exit_unless,
    grouped,
    title_of,
)
from bayescoda.core.errors import InputError

_transfers = partial(Option, rich_help_panel="Transfers", show_default=False)
_sampling = partial(Option, rich_help_panel="Sampling", show_default=False)
_night = partial(Option, rich_help_panel="Election night", show_default=False)
_forecast = partial(Option, rich_help_panel="Forecast", show_default=False)


def _refuse(given: dict[str, object], reason: str) -> None:
    """Refuse the first of these flags that was given. They come with a group that commands share."""
    for flag, value in given.items():
        if value:
            raise InputError(f"{flag}: {reason}")


def _time_flags(source: File) -> dict[str, object]:
    return {
        "--time": source.time,
        "--unit": source.unit,
        "--within-unit": source.within_unit,
        "--freq": source.freq,
    }


@dataclass(frozen=True)
class TransferFlags:
    """The flags of ``transfers``, each named as its argument in Python."""

    totals: Annotated[
        str | None, _transfers(metavar="COLUMN", help="Each unit's people, if the sides are shares.")
    ] = None
    non_voters: Annotated[
        bool,
        _transfers(
            "--non-voters",
            help="x counts everyone and y the voters: give each group's turnout and support. If y "
            "has parts for non-voters, name them after the flag. If x is of voters too, write none after it.",
        ),
    ] = False
    non_voting_parts: Annotated[list[str] | None, _transfers(hidden=True)] = None  # ``main`` moves them here
    changes: Annotated[
        str, _transfers(help="Where a unit's totals differ: raise, parts, rescale or drop.")
    ] = "raise"
    impossible: Annotated[
        list[str] | None,
        _transfers(metavar="FROM:TO", help="A cell known to be empty; or diagonal, for ranked ballots."),
    ] = None
    by: Annotated[
        str | None, _transfers(metavar="COLUMN", help="Also give the table of each of these regions.")
    ] = None
    vary_by: Annotated[
        list[str] | None, _transfers(metavar="COLUMN", help="Let B differ between groups.")
    ] = None
    covariates: Annotated[
        list[str] | None, _transfers(metavar="PATTERN", help="Let B change with these.")
    ] = None
    survey: Annotated[
        str | None, _transfers(metavar="FILE", help="A cross-table, laid out like transfers.csv.")
    ] = None
    survey_size: Annotated[float | None, _transfers(help="Its effective size.")] = None
    both_directions: Annotated[bool, _transfers(help="Also fit x on y.")] = True
    association: Annotated[float | None, _transfers(help="The mean of the power on the odds ratios.")] = None
    association_sd: Annotated[float | None, _transfers(help="Its sd (0.15).")] = None
    draws: Annotated[int | None, _sampling(help="For each chain (1000).")] = None
    tune: Annotated[int | None, _sampling(help="Tuning steps (400).")] = None
    chains: Annotated[int, _sampling(help="Chains (4).")] = 4
    cores: Annotated[int | None, _sampling(help="Cores (all).")] = None
    target_accept: Annotated[float | None, _sampling(help="Nearer 1 takes smaller steps (0.8).")] = None


def _non_voters(flags: TransferFlags) -> bool | list[str] | None:
    """Return the argument that ``--non-voters`` gives, alone or with the names of parts."""
    if flags.non_voting_parts is None:
        return flags.non_voters or None
    if flags.non_voters:
        raise InputError(
            "--non-voters: give it alone, or with the parts of y that are no vote, but not both."
        )
    names = [name.strip() for name in ",".join(flags.non_voting_parts).split(",")]
    return False if names == ["none"] else names


@grouped
def transfers(
    source: File,
    sides: Sides,
    flags: TransferFlags,
    looks: Looks,
    offered: Offered = None,
    out: Out = None,
    as_json: Json = False,
    ci_prob: Level = 0.95,
    random_seed: Seed = None,
) -> None:
    """Estimate who moved where, from counts of the same people: ecological inference."""
    from bayescoda.cli import inputs, output

    non_voters = _non_voters(flags)
    files = fixed_names("transfers", by=flags.by is not None, non_voters=non_voters is not None)
    read = [source.file, sides.second, flags.survey, *(flags.impossible or [])]
    delivery = output.Delivery.checked(out, files, as_json, looks, read).seeded(random_seed)

    labels = [*(flags.vary_by or []), *filter(None, [flags.by])]
    offers = inputs.by_part_argument(offered, "--offered")
    numbers = [*(flags.covariates or []), flags.totals, *inputs.columns_by_part(offers)]
    arguments = inputs.data_arguments(source, sides, labels, numbers)
    weighting = {
        "--weights": arguments.pop("weights"),
        "--weight-kind": arguments.pop("weight_kind"),
        "--groups": arguments.pop("groups"),
    }
    _refuse(weighting, "transfers counts each person once, and takes none.")
    arguments |= asdict(flags) | {"non_voters": non_voters}
    del arguments["non_voting_parts"]
    arguments["impossible"] = inputs.impossible_argument(flags.impossible)
    arguments["survey"] = flags.survey and inputs.read_cells(flags.survey)
    result = bc.transfers(**arguments, offered=offers, random_seed=delivery.seed)

    from bayescoda.tasks.transfers.view import TransfersView

    delivery.send(TransfersView(result, ci_prob), title_of(source.file))
    exit_unless(result.converged)


@dataclass(frozen=True)
class ProjectFlags:
    """The flags of ``project``."""

    x: Annotated[list[str], _night(metavar="PATTERN", help="The votes at an earlier election.")]
    y: Annotated[list[str], _night(metavar="PATTERN", help="The votes so far; blank or zero if waiting.")]
    second: Annotated[
        str | None, Argument(help="The live file, with --on, if the first is the earlier result.")
    ] = None
    by: Annotated[str | None, _night(metavar="COLUMN", help="The regions. Nest as state/district.")] = None
    covariates: Annotated[
        list[str] | None, _night(metavar="PATTERN", help="What else the swing may follow.")
    ] = None
    counted: Annotated[str | None, _night(metavar="COLUMN", help="The share or percentage counted.")] = None
    totals: Annotated[str | None, _night(metavar="COLUMN", help="The votes expected in all.")] = None
    seats: Annotated[str | None, _night(help="Each region's: a number, a column, or a=2,b=1.")] = None
    margin: Annotated[
        str | None, _night(metavar="A,B", help="The two parties to compare; by default the leaders.")
    ] = None
    non_voters: Annotated[list[str] | None, _night(metavar="PART", help="A part of y that cannot lead.")] = (
        None
    )
    offered: Annotated[
        str | None, _night(metavar="PATTERN", help="Who stands in each unit: columns of true and false.")
    ] = None
    pool: Annotated[float | None, _night(metavar="SHARE", help="Add up parties under this share.")] = None
    x_total: Annotated[str | None, _night(metavar="COLUMN", help="The earlier electorate.")] = None
    y_total: Annotated[str | None, _night(metavar="COLUMN", help="The electorate, to add non-voters.")] = None
    checks: Annotated[bool, _night(help="Drop rows of totals and repeats of a unit.")] = True
    cores: Annotated[int | None, _night(help="Cores (all).")] = None


def _project_arguments(source: File, flags: ProjectFlags) -> dict[str, Any]:
    """Return the arguments of ``bc.project``."""
    from bayescoda.cli import inputs

    unused = _time_flags(source) | {"--missing drop": source.missing not in ("raise", "zero")}
    _refuse(unused, "does not apply to a projection, which keeps every unit of one election.")
    lacks_key = flags.second is not None and not source.on
    lacks_file = source.on and flags.second is None and source.pivot is None
    if lacks_key or lacks_file:
        raise InputError(
            "--on goes with two files: the earlier result, and then the live one. Give both, or neither."
        )
    seats: object = flags.seats
    if flags.seats is not None and (flags.seats.isdecimal() or "=" in flags.seats):
        seats = inputs.named_numbers(flags.seats, "--seats")

    def side(columns: list[str], total: str | None) -> object:
        is_shaped = total is not None or flags.pool is not None
        return bc.parts(columns, pool=flags.pool, total=total) if is_shaped else columns

    arguments = {
        "x": side(flags.x, flags.x_total),
        "y": side(flags.y, flags.y_total),
        "by": flags.by,
        "covariates": flags.covariates,
        "counted": flags.counted,
        "totals": flags.totals,
        "seats": seats,
        "non_voters": flags.non_voters,
        "offered": inputs.by_part_argument(flags.offered, "--offered"),
        "checks": flags.checks,
        "cores": flags.cores,
    }
    earlier = inputs.table_file(source, side=flags.x)
    live = inputs.table_file(source, flags.second, side=flags.y)
    if flags.second is None:
        return arguments | {"data": live}
    return arguments | {"data": (earlier, live), "on": source.on}


@grouped
def project(
    source: File,
    flags: ProjectFlags,
    looks: Looks,
    out: Out = None,
    as_json: Json = False,
    ci_prob: Level = 0.95,
    random_seed: Seed = None,
) -> None:
    """Project an election's final result from its live table."""
    from bayescoda.cli import output
    from bayescoda.tasks.election.record import WIDEST_INTERVAL
    from bayescoda.tasks.election.view import ProjectionView

    if ci_prob > WIDEST_INTERVAL:
        raise InputError(f"--ci-prob: a projection's intervals go up to {WIDEST_INTERVAL}.")
    rivals = None if flags.margin is None else [name.strip() for name in flags.margin.split(",")]
    if rivals is not None and len(rivals) != 2:
        raise InputError("--margin: give two parts of y, parted by a comma.")
    files = fixed_names("project", by=flags.by is not None, seats=flags.seats is not None)
    read = [source.file, flags.second]
    delivery = output.Delivery.checked(out, files, as_json, looks, read).seeded(random_seed)
    result = bc.project(**_project_arguments(source, flags), random_seed=delivery.seed)
    delivery.send(ProjectionView(result, ci_prob, rivals), title_of(flags.second or source.file))
    exit_unless(result.converged)


@dataclass(frozen=True)
class ForecastFlags:
    """The flags of ``forecast``."""

    y: Annotated[list[str], _forecast(metavar="PATTERN", help="The parts: 'share_*' or 'a,b,c'.")]
    steps: Annotated[int, _forecast(metavar="N", help="How far ahead (1).")] = 1
    season: Annotated[
        int | None, _forecast(metavar="N", help="The steps in a cycle, or 0 for none. Dates show their own.")
    ] = None
    matrix: Annotated[bool, _forecast("--matrix", help="Also sample the transition matrix of one step.")] = (
        False
    )
    pool: Annotated[float | None, _forecast(metavar="SHARE", help="Add up parts under this share.")] = None
    y_total: Annotated[str | None, _forecast(metavar="COLUMN", help="Add what is left of this total.")] = None
    complement: Annotated[
        bool, _forecast("--complement", help="Take a single share with its complement.")
    ] = False
    checks: Annotated[bool, _forecast(help="Look for totals, and for shares that do not add up.")] = True


def _forecast_arguments(source: File, flags: ForecastFlags) -> dict[str, Any]:
    """Return the arguments of ``bc.forecast``."""
    from bayescoda.cli import inputs

    if source.time is None:
        raise InputError("--time: name the column of times.")
    if source.within_unit:
        raise InputError("--within-unit: is not needed, since a forecast follows each unit's own times.")
    if source.on and source.pivot is None:
        raise InputError("--on: does not apply to a forecast. Name the units with --unit.")
    return {
        "data": inputs.table_file(source, side=flags.y),
        "parts": inputs.shaped(flags.y, flags.pool, flags.y_total, flags.complement),
        "time": source.time,
        "unit": source.unit,
        "time_format": source.time_format,
        "freq": source.freq,
        "missing": source.missing,
        "steps": flags.steps,
        "season": False if flags.season == 0 else flags.season,
        "checks": flags.checks,
    }


@grouped
def forecast(
    source: File,
    flags: ForecastFlags,
    looks: Looks,
    out: Out = None,
    as_json: Json = False,
    ci_prob: Level = 0.95,
    random_seed: Seed = None,
) -> None:
    """Forecast a series or a panel, and show how that did in a backtest."""
    from bayescoda.cli import output
    from bayescoda.tasks.forecast.view import ForecastView

    files = fixed_names("forecast", matrix=flags.matrix)
    delivery = output.Delivery.checked(out, files, as_json, looks, [source.file]).seeded(random_seed)
    result = bc.forecast(**_forecast_arguments(source, flags), random_seed=delivery.seed)
    matrix = result.fit if flags.matrix else None  # reading it samples it, and the view then shows it
    delivery.send(ForecastView(result, ci_prob), title_of(source.file))
    exit_unless(matrix is None or matrix.diagnostics.ok)


@grouped
def matrix(
    source: File,
    out: Annotated[
        Path, Option(metavar="DIR", help="Write fit.nc here, for predict, with the table and methods.")
    ],
    sizes: Annotated[
        str | None, Option(help="How many cases each row rests on: a number, or a=400,b=120.")
    ] = None,
    yields: Annotated[str | None, Option(help="How much of y each source gives: a=2,b=1, or 1.")] = None,
    as_json: Json = False,
) -> None:
    """Save a ready signature or confusion matrix, to use with predict --invert."""
    from bayescoda.cli import inputs, output
    from bayescoda.tasks.matrix.view import MatrixView

    _refuse(_time_flags(source) | {"--missing": source.missing != "raise"}, "does not apply to a matrix.")
    delivery = output.Delivery.checked(out, fixed_names("matrix"), as_json, Looks(), [source.file])
    result = bc.from_matrix(
        inputs.table_file(source),  # type: ignore[arg-type]  # only the shell gives a TableFile
        sizes=None if sizes is None else inputs.named_numbers(sizes, "--sizes"),
        yields=None if yields is None else inputs.named_numbers(yields, "--yields"),
    )
    delivery.send(MatrixView(result))
