"""The subcommands."""

import sys
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option, Typer

import bayescoda as bc
from bayescoda.cli.compiling import compile_models
from bayescoda.cli.forecasting import forecast
from bayescoda.cli.helping import Command
from bayescoda.cli.matrices import matrix
from bayescoda.cli.options import (
    Bayes,
    File,
    Json,
    Level,
    Memory,
    Saved,
    Seed,
    Sides,
    Structure,
    Yielding,
    grouped,
    title_of,
)
from bayescoda.cli.predicting import predict
from bayescoda.cli.projecting import project
from bayescoda.cli.styling import Looks, in_style
from bayescoda.cli.transfers import transfers
from bayescoda.core import progress
from bayescoda.core.arguments import one_of, probability, resolve_seed
from bayescoda.core.errors import InputError
from bayescoda.point.methods import METHODS, SMOOTH_METHODS

app = Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
command = partial(app.command, cls=Command)
_FITS = {"bayes": "fit"} | {name: method.function_name for name, method in METHODS.items()}
Folder = Annotated[
    Path | None, Option(metavar="DIR", help="Write coefficients.csv, fit.nc and report.html here.")
]


def _version(wanted: bool) -> None:
    if wanted:
        print(f"bayescoda {bc.__version__}")
        raise Exit


@app.callback()
def _about(
    version: Annotated[bool, Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Regress one composition on another, with honest uncertainty.

    Exit status: 0, 2 for bad input, 3 for a fit that did not converge.
    """


def _fit_and_deliver(
    work: Any,
    out: Path | None,
    inputs: list[str],
    title: str,
    ci_prob: float,
    as_json: bool,
    looks: Looks,
    yields: bool = False,
) -> None:
    from bayescoda.cli import output
    from bayescoda.point.result import record_of
    from bayescoda.simplex.naming import Naming
    from bayescoda.storage.writing import check_writable

    probability("--ci-prob", ci_prob)
    style = looks.read(draws=out is not None, prints=not as_json)
    if out is not None:
        check_writable([out / name for name in (*output.FIT_FILES, *[output.YIELDS_FILE] * yields)], inputs)
    with progress.waiting("Fitting"):
        fit = record_of(work())
    with in_style(style, partial(Naming.of_layout, fit.layout)):
        try:  # a closed pipe must not lose the files, nor a full disk the table
            output.print_fit(fit, ci_prob, as_json)
        finally:
            if out is not None:
                output.write_fit(fit, out, title)
    if not fit.converged:
        raise Exit(3)


@command()
def demo(out: Folder = None, as_json: Json = False) -> None:
    """Fit simulated data on the education of fathers and mothers."""
    table = bc.examples.education()
    print(table.attrs["description"], file=sys.stderr if as_json else sys.stdout)
    work = partial(bc.fit, data=table, y="father_*", x="mother_*", likelihood="auto", random_seed=1)
    _fit_and_deliver(work, out, [], "Education of parents (simulated data)", 0.95, as_json, Looks())


@command()
@grouped
def fit(
    source: File,
    sides: Sides,
    structure: Structure,
    yielding: Yielding,
    bayes: Bayes,
    looks: Looks,
    memory: Memory = None,
    method: Annotated[str, Option(help=f"One of {', '.join(_FITS)}.")] = "bayes",
    out: Folder = None,
    as_json: Json = False,
    ci_prob: Level = 0.95,
    random_seed: Seed = None,
) -> None:
    """Regress y on x: fit the matrix B, and print it with its intervals."""
    from bayescoda.cli import inputs

    bayesian = one_of("--method", method, _FITS) == "bayes"
    arguments = inputs.bayes_arguments(bayes, bayesian, "Leave it out, or use --method bayes.")
    arguments |= inputs.structure_arguments(structure) | ({"random_seed": random_seed} if bayesian else {})
    arguments |= {"yields": inputs.yields_argument(yielding), "memory": memory}
    read = [source.file, sides.second or "", bayes.prior or "", *(structure.impossible or [])]
    title = title_of(source.file)

    def work() -> Any:
        return getattr(bc, _FITS[method])(
            **inputs.data_arguments(source, sides, bayes.vary_by, bayes.covariates or []), **arguments
        )

    _fit_and_deliver(work, out, read, title, ci_prob, as_json, looks, yields=arguments["yields"] is not False)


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
    predictor: Annotated[str | None, Option(help="Test that this predictor adds nothing.")] = None,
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
    context = {name: model.pop(name, None) for name in ("vary_by", "covariates", "smooth")}
    design = settle_kind(
        build_design(
            Inputs(**inputs.data_arguments(source, sides, bayes.vary_by, bayes.covariates or []), **context)
        ),
        "importance",
    )
    common: dict[str, Any] = {"y": None, "x": None, "data": design, "random_seed": seed}
    how: dict[str, Any] = common | {"method": method, "n_resamples": n_resamples}
    if b0:
        fixed = inputs.hypothesis(b0)
        result = bc.coefficient_test(**how, b0=fixed)
        null: dict[str, Any] = {"b0": fixed}
    elif parts:
        parts = parts if len(parts) > 1 else parts[0].split(",")
        result = bc.amalgamation_test(**how, parts=parts, side=side)
        on_y = (side or side_of(parts, design.layout)) == "y"
        null = {"columns" if on_y else "rows": parts}
    else:
        result = (
            bc.conditional_test(**how, predictor=predictor)
            if predictor
            else bc.independence_test(**how, permutation=permutation or "studentised")
        )
        null = {"predictor": predictor}
    found = {key: value for key, value in asdict(result).items() if key != "null_distribution"}
    found |= {"n_resamples": n_resamples, "random_seed": seed} | output.judged(result.notes)
    lines = [str(result)]
    posterior = None if by is None else bc.fit(**common, **model)
    if posterior is not None:
        from bayescoda.answers.departures import Null, describe_evidence, probability_beyond

        assert by is not None
        chance = probability_beyond(record_of(posterior), Null(**null), by)
        factor = posterior.bayes_factor(**null)
        found |= {"by": by, "posterior_probability": chance, "bayes_factor": factor}
        lines.append(describe_evidence(factor))
        lines.append(f"The posterior probability of a departure from it of more than {by:g} is {chance:.3f}.")
    output.print_reading(design)
    if as_json:
        output.print_json(found)
    else:
        print(*lines, sep="\n")
    if posterior is not None and not posterior.diagnostics.ok:
        raise Exit(3)


@command()
@grouped
def cv(
    source: File,
    sides: Sides,
    yielding: Yielding,
    method: Annotated[
        list[str] | None,
        Option(
            "--method",
            "--methods",
            help=f"Any of {', '.join(_FITS)}, a likelihood or a baseline; scls,tflr by default.",
        ),
    ] = None,
    power: Annotated[list[str] | None, Option(help="Powers to score, such as 0.5,1.")] = None,
    folds: Annotated[int | None, Option(help="10 by default.")] = None,
    repeats: Annotated[int, Option(help="How many times to draw the folds.")] = 1,
    vary_by: Annotated[list[str] | None, Option(help="For Bayesian methods: as for fit.")] = None,
    covariates: Annotated[list[str] | None, Option(help="For Bayesian methods: as for fit.")] = None,
    smooth: Annotated[bool, Option("--smooth", help="For Bayesian methods: as for fit.")] = False,
    smooth_over: Annotated[list[str] | None, Option(hidden=True)] = None,
    memory: Memory = None,
    as_json: Json = False,
    random_seed: Seed = None,
) -> None:
    """Compare methods on held-out rows. With --time, each time is predicted from earlier ones."""
    from bayescoda.cli import inputs, output
    from bayescoda.evaluation.cross_validation import mean_scores

    scores = bc.cross_validate(
        **inputs.data_arguments(
            source, sides, vary_by, covariates or [], time_has_other_use=sides.groups is None
        ),
        methods=[name.strip() for name in ",".join(method or ["scls,tflr"]).split(",")],
        power=power and inputs.numbers(",".join(power), "--power"),
        folds=folds,
        repeats=repeats,
        vary_by=vary_by,
        smooth=",".join(smooth_over) if smooth_over else smooth,
        covariates=covariates,
        yields=inputs.yields_argument(yielding),
        memory=memory,
        time=source.time if sides.groups is None else None,
        time_format=source.time_format,
        random_seed=random_seed,
    )
    if as_json:
        output.print_json(
            {
                "scores": output.records(mean_scores(scores)),
                "folds": scores.to_dict("records"),
                **scores.attrs,
            }
        )
    else:
        kind = scores.attrs["weight_kind"]
        print(f"Mean held-out divergence (lower is better){f', with {kind} weights' if kind else ''}")
        output.print_table(mean_scores(scores))


@command()
@grouped
def inspect(source: File, as_json: Json = False) -> None:
    """Show how a file is read, what looks like a total, and a command to start from."""
    from bayescoda.cli import inputs, output

    found = bc.inspect(inputs.table_file(source))  # type: ignore[arg-type]
    if as_json:
        output.print_json(vars(found) | {"columns": output.records(found.columns.rename_axis("name"))})
    else:
        print(found)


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
    from bayescoda.cli import inputs, output
    from bayescoda.storage.writing import check_writable

    path = inputs.saved_path(saved)
    style = looks.read(draws=True, prints=False)
    fit = bc.load(path)
    target = output.file_in(out or path.parent, "report.html")
    check_writable([target], [path])
    output.announce([bc.write_report(fit, target, title=title, **vars(style))])
