"""The ``predict`` command: forwards, ahead in time, backwards, and in total."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bayescoda as bc
from bayescoda.cli.options import File, Json, Level, Saved, grouped
from bayescoda.errors import InputError


@dataclass(frozen=True)
class Question:
    interval: Annotated[bool, Option("--interval", help="Add intervals for new observations.")] = False
    steps: Annotated[int | None, Option(help="With --time: forecast this far past the latest rows.")] = None
    invert: Annotated[bool, Option("--invert", help="The file holds y: give x.")] = False
    batch: Annotated[bool, Option("--batch", help="With --invert: each class's prevalence in the file.")] = (
        False
    )
    prior: Annotated[str | None, Option(help="With --invert: x's, as a number or a=2,b=1.")] = None
    project: Annotated[bool, Option("--project", help="Give totals over the fitted rows and these.")] = False
    totals: Annotated[str | None, Option(help="Each row's total count: a number, or a column.")] = None
    fitted_totals: Annotated[
        str | None, Option(help="With --project, if y was shares: the fitted rows' sizes, parted by commas.")
    ] = None
    checks: Annotated[
        bool | None, Option(help="Look for totals and new parts; by default as the fit did.")
    ] = None


def _totals(question: Question) -> int | str | None:
    """A number, or a column's name."""
    return (
        int(question.totals)
        if question.totals is not None and question.totals.isdecimal()
        else question.totals
    )


def _answer(fit: Any, source: File, question: Question, ci_prob: float) -> Any:
    from bayescoda.cli import inputs
    from bayescoda.data.inputs import Inputs
    from bayescoda.point.result import record_of

    record, ahead = record_of(fit), question.steps is not None or source.time is not None
    asked = [name for name in ("interval", "invert", "project") if getattr(question, name)]
    if asked and isinstance(fit, bc.PointFit):
        raise InputError(f"--{asked[0]} needs a Bayesian fit, and this is a point fit.")
    if question.invert + question.project + ahead > 1:
        raise InputError("Give only one of --invert, --project and --time.")
    for name, needs in {"batch": "invert", "prior": "invert", "fitted_totals": "project"}.items():
        if getattr(question, name) and not getattr(question, needs):
            raise InputError(f"--{name.replace('_', '-')} goes with --{needs}.")
    totals, bayesian = _totals(question), not isinstance(fit, bc.PointFit)
    if totals is not None and (
        question.invert or not (question.interval or question.project or (ahead and bayesian))
    ):
        raise InputError("--totals goes with --interval, --project or a Bayesian fit's forecast.")
    rows: dict[str, Any] = {
        "data": inputs.table_file(source),
        "missing": source.missing,
        "checks": question.checks,
    }
    if ahead:
        start = inputs.forecast_start(record, source, totals) | ({"ci_prob": ci_prob} if bayesian else {})
        return fit.forecast(
            **start, steps=1 if question.steps is None else question.steps, checks=question.checks
        )
    if question.invert:
        prior = question.prior and inputs.named_numbers(question.prior, "--prior")
        return fit.invert(**rows, prior=prior, batch=question.batch, ci_prob=ci_prob)
    if question.project:
        sizes = question.fitted_totals and inputs.named_numbers(question.fitted_totals, "--fitted-totals")
        return fit.project(**rows, totals=totals, fitted_totals=sizes, ci_prob=ci_prob)
    if question.interval:
        from bayescoda.bayes.answers.intervals import predict_with_bounds

        return predict_with_bounds(record, Inputs(**rows, totals=totals), ci_prob)
    return fit.predict(**rows)


@grouped
def predict(
    saved: Saved,
    source: File,
    question: Question,
    out: Annotated[Path | None, Option(help="Write the CSV here instead of printing it.")] = None,
    as_json: Json = False,
    ci_prob: Level = 0.95,
) -> None:
    """Apply a saved fit to a file, and print CSV. Columns are matched by name."""
    from bayescoda.cli import inputs, output
    from bayescoda.storage.writing import check_writable, csv_text, write_files

    targets = [] if out is None else [output.file_in(out, "predictions.csv")]
    check_writable(targets, [source.file, inputs.saved_path(saved)])
    table = _answer(bc.load(inputs.saved_path(saved)), source, question, ci_prob)
    notes = table.attrs.get("notes")
    for note in notes or ():
        if note.startswith("The new rows' totals"):  # the others have had their warnings
            print(f"Note: {note}", file=sys.stderr)
    table = output.flat(table)
    if targets:
        write_files({targets[0]: csv_text(table).encode()})
        output.announce(targets)
    if as_json:
        output.print_json(
            {"predictions": output.records(table)} | ({} if notes is None else {"notes": notes})
        )
    elif not targets:
        sys.stdout.write(csv_text(table))
