"""The ``transfers`` command."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

import bayescoda as bc
from bayescoda.cli.options import File, Json, Level, Seed, Sides, Structure, grouped, title_of
from bayescoda.cli.styling import Looks, in_style
from bayescoda.core.arguments import probability
from bayescoda.core.errors import InputError

_FILES = ("transfers.csv", "shares.csv", "units.csv", "fit.nc", "report.html")
_REGIONS_FILE = "regions.csv"
_ROWS_SHOWN = 40
_flag = partial(Option, rich_help_panel="Transfers", show_default=False)
_sampling = partial(Option, rich_help_panel="Sampling", show_default=False)


@dataclass(frozen=True)
class Choices:
    totals: Annotated[
        str | None, _flag(metavar="COLUMN", help="Each unit's people, if the sides are shares.")
    ] = None
    changes: Annotated[str, _flag(help="Where a unit's totals differ: raise, parts, rescale or drop.")] = (
        "raise"
    )
    impossible: Annotated[
        list[str] | None,
        _flag(metavar="FROM:TO", help="A cell known to be empty; or diagonal, for ranked ballots."),
    ] = None
    by: Annotated[
        str | None, _flag(metavar="COLUMN", help="Also give the table of each of these regions.")
    ] = None
    vary_by: Annotated[list[str] | None, _flag(metavar="COLUMN", help="Let B differ between groups.")] = None
    covariates: Annotated[list[str] | None, _flag(metavar="PATTERN", help="Let B change with these.")] = None
    survey: Annotated[
        str | None, _flag(metavar="FILE", help="A cross-table, laid out like transfers.csv.")
    ] = None
    survey_size: Annotated[float | None, _flag(help="Its effective size.")] = None
    both_directions: Annotated[bool, _flag(help="Also fit x on y.")] = True
    association: Annotated[float | None, _flag(help="The mean of the power on the odds ratios.")] = None
    association_sd: Annotated[float | None, _flag(help="Its sd (0.15).")] = None
    draws: Annotated[int | None, _sampling(help="For each chain (1000).")] = None
    tune: Annotated[int | None, _sampling(help="Tuning steps (400).")] = None
    chains: Annotated[int, _sampling(help="Chains (4).")] = 4
    cores: Annotated[int | None, _sampling(help="Cores (all).")] = None
    target_accept: Annotated[float | None, _sampling(help="Nearer 1 takes smaller steps (0.8).")] = None


def _print(result: Any, regions: Any, ci_prob: float, as_json: bool) -> None:
    from bayescoda.cli import output
    from bayescoda.point.result import record_of
    from bayescoda.tasks.transfers import messages

    design = record_of(result.forward).design
    output.print_reading(design)
    if as_json:
        found = {name: getattr(result, name).to_dict("index") for name in ("table", "coef", "origins")}
        found |= {"summary": output.records(result.summary(ci_prob=ci_prob)), "ci_prob": ci_prob}
        found |= {"totals": output.records(result.totals(ci_prob=ci_prob)), "n_rows": design.n_rows}
        found |= {} if regions is None else {"regions": output.records(regions)}
        output.print_json(
            found | {"converged": result.converged} | output.judged([*design.notes, *result.notes])
        )
        return
    print(messages.caption(ci_prob))
    output.print_table(messages.share_matrix(result, ci_prob))
    print(*messages.findings(result, ci_prob), sep="\n")
    output.print_table(messages.people_lines(result, ci_prob))
    print(messages.KEY)
    if regions is not None:
        lines = messages.region_matrix(result, regions)
        print(f"\nThe shares in each region{'; --out and --json give the rest' * (len(lines) > _ROWS_SHOWN)}")
        output.print_table(lines.head(_ROWS_SHOWN))
        print(messages.REGIONS_LIMIT)
    print(*result.notes, sep="\n")


def _write(result: Any, regions: Any, folder: Path, title: str, ci_prob: float) -> None:
    from bayescoda.cli import output
    from bayescoda.display.report import render
    from bayescoda.storage.netcdf import to_bytes
    from bayescoda.storage.writing import csv_text, write_files

    units = result.units(ci_prob=ci_prob)
    units = units.set_index(list(units.columns[: units.columns.get_loc("mean")]))
    contents = (
        csv_text(result.table).encode(),
        csv_text(result.totals(ci_prob=ci_prob)).encode(),
        csv_text(units).encode(),
        to_bytes(result),
        render(result, title).encode(),
    )
    files: dict[Path, Any] = {folder / name: content for name, content in zip(_FILES, contents, strict=True)}
    if regions is not None:
        files[folder / _REGIONS_FILE] = csv_text(regions).encode()
    write_files(files)
    output.announce(files)


@grouped
def transfers(
    source: File,
    sides: Sides,
    choices: Choices,
    looks: Looks,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write CSV tables, fit.nc and report.html here.")
    ] = None,
    as_json: Json = False,
    ci_prob: Level = 0.95,
    random_seed: Seed = None,
) -> None:
    """Estimate who moved where, from counts of the same people: ecological inference."""
    from bayescoda.cli import inputs
    from bayescoda.storage.writing import check_writable
    from bayescoda.tasks.transfers.messages import naming_of

    probability("--ci-prob", ci_prob)
    style = looks.read(draws=out is not None, prints=not as_json)
    if out is not None:
        read = [source.file, sides.second or "", choices.survey or "", *(choices.impossible or [])]
        check_writable([out / name for name in (*_FILES, *[_REGIONS_FILE] * bool(choices.by))], read)
    labels = [*(choices.vary_by or []), *filter(None, [choices.by])]
    further = [*(choices.covariates or []), choices.totals]
    arguments = inputs.data_arguments(source, sides, labels, further) | vars(choices)
    for name in ("weights", "weight_kind", "groups"):
        if arguments.pop(name):
            raise InputError(
                f"--{name.replace('_', '-')}: transfers counts each person once, and takes none."
            )
    arguments["impossible"] = inputs.structure_arguments(Structure(impossible=choices.impossible))[
        "impossible"
    ]
    arguments["survey"] = choices.survey and inputs.read_cells(choices.survey)
    result = bc.transfers(**arguments, random_seed=random_seed)
    regions = None if choices.by is None else result.regions(ci_prob=ci_prob)
    with in_style(style, partial(naming_of, result)):
        try:  # a closed pipe must not lose the files
            _print(result, regions, ci_prob, as_json)
        finally:
            if out is not None:
                _write(result, regions, out, title_of(source.file), ci_prob)
    if not result.converged:
        raise Exit(3)
