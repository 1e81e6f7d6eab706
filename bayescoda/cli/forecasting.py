"""The ``forecast`` command."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

import bayescoda as bc
from bayescoda.cli.options import File, Json, Level, Seed, grouped, title_of
from bayescoda.cli.styling import Looks, in_style
from bayescoda.core.arguments import probability
from bayescoda.core.errors import InputError

_FILES = ("forecast.csv", "backtest.csv", "fit.nc", "report.html")
_MATRIX_FILE = "coefficients.csv"
_ROWS_SHOWN = 40
_flag = partial(Option, rich_help_panel="Forecast", show_default=False)


@dataclass(frozen=True)
class Choices:
    y: Annotated[list[str], _flag(metavar="PATTERN", help="The parts: 'share_*' or 'a,b,c'.")]
    steps: Annotated[int, _flag(metavar="N", help="How far ahead (1).")] = 1
    season: Annotated[
        int | None, _flag(metavar="N", help="The steps in a cycle, or 0 for none. Dates show their own.")
    ] = None
    matrix: Annotated[bool, _flag("--matrix", help="Also sample the transition matrix of one step.")] = False
    pool: Annotated[float | None, _flag(metavar="SHARE", help="Add up parts under this share.")] = None
    y_total: Annotated[str | None, _flag(metavar="COLUMN", help="Add what is left of this total.")] = None
    complement: Annotated[bool, _flag("--complement", help="Take a single share with its complement.")] = (
        False
    )
    checks: Annotated[bool, _flag(help="Look for totals, and for shares that do not add up.")] = True


def _arguments(source: File, choices: Choices) -> dict[str, Any]:
    from bayescoda.cli import inputs

    if source.time is None:
        raise InputError("--time: name the column of times.")
    if source.within_unit:
        raise InputError("--within-unit: is not needed, since a forecast follows each unit's own times.")
    if source.on and source.pivot is None:
        raise InputError("--on: does not apply to a forecast. Name the units with --unit.")
    return {
        "data": inputs.table_file(source, values=choices.y[0].split(",")[0]),
        "parts": inputs.shaped(choices.y, choices.pool, choices.y_total, choices.complement),
        **{name: getattr(source, name) for name in ("time", "unit", "time_format", "missing")},
        "steps": choices.steps,
        "season": False if choices.season == 0 else choices.season,
        "checks": choices.checks,
    }


def _print(result: Any, matrix: Any, ci_prob: float, as_json: bool) -> None:
    from bayescoda.cli import output
    from bayescoda.tasks.forecast import messages
    from bayescoda.tasks.forecast.result import outlook_of

    outlook = outlook_of(result)
    summary = result.summary(ci_prob=ci_prob)
    (verdict, *notes) = result.notes
    if as_json:
        found = {"verdict": verdict, "beats_no_change": verdict.code != "no_skill"}
        found["full_verdict"] = result.verdict.as_facts()  # here "verdict" is a sentence, and must stay one
        found |= {"backtest": output.records(result.backtest), "step": outlook.history.step}
        found |= {"forecast": output.records(output.flat(summary)), "ci_prob": ci_prob, "notes": notes}
        output.print_json(found | ({} if matrix is None else {"matrix": output.fit_object(matrix, ci_prob)}))
        return
    print(verdict)
    output.print_table(messages.backtest_lines(outlook))
    lines = messages.forecast_lines(summary)
    shown = max(_ROWS_SHOWN // outlook.steps, 1) * outlook.steps
    print(f"{messages.heading(outlook)}, in percent with {100 * ci_prob:g}% intervals")
    output.print_table(lines.head(shown))
    if len(lines) > shown:
        print(f"{len(lines) - shown:,} more rows are not shown. --out and --json give them all.")
    print(*notes, sep="\n")
    if matrix is not None:
        print(f"\nThe transition matrix for a step of {outlook.history.step}")
        output.print_fit(matrix, ci_prob, as_json=False)


def _write(result: Any, matrix: Any, ci_prob: float, folder: Path, title: str) -> None:
    from bayescoda.cli import output
    from bayescoda.display.report import render
    from bayescoda.storage.netcdf import to_bytes
    from bayescoda.storage.writing import csv_text, write_files

    tables = output.flat(result.summary(ci_prob=ci_prob)), result.backtest
    contents = [
        *(csv_text(table).encode() for table in tables),
        to_bytes(result),
        render(result, title).encode(),
    ]
    files: dict[Path, Any] = {folder / name: content for name, content in zip(_FILES, contents, strict=True)}
    if matrix is not None:
        files[folder / _MATRIX_FILE] = csv_text(matrix.layout.frame(matrix.coefficients)).encode()
    write_files(files)
    output.announce(files)


@grouped
def forecast(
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
    """Forecast a series or a panel, and show how that did in a backtest."""
    from bayescoda.point.result import record_of
    from bayescoda.simplex.naming import Naming
    from bayescoda.storage.writing import check_writable
    from bayescoda.tasks.forecast.result import outlook_of

    probability("--ci-prob", ci_prob)
    style = looks.read(draws=out is not None, prints=not as_json)
    if out is not None:
        check_writable([out / name for name in (*_FILES, *[_MATRIX_FILE] * choices.matrix)], [source.file])
    result = bc.forecast(**_arguments(source, choices), random_seed=random_seed)
    matrix = record_of(result.fit) if choices.matrix else None
    with in_style(style, partial(Naming.of, outlook_of(result).history.parts)):
        try:  # a closed pipe must not lose the files
            _print(result, matrix, ci_prob, as_json)
        finally:
            if out is not None:
                _write(result, matrix, ci_prob, out, title_of(source.file))
    if matrix is not None and not matrix.converged:
        raise Exit(3)
