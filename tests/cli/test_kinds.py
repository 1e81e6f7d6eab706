"""Every kind of result is printed, written and opened in one way, and so is every point estimator."""

import json
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import bayescoda as bc
from bayescoda.cli.filenames import FIXED_NAMES, OTHER_NAMES
from bayescoda.cli.folder import RECORD_FILE
from bayescoda.cli.options import Looks
from bayescoda.cli.output import Delivery
from bayescoda.display.views import view_of
from bayescoda.point import absolute
from bayescoda.point.estimators import fit_point
from bayescoda.point.methods import METHODS
from bayescoda.storage.kinds import KINDS, kind_of

FROZEN = Path(__file__).parents[1] / "storage/frozen"
FILES = {
    "bayescoda": "format-3-yields.nc",
    "transfers": "format-2-transfers.nc",
    "projection": "format-3-projection.nc",
    "forecast": "format-3-forecast.nc",
    "matrix": "format-3-matrix.nc",
}


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.group)
def test_a_result_is_printed_written_and_opened_again(kind, tmp_path, capsys):
    result = bc.load(FROZEN / FILES[kind.group])
    view = view_of(result)
    tables = view.tables()
    Delivery.checked(tmp_path, ["fit.nc"], True, Looks(), []).send(view)
    printed = json.loads(capsys.readouterr().out)
    assert printed.get("full_verdict", printed["verdict"]) == result.verdict.as_facts()
    assert {path.name for path in tmp_path.iterdir()} == {*tables, "fit.nc", RECORD_FILE, *OTHER_NAMES[1:]}
    assert set(tables) <= {*FIXED_NAMES, *OTHER_NAMES}  # or no later run would remove them
    assert all(len(pd.read_csv(tmp_path / name)) == len(table) for name, table in tables.items())
    again = bc.load(tmp_path / "fit.nc")
    assert kind_of(again) is kind and repr(again) == repr(result) and again.verdict == result.verdict
    Delivery.checked(None, [], False, Looks(), []).send(view_of(again))
    lines = capsys.readouterr().out
    assert all(note in lines for note in result.verdict.reasons if kind.group != "projection")


def test_what_is_no_result_is_refused(tmp_path):
    for write in (bc.save, bc.write_report):
        with pytest.raises(bc.InputError, match="not DataFrame"):
            write(pd.DataFrame(), tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_new_row_of_methods_reaches_the_shell_the_report_and_storage(run, monkeypatch, no_pictures):
    row = replace(METHODS["median"], function_name="other", title="Other", description="B is as others say.")
    monkeypatch.setitem(METHODS, "other", row)
    monkeypatch.setattr(absolute, "other", lambda **given: fit_point("other", **given), raising=False)
    bc.examples.education(4).to_csv("few.csv")  # too few rows for the report to bootstrap
    sides = "--y 'father_*' --x 'mother_*' --method other"
    assert run(f"fit few.csv {sides} --out saved").out.startswith("Other, absolute loss")
    assert row.description in Path("saved/report.html").read_text("utf-8")
    assert bc.load("saved/fit.nc").method == "other"
