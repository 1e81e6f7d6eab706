"""The ``predict`` command: forwards, ahead in time, backwards, and in total."""

import io
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from typer import Option

import bayescoda as bc
from bayescoda.cli.filenames import PREDICTIONS_FILE
from bayescoda.cli.options import File, Json, Level, Looks, Sampled, Saved, Seed, grouped
from bayescoda.core import progress
from bayescoda.core.errors import InputError, listing
from bayescoda.core.notes import heard

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from bayescoda.simplex.naming import Style

    Predictor: TypeAlias = bc.PointFit | bc.BayesFit | bc.ReadyMatrix


@dataclass(frozen=True)
class Question:
    """The flags that say what to ask of the saved fit."""

    interval: Annotated[bool, Option("--interval", help="Add intervals for new observations.")] = False
    kind: Annotated[
        str | None, Option(help="With --interval: new, for a new observation (the default), or mean.")
    ] = None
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
    offered: Annotated[
        list[str] | None,
        Option(metavar="PATTERN", help="The parts on offer: columns of true and false, or green=no."),
    ] = None
    checks: Annotated[
        bool | None, Option(help="Look for totals and new parts; by default as the fit did.")
    ] = None


# Each of these flags has a use only beside another.
_NEEDS = {
    "kind": "interval",
    "batch": "invert",
    "prior": "invert",
    "y": "invert",
    "mixture": "invert",
    "unknown": "invert",
    "plot": "invert",
    "weights": "batch",
    "population": "batch",
    "fitted_totals": "project",
}
_PICTURES = (".png", ".svg", ".pdf")
_PICTURE_DPI = 150
_USUAL_CI_PROB = 0.95


def _is_ahead(source: File, question: Question) -> bool:
    """Whether the question is about the times that follow the file's."""
    return question.steps is not None or source.time is not None


def _refuse_what_does_not_apply(
    fit: "Predictor", source: File, question: Question, ci_prob: float, seed: int | None
) -> None:
    """Refuse a flag that this kind of fit, or the other flags, would leave unused."""
    is_ahead = _is_ahead(source, question)
    is_point = isinstance(fit, bc.PointFit)
    modes = {"--interval": question.interval, "--invert": question.invert, "--project": question.project}
    asked = [flag for flag, given in modes.items() if given]
    if is_point and (asked or question.draws):
        raise InputError(f"{asked[0] if asked else '--draws'} needs a Bayesian fit, and this is a point fit.")
    needs_noise = is_ahead or question.interval or question.project
    if needs_noise and not is_point and isinstance(fit, bc.ReadyMatrix):
        raise InputError(
            "A ready matrix has no noise of its own, so it can only predict the mean, or --invert."
        )
    if question.invert + question.project + is_ahead > 1:
        raise InputError("Give only one of --invert, --project and --time.")
    if question.offered is not None and (question.invert or isinstance(fit, bc.ReadyMatrix)):
        raise InputError("--offered is for a fit's predictions, projections and forecasts.")
    for name, needed in _NEEDS.items():
        if getattr(question, name) and not getattr(question, needed):
            raise InputError(f"--{name.replace('_', '-')} goes with --{needed}.")
    if question.kind is not None and (question.invert or question.project or is_ahead):
        raise InputError("--kind goes with --interval alone, and not with --invert, --project or --time.")
    if (source.unit or source.within_unit) and not is_ahead:
        raise InputError("--unit and --within-unit go with --time.")
    if source.freq is not None and not is_ahead:
        raise InputError("--freq goes with --time. A covariate's times are read as they were in the fit.")
    is_drawn = bool(asked) or (is_ahead and not is_point)
    if question.totals is not None and (question.invert or not is_drawn):
        raise InputError("--totals goes with --interval, --project or a Bayesian fit's forecast.")
    of_draws = {
        "--draws": question.draws,
        "--random-seed": seed is not None,
        "--ci-prob": ci_prob != _USUAL_CI_PROB,
    }
    for flag, given in of_draws.items():
        if given and not is_drawn:
            raise InputError(
                f"{flag} goes with --interval, --invert, --project or a Bayesian fit's forecast."
            )
    if question.plot is not None and (question.draws or question.plot.suffix.lower() not in _PICTURES):
        raise InputError(
            f"--plot: draws intervals, not --draws, in a file that ends in {listing(_PICTURES)}."
        )


def _answer(
    fit: "Predictor", source: File, question: Question, sampled: Sampled, ci_prob: float, seed: int | None
) -> "pd.DataFrame | xr.DataArray":
    """Ask a fit a question that applies to it. With ``--draws`` the answer is a ``DataArray``."""
    from bayescoda.cli import inputs
    from bayescoda.data.inputs import Inputs
    from bayescoda.point.result import record_of

    rows: dict[str, Any] = {
        "data": inputs.table_file(source),
        "missing": source.missing,
        "checks": question.checks,
    }
    offered = inputs.by_part_argument(question.offered, "--offered")
    offers = {} if question.offered is None else {"offered": offered}
    rows |= offers
    how: dict[str, Any] = {"ci_prob": ci_prob, "draws": question.draws, "random_seed": seed}
    totals: int | str | None = question.totals  # a number, or a column's name
    if question.totals is not None and question.totals.isdecimal():
        totals = int(question.totals)

    if sampled.argument is not None:
        is_other_question = question.invert or question.project or _is_ahead(source, question)
        if is_other_question or isinstance(fit, bc.ReadyMatrix):
            raise InputError(
                "--sampled-x and --sample-sizes go with a fit's predictions, or with --interval."
            )
        rows["sampled_x"] = sampled.argument

    if _is_ahead(source, question):
        if inputs.columns_by_part(*offers.values()):
            raise InputError(
                "--offered: columns tell of the past. To forecast, give values such as green=no."
            )
        start = inputs.forecast_start(record_of(fit), source, totals) | offers
        start["steps"] = 1 if question.steps is None else question.steps
        start["checks"] = question.checks
        if isinstance(fit, bc.PointFit):
            return fit.forecast(**start)
        assert isinstance(fit, bc.BayesFit)
        return fit.forecast(**start, **how)
    if question.invert:
        assert not isinstance(fit, bc.PointFit)
        return fit.invert(
            **rows,
            **how,
            y=question.y,
            prior=inputs.named_numbers(question.prior, "--prior") if question.prior else question.prior,
            batch=question.batch,
            weights=question.weights,
            population=question.population,
            mixture=question.mixture,
            unknown=question.unknown,
        )
    if not (question.project or question.interval):
        return fit.predict(**rows)
    assert isinstance(fit, bc.BayesFit)
    if question.project:
        sizes = question.fitted_totals and inputs.named_numbers(question.fitted_totals, "--fitted-totals")
        return fit.project(**rows, **how, totals=totals, fitted_totals=sizes)
    from bayescoda.answers.intervals import predict_with_bounds

    kind: Any = "new" if question.kind is None else question.kind
    if question.draws:
        return fit.predict_interval(**rows, **how, totals=totals, kind=kind)
    return predict_with_bounds(record_of(fit), Inputs(**rows, totals=totals), ci_prob, seed, kind)


def _table_of_draws(draws: "xr.DataArray") -> "pd.DataFrame":
    """Return a table with a row for each draw and case, and a column for each part."""
    import numpy as np
    import pandas as pd

    *case_dims, part_dim = draws.dims[1:]
    indexes = [pd.RangeIndex(len(draws), name="draw"), *(draws.indexes[dim] for dim in case_dims)]
    positions = np.indices(draws.shape[:-1]).reshape(len(indexes), -1)
    levels = [
        index.get_level_values(level)[rows]
        for index, rows in zip(indexes, positions, strict=True)
        for level in range(index.nlevels)
    ]
    labels = pd.MultiIndex.from_arrays(levels)
    return pd.DataFrame(draws.values.reshape(len(labels), -1), labels, draws.indexes[part_dim])


def _picture(shares: "pd.DataFrame", path: Path, style: "Style") -> bytes:
    """Return the plot of an inverse's shares, in the format that the path's suffix names."""
    from bayescoda.cli.output import in_style
    from bayescoda.display.plots import canvas
    from bayescoda.simplex.naming import Naming

    stream = io.BytesIO()
    with in_style(style, lambda: Naming.of(list(shares["mean"].keys()))), canvas.detached():
        figure = bc.plot_shares(shares).figure
        assert isinstance(figure, canvas.Figure)
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=_PICTURE_DPI)
    return stream.getvalue()


@grouped
def predict(
    saved: Saved,
    source: File,
    question: Question,
    sampled: Sampled,
    looks: Looks,
    out: Annotated[Path | None, Option(help="Write the CSV here instead of printing it.")] = None,
    as_json: Json = False,
    ci_prob: Level = _USUAL_CI_PROB,
    random_seed: Seed = None,
) -> None:
    """Apply a saved fit to a file, and print CSV. Columns are matched by name."""
    import pandas as pd

    from bayescoda.cli import inputs, output
    from bayescoda.display.views import flat_columns, json_rows
    from bayescoda.storage.writing import check_writable, csv_text, write_files

    style = looks.read(draws=question.plot is not None, prints=False)
    target = None if out is None else output.file_in(out, PREDICTIONS_FILE)
    check_writable(filter(None, [target, question.plot]), [source.file, inputs.saved_path(saved)])
    fit = bc.load(inputs.saved_path(saved))
    if not hasattr(fit, "predict"):
        raise InputError(f"{saved}: holds a {type(fit).__name__}, and predict needs a fit or a ready matrix.")
    _refuse_what_does_not_apply(fit, source, question, ci_prob, random_seed)

    with heard() as warned, progress.waiting("Predicting"):
        answer = _answer(fit, source, question, sampled, ci_prob, random_seed)
    notes = answer.attrs.get("notes")
    output.print_notes(note for note in notes or () if note not in warned)

    table = flat_columns(answer) if isinstance(answer, pd.DataFrame) else _table_of_draws(answer)
    files = {} if target is None else {target: csv_text(table).encode()}
    if question.plot is not None and isinstance(answer, pd.DataFrame):
        files[question.plot] = _picture(answer, question.plot, style)
    if files:
        write_files(files)
        output.announce(files)
    if as_json:
        output.print_json({"predictions": json_rows(table)} | ({} if notes is None else {"notes": notes}))
    elif target is None:
        sys.stdout.write(csv_text(table))
