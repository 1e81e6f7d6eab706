"""The ``matrix`` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

import bayescoda as bc
from bayescoda.cli.options import File, Json, grouped
from bayescoda.core.errors import InputError


@grouped
def matrix(
    source: File,
    out: Annotated[Path, Option(metavar="DIR", help="Write fit.nc here, for predict.")],
    sizes: Annotated[
        str | None, Option(help="How many cases each row rests on: a number, or a=400,b=120.")
    ] = None,
    yields: Annotated[str | None, Option(help="How much of y each source gives: a=2,b=1, or 1.")] = None,
    as_json: Json = False,
) -> None:
    """Save a ready signature or confusion matrix, to use with predict --invert."""
    from bayescoda.cli import inputs, output
    from bayescoda.storage.writing import check_writable

    unused = {"time": source.time, "unit": source.unit, "within-unit": source.within_unit}
    if flags := [flag for flag, value in (unused | {"missing": source.missing != "raise"}).items() if value]:
        raise InputError(f"--{flags[0]}: does not apply to a matrix.")
    check_writable([out / "fit.nc"], [source.file])
    given = {"sizes": sizes, "yields": yields}
    numbers = {
        name: inputs.named_numbers(text, f"--{name}") for name, text in given.items() if text is not None
    }
    ready = bc.from_matrix(inputs.table_file(source), **numbers)
    bc.save(ready, out / "fit.nc")
    output.announce([out / "fit.nc"])
    if as_json:
        output.print_json(
            {"coef": ready.coef.to_dict("index"), "yields": ready.yields.to_dict()}
            | output.judged(ready.notes)
        )
    else:
        print(ready)
