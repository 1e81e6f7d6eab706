"""The commands that compare methods, or predictors, on held-out rows."""

from math import isnan
from typing import TYPE_CHECKING, Annotated

from typer import Option

import bayescoda as bc
from bayescoda.cli.options import (
    METHOD_NAMES,
    File,
    Json,
    Memory,
    Offered,
    Sampled,
    Seed,
    Sides,
    Yielding,
    grouped,
)
from bayescoda.core.arguments import resolve_seed
from bayescoda.core.notes import Verdict

if TYPE_CHECKING:
    import pandas as pd

Folds = Annotated[int | None, Option(help="10 by default.")]


@grouped
def cv(
    source: File,
    sides: Sides,
    yielding: Yielding,
    sampled: Sampled,
    method: Annotated[
        list[str] | None,
        Option(
            "--method",
            "--methods",
            help=f"Any of {METHOD_NAMES}, a likelihood or a baseline; scls,tflr by default.",
        ),
    ] = None,
    power: Annotated[list[str] | None, Option(help="Powers to score, such as 0.5,1.")] = None,
    folds: Folds = None,
    repeats: Annotated[int, Option(help="How many times to draw the folds.")] = 1,
    vary_by: Annotated[list[str] | None, Option(help="For Bayesian methods: as for fit.")] = None,
    covariates: Annotated[list[str] | None, Option(help="For Bayesian methods: as for fit.")] = None,
    covariate_parts: Annotated[list[str] | None, Option(help="For Bayesian methods: as for fit.")] = None,
    smooth: Annotated[bool, Option("--smooth", help="For Bayesian methods: as for fit.")] = False,
    smooth_over: Annotated[list[str] | None, Option(hidden=True)] = None,
    memory: Memory = None,
    offered: Offered = None,
    as_json: Json = False,
    random_seed: Seed = None,
) -> None:
    """Compare methods on held-out rows. With --time, each time is predicted from earlier ones."""
    from bayescoda.cli import inputs, output
    from bayescoda.display.views import json_rows

    offers = inputs.by_part_argument(offered, "--offered")
    columns = [
        *sampled.columns,
        *(covariates or []),
        *(covariate_parts or []),
        *inputs.columns_by_part(offers),
    ]
    scores = bc.cross_validate(
        **inputs.data_arguments(source, sides, vary_by, columns, time_has_other_use=sides.groups is None),
        methods=[name.strip() for name in ",".join(method or ["scls,tflr"]).split(",")],
        power=power and inputs.numbers(",".join(power), "--power"),
        folds=folds,
        repeats=repeats,
        vary_by=vary_by,
        smooth=",".join(smooth_over) if smooth_over else smooth,
        covariates=inputs.covariates_argument(covariates, covariate_parts),
        yields=inputs.yields_argument(yielding),
        memory=memory,
        sampled_x=sampled.argument,
        offered=offers,
        time=source.time if sides.groups is None else None,
        random_seed=random_seed,
    )
    means = scores.summary()
    if as_json:
        details = {str(key): value for key, value in scores.attrs.items()}
        output.print_json({"scores": json_rows(means), "folds": scores.to_dict("records"), **details})
    else:
        kind = scores.attrs["weight_kind"]
        print(f"Mean held-out divergence (lower is better){f', with {kind} weights' if kind else ''}")
        output.print_table(with_standard_errors(means))
        print(f"In brackets are standard errors, from {means['n_units'].iloc[0]:,} rows, groups or times.")


def with_standard_errors(summary: "pd.DataFrame") -> "pd.DataFrame":
    """Return the summary of ``cross_validate``, with each figure and its standard error in one cell."""

    def cell(value: float, se: float) -> str:
        return f"{value:.3g}" + (f" ({se:.2g})" if se > 0 else "")

    names = ("kld", "kld_diff", "jsd", "jsd_diff")
    cells = {name: list(map(cell, summary[name], summary[f"{name}_se"])) for name in names}
    zeros = ["zero_predictions"] if summary["zero_predictions"].any() else []
    return summary.assign(**cells)[[*names, *zeros]]


def in_percent(comparison: "pd.DataFrame") -> "pd.DataFrame":
    """Return the table of ``compare_predictors``, with each gain and its standard error in one cell."""
    shown = comparison[["use", "weight", "least_weight", "pvalue"]].assign(
        error_without=comparison["error_without"].map("{:.3g}".format)
    )
    for use in ("mixture", "covariate"):
        percents = 100 * comparison[[f"gain_{use}", f"se_{use}"]].div(comparison["error_without"], axis=0)
        cells = ["-" if isnan(gain) else f"{gain:z.1f} ({se:.1f})" for gain, se in percents.to_numpy()]
        shown[f"gain_{use}"] = cells
    return shown


@grouped
def compare_predictors(
    source: File,
    sides: Sides,
    yields: Annotated[
        bool | None, Option(help="Estimate yields in every model. By default, if they clearly help.")
    ] = None,
    folds: Folds = None,
    n_resamples: Annotated[int, Option(help="For each conditional test.")] = 999,
    as_json: Json = False,
    random_seed: Seed = None,
) -> None:
    """Say which predictors, or which lags, to keep: in the mixture, or as covariates."""
    from bayescoda.cli import inputs, output
    from bayescoda.display.views import json_rows, judgement

    seed = resolve_seed(random_seed)
    table = bc.compare_predictors(
        **inputs.data_arguments(source, sides, None, [], time_has_other_use=True),
        time=source.time,
        time_format=source.time_format,
        freq=source.freq,
        yields=yields,
        folds=folds,
        n_resamples=n_resamples,
        random_seed=seed,
    )
    notes = table.attrs["notes"]
    if as_json:
        chosen = {
            "predictors": json_rows(table),
            "yields": table.attrs["yields"],
            "order": table.attrs["order"],
        }
        output.print_json(chosen | {"random_seed": seed} | judgement(notes, Verdict.of(notes)))
    else:
        caption = (
            "Each gain is in percent of the held-out error without the predictor, with its standard error"
        )
        output.print_lines([caption, in_percent(table), *notes])
