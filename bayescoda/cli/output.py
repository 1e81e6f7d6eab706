"""Results as tables, JSON and files."""

import json
import math
import sys
from collections.abc import Callable, Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bayescoda.core import progress, rounding
from bayescoda.core.notes import Note, Verdict, heard
from bayescoda.display import share_tables
from bayescoda.point.estimate import PointEstimate
from bayescoda.simplex.naming import Naming
from bayescoda.storage.writing import csv_text, write_files

FIT_FILES = ("coefficients.csv", "fit.nc", "report.html")
YIELDS_FILE = "yields.csv"


def _cell(value: Any, column: Any = None) -> Text:
    if isinstance(value, float):
        digits = {"ess_bulk": 0, "r_hat": 3, "narrowing": 2}.get(column, 4)
        return Text("-" if math.isnan(value) else f"{value:.{digits}f}")
    return Text("".join(c if c.isprintable() else " " for c in str(value)))


def print_table(table: pd.DataFrame) -> None:
    """Never narrowed to the terminal, since a cut-off number or label would mislead."""
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table, names = rounding.to_precision(table), [str(name or "") for name in table.index.names]
    if table.columns.name:
        names[-1] += f" \\ {table.columns.name}"
    for name in names:
        shown.add_column(_cell(name))
    for name in table.columns:
        shown.add_column(_cell(name), justify="right")
    for key, *values in table.itertuples(name=None):
        labels = key if table.index.nlevels > 1 else [key]
        shown.add_row(*(_cell(str(label)) for label in labels), *map(_cell, values, table.columns))
    console = Console(width=100_000, force_jupyter=False)
    with console.capture() as printed:
        console.print(shown)
    print(*(line.rstrip() for line in printed.get().splitlines()), sep="\n")


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity. NaN becomes null, and infinity a string."""
    if isinstance(value, dict):
        return {str(key): _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_finite, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(_finite(result), indent=2, default=str, allow_nan=False))


def judged(notes: Iterable[Note]) -> dict[str, object]:
    """Return the JSON members that every result has: its notes, and the verdict on them."""
    distinct = list(dict.fromkeys(notes))
    return {"notes": distinct, "verdict": Verdict.of(distinct).as_facts()}


def records(table: pd.DataFrame) -> list[Any]:
    return list(table.reset_index(allow_duplicates=True).to_dict("records"))


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """With one level of columns: a part's mean under its own name, and then ``part_lower`` and the like."""
    if table.columns.nlevels == 1:
        return table
    return table.set_axis(
        [part if kind == "mean" else f"{part}_{kind}" for kind, part in table.columns], axis=1
    )


def by_draw(draws: Any) -> pd.DataFrame:
    """A row for each draw and case, and a column for each part."""
    labels = [pd.RangeIndex(len(draws), name="draw"), *(draws.indexes[dim] for dim in draws.dims[1:-1])]
    places = np.indices(draws.shape[:-1]).reshape(len(labels), -1)
    levels = [
        each.get_level_values(k)[rows]
        for each, rows in zip(labels, places, strict=True)
        for k in range(each.nlevels)
    ]
    index = pd.MultiIndex.from_arrays(levels)
    return pd.DataFrame(draws.values.reshape(len(index), -1), index, draws.indexes[draws.dims[-1]])


def with_notes(work: Callable[[], Any]) -> tuple[Any, tuple[str, ...] | None]:
    """An answer and its notes. Those that were no warnings are printed too."""
    with heard() as warned, progress.waiting("Predicting"):
        answer = work()
    notes = answer.attrs.get("notes")
    for note in (note for note in notes or () if note not in warned):
        print(f"Note: {note}", file=sys.stderr)
    return answer, notes


def _yields(fit: Any, ci_prob: float = 0.95) -> pd.DataFrame:
    table = pd.DataFrame({"yield": np.exp(fit.typical_log_yields)}, fit.layout.row_index)
    has_intervals = fit.estimates_yields and not isinstance(fit, PointEstimate)
    return table.join(fit.yields_table(None, ci_prob)) if has_intervals else table


def fit_object(fit: Any, ci_prob: float) -> dict[str, Any]:
    def nested(coefficients: Any) -> Any:
        return fit.layout.frame(coefficients).set_axis(fit.layout.row_names).to_dict("index")

    result = {"coef": nested(fit.coefficients), "n_rows": fit.design.n_rows, "converged": bool(fit.converged)}
    result["unidentified"] = [":".join(key) if isinstance(key, tuple) else key for key in fit.unidentified]
    result |= judged([*fit.design.notes, *fit.notes])
    result |= {"mixture": fit.mixture.to_dict("index")}
    result["weight_kind"] = (fit.design.weight_kind or "frequency") if fit.design.weighted else None
    if fit.log_yields is not None:
        table = _yields(fit, ci_prob).set_axis(fit.layout.row_names)
        result |= {"yields": table["yield"].to_dict(), "yield_summary": table.to_dict("index")}
    if isinstance(fit, PointEstimate):
        return {"method": fit.method, **result, "loss": fit.loss}
    result |= {
        "likelihood": fit.problem.likelihood.name,
        "scls": nested(fit.point.coefficients),
        "ci_prob": ci_prob,
    }
    result |= {"summary": records(fit.summary(ci_prob=ci_prob)), "settings": asdict(fit.run.settings)}
    result |= {"concentration": fit.concentration, "choice": fit.problem.choice}
    if fit.context is not None:
        result["variation"] = fit.variation.to_dict("index")
    return {
        "method": "bayes",
        **result,
        "diagnostics": asdict(fit.diagnostics) | {"misfit": fit.diagnostics.misfit},
    }


def print_reading(design: Any) -> None:
    """What the reader passed over or reshaped. What was dropped or doubted has had its warning."""
    for note in design.notes:
        if note.code == "reading":
            print(f"Note: {note}", file=sys.stderr)


def print_fit(fit: Any, ci_prob: float, as_json: bool) -> None:
    print_reading(fit.design)
    if as_json:
        print_json(fit_object(fit, ci_prob))
        return
    naming = Naming.of_layout(fit.layout)
    print(fit.heading)
    if isinstance(fit, PointEstimate):
        print_table(naming.table(fit.layout.frame(fit.coefficients)))
    else:
        summary = fit.summary(ci_prob=ci_prob)
        print(share_tables.caption(fit, f"{100 * ci_prob:g}% intervals"))
        print_table(share_tables.share_matrix(fit, summary))
        print("Each cell, beside SCLS and the sampler's diagnostics")
        shown = ["mean", "sd", "lower", "upper", "scls", "ess_bulk", "r_hat", "narrowing"]
        print_table(naming.table(summary[shown]))
    if fit.log_yields is not None:
        print_table(naming.table(_yields(fit, ci_prob).drop(columns="mean", errors="ignore")))
    if fit.layout.several:
        print_table(fit.mixture.dropna(axis=1))
    for line in fit.remarks:
        print(line)


def announce(paths: Iterable[Path]) -> None:
    print(f"Wrote {', '.join(map(str, paths))}", file=sys.stderr)


def write_fit(fit: Any, folder: Path, title: str) -> None:
    from bayescoda.display.report import render
    from bayescoda.storage.netcdf import to_bytes

    contents = (
        csv_text(fit.layout.frame(fit.coefficients)).encode(),
        to_bytes(fit),
        render(fit, title).encode(),
    )
    files: dict[Path, Any] = {
        folder / name: content for name, content in zip(FIT_FILES, contents, strict=True)
    }
    if fit.log_yields is not None:
        files[folder / YIELDS_FILE] = csv_text(_yields(fit)[["yield"]]).encode()
    write_files(files)
    announce(files)
    if fit.log_yields is None and _holds_our_yields(folder / YIELDS_FILE):
        print(
            f"Note: {folder / YIELDS_FILE} is from an earlier fit. This one has no yields.", file=sys.stderr
        )


def _holds_our_yields(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.readline(100).rstrip().endswith(b"x_part,yield")


def file_in(out: Path, name: str) -> Path:
    """``--out`` may name a file, or a folder for it."""
    return out / name if out.is_dir() or not (out.suffix or out.exists()) else out
