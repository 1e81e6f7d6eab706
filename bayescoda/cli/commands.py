"""The application, and the commands that fit, test and report."""

import sys
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Exit, Option, Typer

import bayescoda as bc
from bayescoda.cli.comparing import compare_predictors, cv
from bayescoda.cli.compiling import compile_models
from bayescoda.cli.filenames import REPORT_FILE, fixed_names
from bayescoda.cli.helping import Command
from bayescoda.cli.jobs import forecast, matrix, project, transfers
from bayescoda.cli.options import (
    METHOD_NAMES,
    Bayes,
    File,
    Json,
    Level,
    Looks,
    Memory,
    Offered,
    Out,
    Sampled,
    Saved,
    Seed,
    Sides,
    Structure,
    Yielding,
    exit_unless,
    grouped,
    title_of,
)
from bayescoda.cli.predicting import predict
from bayescoda.core import progress
from bayescoda.core.arguments import one_of, probability, resolve_seed
from bayescoda.core.errors import InputError
from bayescoda.core.notes import Verdict, quiet
from bayescoda.core.process import interruptible
from bayescoda.point.methods import METHODS, SMOOTH_METHODS

if TYPE_CHECKING:
    from bayescoda.cli.output import Delivery
    from bayescoda.point.result import Fit

app = Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
command = partial(app.command, cls=Command)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"bayescoda {bc.__version__}")
        raise Exit


@app.callback()
def _about(
    context: Context,
    version: Annotated[bool, Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Regress one composition on another, with honest uncertainty.

    Exit status: 0, 2 for bad input, 3 for a fit that did not converge.
    """
    context.with_resource(interruptible())  # for as long as the command runs


def _fit_and_deliver(work: Callable[[], "Fit"], delivery: "Delivery", title: str, ci_prob: float) -> None:
    from bayescoda.display.fit_view import FitView
    from bayescoda.point.result import record_of

    with progress.waiting("Fitting"):
        result = work()
    delivery.send(FitView(result, ci_prob), title)
    exit_unless(record_of(result).converged)


@command()
def demo(out: Out = None, as_json: Json = False) -> None:
    """Fit simulated data on the education of fathers and mothers."""
    from bayescoda.cli import output

    table = bc.examples.education()
    print(table.attrs["description"], file=sys.stderr if as_json else sys.stdout)
    work = partial(bc.fit, data=table, y="father_*", x="mother_*", likelihood="auto", random_seed=1)
    delivery = output.Delivery.checked(out, fixed_names("fit"), as_json, Looks(), inputs=[])
    _fit_and_deliver(work, delivery, "Education of parents (simulated data)", ci_prob=0.95)


@command()
@grouped
def fit(
    source: File,
    sides: Sides,
    structure: Structure,
    yielding: Yielding,
    sampled: Sampled,
    bayes: Bayes,
    looks: Looks,
    memory: Memory = None,
    offered: Offered = None,
    method: Annotated[str, Option(help=f"One of {METHOD_NAMES}.")] = "bayes",
    out: Out = None,
    as_json: Json = False,
    ci_prob: Level = 0.95,
    random_seed: Seed = None,
) -> None:
    """Regress y on x: fit the matrix B, and print it with its intervals."""
    from bayescoda.cli import inputs, output

    is_bayesian = one_of("--method", method, ["bayes", *METHODS]) == "bayes"
    arguments = inputs.bayes_arguments(bayes, is_bayesian, "Leave it out, or use --method bayes.")
    arguments |= inputs.structure_arguments(structure)
    arguments["yields"] = inputs.yields_argument(yielding)
    arguments["memory"] = memory
    arguments["sampled_x"] = sampled.argument
    arguments["offered"] = inputs.by_part_argument(offered, "--offered")
    by_part = inputs.columns_by_part(arguments["offered"], arguments.get("detection_limit"))
    files = fixed_names("fit", yields=arguments["yields"] is not False)
    prior_file = bayes.prior and str(inputs.saved_path(bayes.prior))
    read = [source.file, sides.second, prior_file, yielding.known_yields, *(structure.impossible or [])]
    delivery = output.Delivery.checked(out, files, as_json, looks, read)
    if is_bayesian:
        delivery = delivery.seeded(random_seed)
        arguments["random_seed"] = delivery.seed

    def work() -> "Fit":
        estimator = bc.fit if is_bayesian else METHODS[method].function
        columns = [*bayes.covariate_columns, *by_part, *sampled.columns]
        data = inputs.data_arguments(source, sides, bayes.vary_by, columns)
        return estimator(**data, **arguments)

    _fit_and_deliver(work, delivery, title_of(source.file), ci_prob)


command()(transfers)
command()(project)
command()(forecast)
command()(matrix)
command()(predict)


@command()
@grouped
def test(
    source: File,
    sides: Sides,
    bayes: Bayes,
    b0: Annotated[
        list[str] | None, Option(metavar="FROM:TO=VALUE", help="Test these cells, or a file of them.")
    ] = None,
    parts: Annotated[list[str] | None, Option(help="Test that these parts (a,b) can be pooled.")] = None,
    side: Annotated[str | None, Option(help="x or y, if both have those parts.")] = None,
    predictor: Annotated[
        list[str] | None, Option(help="Test that these predictors (a,b) add nothing to the others.")
    ] = None,
    method: Annotated[str, Option(help=f"{' or '.join(SMOOTH_METHODS)}.")] = "scls",
    permutation: Annotated[
        str | None, Option(help="For independence: studentised (the default), or the paper's plain.")
    ] = None,
    n_resamples: Annotated[int, Option(help="How many resamples.")] = 999,
    by: Annotated[
        float | None, Option(help="Also give a Bayes factor, and the probability of a departure this large.")
    ] = None,
    as_json: Json = False,
    random_seed: Seed = None,
) -> None:
    """Test independence or, with --b0, --parts or --predictor, another hypothesis."""
    from bayescoda.cli import inputs, output
    from bayescoda.data.build import build_design
    from bayescoda.data.inputs import Inputs
    from bayescoda.data.weighting import settle_kind
    from bayescoda.display.views import judgement
    from bayescoda.evaluation.hypotheses import side_of
    from bayescoda.point.result import record_of

    if sum(option is not None for option in (b0, parts, predictor)) > 1 or (side and not parts):
        raise InputError("Give at most one of --b0, --parts and --predictor; --side goes with --parts.")
    if permutation is not None and (b0 or parts or predictor):
        raise InputError(
            "--permutation applies only to the test of independence. The tests of --b0, --parts and "
            "--predictor flip the signs of residuals, so leave it out."
        )
    model = inputs.bayes_arguments(bayes, by is not None, "Add --by.")
    seed = resolve_seed(random_seed)
    by = None if by is None else probability("--by", by)

    # The table is read once, for the test and for any posterior.
    context = {name: model.pop(name, None) for name in ("vary_by", "covariates", "smooth")}
    context["detection_limit"] = model.get("detection_limit")
    if Inputs(**context).limits is not None:  # the rows carry these
        del model["detection_limit"]
    columns = [*bayes.covariate_columns, *inputs.columns_by_part(context["detection_limit"])]
    data = inputs.data_arguments(source, sides, bayes.vary_by, columns)
    design = settle_kind(build_design(Inputs(**data, **context)), "importance")

    how: dict[str, Any] = {"y": None, "x": None, "data": design, "random_seed": seed}
    how |= {"method": method, "n_resamples": n_resamples}
    null: dict[str, Any]  # the same hypothesis, as ``bayes_factor`` takes it
    if b0:
        null = {"b0": inputs.hypothesis(b0)}
        result = bc.coefficient_test(**how, **null)
    elif parts:
        parts = parts if len(parts) > 1 else parts[0].split(",")
        how["side"] = side
        result = bc.amalgamation_test(**how, parts=parts)
        on_y = (side or side_of(parts, design.layout)) == "y"
        null = {"columns" if on_y else "rows": parts}
    elif predictor:
        null = {"predictor": [name.strip() for name in ",".join(predictor).split(",")]}
        result = bc.conditional_test(**how, **null)
    else:
        null = {}
        how["permutation"] = permutation or "studentised"
        result = bc.independence_test(**how)
    members = {key: value for key, value in asdict(result).items() if key != "null_distribution"}
    members |= {"n_resamples": n_resamples, "random_seed": seed}
    notes = result.notes
    lines = [str(result)]
    converged = True
    if by is not None:
        from bayescoda.answers.departures import Null, probability_beyond
        from bayescoda.answers.factors.weighing import bayes_factor, describe_evidence

        posterior = bc.fit(data=design, random_seed=seed, **model)
        converged = posterior.diagnostics.ok
        with quiet():  # ``describe_evidence`` says the same
            chance = probability_beyond(record_of(posterior), Null(**null), by)
            factor = bayes_factor(record_of(posterior), Null(**null))
        factor.notes = tuple(note for note in factor.notes if note not in notes)  # each is said once
        notes += factor.notes
        members |= {"by": by, "posterior_probability": chance, "bayes_factor": float(factor)}
        members |= {"bayes_factor_kind": factor.kind, "bayes_factor_error": factor.error}
        lines.append(describe_evidence(factor))
        lines.append(f"The posterior probability of a departure from it of more than {by:g} is {chance:.3f}.")
    output.print_reading(design.notes)
    if as_json:
        output.print_json(members | judgement(notes, Verdict.of(notes)))
    else:
        print(*lines, sep="\n")
    exit_unless(converged)


command()(cv)
command("compare-predictors")(compare_predictors)


@command()
@grouped
def inspect(source: File, as_json: Json = False) -> None:
    """Show how a file is read, what looks like a total, and a command to start from."""
    from bayescoda.cli import inputs, output
    from bayescoda.display.views import json_rows

    found = bc.inspect(inputs.table_file(source))  # type: ignore[arg-type]
    if as_json:
        output.print_json(asdict(found) | {"columns": json_rows(found.columns.rename_axis("name"))})
    else:
        print(found)


@command()
def check(saved: Saved, as_json: Json = False) -> None:
    """Criticise a saved fit: its verdict, R², influential rows and sensitivity to the prior."""
    from bayescoda.cli import inputs, output

    result = bc.load(inputs.saved_path(saved))
    if not isinstance(result, bc.BayesFit):
        raise InputError(f"{saved}: holds a {type(result).__name__}, and check needs a Bayesian fit.")
    from bayescoda.display.criticism import Criticism

    if as_json:
        output.print_json(Criticism(result).as_json())
    else:
        output.print_lines(Criticism(result).lines())
    exit_unless(result.diagnostics.ok)


command("compile")(compile_models)


@command()
@grouped
def report(
    saved: Saved,
    looks: Looks,
    out: Annotated[Path | None, Option(help="By default report.html, beside the fit.")] = None,
    title: Annotated[str, Option(help="The page's heading.")] = "bayescoda report",
) -> None:
    """Write the HTML report of a saved fit."""
    from bayescoda.cli import folder, inputs, output
    from bayescoda.storage.writing import check_writable

    path = inputs.saved_path(saved)
    style = looks.read(draws=True, prints=False)
    result = bc.load(path)
    target = output.file_in(out or path.parent, REPORT_FILE)
    check_writable([target], [path])
    bc.write_report(result, target, title=title, labels=style.labels, colours=style.colours)
    folder.record_report(target)
    output.announce([target])
