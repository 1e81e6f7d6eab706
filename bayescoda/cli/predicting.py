"""The ``predict`` command: forwards, ahead in time, backwards, and in total."""

import io
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bayescoda as bc
from bayescoda.cli.options import File, Json, Level, Saved, Seed, grouped
from bayescoda.cli.styling import Looks, in_style
from bayescoda.core.errors import InputError, listing
from bayescoda.tasks.matrix import is_ready_matrix


@dataclass(frozen=True)
class Question:
    interval: Annotated[bool, Option("--interval", help="Add intervals for new observations.")] = False
    steps: Annotated[int | None, Option(help="With --time: forecast this far past the latest rows.")] = None
    invert: Annotated[bool, Option("--invert", help="The file holds y: give x.")] = False
    batch: Annotated[bool, Option("--batch", help="With --invert: each class's prevalence in the file.")] = (
        False
    )
    prior: Annotated[str | None, Option(help="With --invert: x's, as a number or a=2,b=1.")] = None
    y: Annotated[
        str | None, Option(metavar="PATTERN", help="With --invert: y's columns, if they are not the fit's.")
    ] = None
    weights: Annotated[str | None, Option(metavar="COLUMN", help="With --batch: the cases in each row.")] = (
        None
    )
    population: Annotated[bool, Option("--population", help="With --batch: add its sampling error.")] = False
    mixture: Annotated[bool, Option("--mixture", help="With --invert: the classes are sources to mix.")] = (
        False
    )
    unknown: Annotated[bool, Option("--unknown", help="With --invert: add a share from no known source.")] = (
        False
    )
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="With --invert: draw the shares, as PNG, SVG or PDF.")
    ] = None
    draws: Annotated[bool, Option("--draws", help="Give a row for each draw, instead of intervals.")] = False
    project: Annotated[bool, Option("--project", help="Give totals over the fitted rows and these.")] = False
    totals: Annotated[str | None, Option(help="Each row's total count: a number, or a column.")] = None
    fitted_totals: Annotated[
        str | None, Option(help="With --project, if y was shares: the fitted rows' sizes, parted by commas.")
    ] = None
    checks: Annotated[
        bool | None, Option(help="Look for totals and new parts; by default as the fit did.")
    ] = None


_NEEDS = {
    **dict.fromkeys(["batch", "prior", "y", "mixture", "unknown", "plot"], "invert"),
    **dict.fromkeys(["weights", "population"], "batch"),
    "fitted_totals": "project",
}
_PICTURES = (".png", ".svg", ".pdf")


def _totals(question: Question) -> int | str | None:
    """A number, or a column's name."""
    return (
        int(question.totals)
        if question.totals is not None and question.totals.isdecimal()
        else question.totals
    )


def _refuse_what_does_not_apply(
    fit: Any, source: File, question: Question, ci_prob: float, seed: int | None
) -> None:
    ahead = question.steps is not None or source.time is not None
    asked = [name for name in ("interval", "invert", "project") if getattr(question, name)]
    if isinstance(fit, bc.PointFit) and (asked or question.draws):
        raise InputError(f"--{[*asked, 'draws'][0]} needs a Bayesian fit, and this is a point fit.")
    if is_ready_matrix(fit) and (ahead or question.interval or question.project):
        raise InputError(
            "A ready matrix has no noise of its own, so it can only predict the mean, or --invert."
        )
    if question.invert + question.project + ahead > 1:
        raise InputError("Give only one of --invert, --project and --time.")
    for name, needs in _NEEDS.items():
        if getattr(question, name) and not getattr(question, needs):
            raise InputError(f"--{name.replace('_', '-')} goes with --{needs}.")
    if (source.unit or source.within_unit) and not ahead:
        raise InputError("--unit and --within-unit go with --time.")
    is_drawn = bool(asked) or (ahead and not isinstance(fit, bc.PointFit))
    if question.totals is not None and (question.invert or not is_drawn):
        raise InputError("--totals goes with --interval, --project or a Bayesian fit's forecast.")
    for flag, given in (
        ("draws", question.draws),
        ("random-seed", seed is not None),
        ("ci-prob", ci_prob != 0.95),
    ):
        if given and not is_drawn:
            raise InputError(
                f"--{flag} goes with --interval, --invert, --project or a Bayesian fit's forecast."
            )
    if question.plot is not None and (question.draws or question.plot.suffix.lower() not in _PICTURES):
        raise InputError(
            f"--plot: draws intervals, not --draws, in a file that ends in {listing(_PICTURES)}."
        )


def _answer(fit: Any, source: File, question: Question, ci_prob: float, seed: int | None) -> Any:
    from bayescoda.cli import inputs
    from bayescoda.data.inputs import Inputs
    from bayescoda.point.result import record_of

    rows: dict[str, Any] = {
        "data": inputs.table_file(source),
        "missing": source.missing,
        "checks": question.checks,
    }
    totals = _totals(question)
    how = {"ci_prob": ci_prob, "draws": question.draws, "random_seed": seed}
    if question.steps is not None or source.time is not None:
        start = inputs.forecast_start(record_of(fit), source, totals) | (
            {} if isinstance(fit, bc.PointFit) else how
        )
        return fit.forecast(
            **start, steps=1 if question.steps is None else question.steps, checks=question.checks
        )
    if question.invert:
        prior = question.prior and inputs.named_numbers(question.prior, "--prior")
        kind = {
            name: getattr(question, name)
            for name in ("y", "batch", "weights", "population", "mixture", "unknown")
        }
        return fit.invert(**rows, prior=prior, **kind, **how)
    if question.project:
        sizes = question.fitted_totals and inputs.named_numbers(question.fitted_totals, "--fitted-totals")
        return fit.project(**rows, totals=totals, fitted_totals=sizes, **how)
    if question.draws:
        return fit.predict_interval(**rows, totals=totals, **how)
    if question.interval:
        from bayescoda.answers.intervals import predict_with_bounds

        return predict_with_bounds(record_of(fit), Inputs(**rows, totals=totals), ci_prob, seed)
    return fit.predict(**rows)


def _picture(table: Any, path: Path) -> bytes:
    from bayescoda.display import canvas

    stream = io.BytesIO()
    with canvas.detached():
        bc.plot_shares(table).figure.savefig(stream, format=path.suffix[1:].lower(), dpi=150)
    return stream.getvalue()


@grouped
def predict(
    saved: Saved,
    source: File,
    question: Question,
    looks: Looks,
    out: Annotated[Path | None, Option(help="Write the CSV here instead of printing it.")] = None,
    as_json: Json = False,
    ci_prob: Level = 0.95,
    random_seed: Seed = None,
) -> None:
    """Apply a saved fit to a file, and print CSV. Columns are matched by name."""
    from bayescoda.cli import inputs, output
    from bayescoda.simplex.naming import Naming
    from bayescoda.storage.writing import check_writable, csv_text, write_files

    style = looks.read(draws=question.plot is not None, prints=False)
    targets = [] if out is None else [output.file_in(out, "predictions.csv")]
    check_writable([*targets, *filter(None, [question.plot])], [source.file, inputs.saved_path(saved)])
    fit = bc.load(inputs.saved_path(saved))
    if not hasattr(fit, "predict"):
        raise InputError(f"{saved}: holds a {type(fit).__name__}, and predict needs a fit or a ready matrix.")
    _refuse_what_does_not_apply(fit, source, question, ci_prob, random_seed)
    answer, notes = output.with_notes(partial(_answer, fit, source, question, ci_prob, random_seed))
    table = output.by_draw(answer) if question.draws else output.flat(answer)
    files = {target: csv_text(table).encode() for target in targets}
    if question.plot is not None:
        with in_style(style, partial(Naming.of, list(answer["mean"].columns))):
            files[question.plot] = _picture(answer, question.plot)
    if files:
        write_files(files)
        output.announce(files)
    if as_json:
        output.print_json(
            {"predictions": output.records(table)} | ({} if notes is None else {"notes": notes})
        )
    elif not targets:
        sys.stdout.write(csv_text(table))
