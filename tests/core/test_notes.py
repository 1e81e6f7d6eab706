import ast
import copy
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st

import bayescoda as bc
from bayescoda.core.codes import CODES, SEVERITIES
from bayescoda.core.notes import Note, Verdict

ROOT = Path(__file__).parents[2]
notes = st.builds(Note, st.sampled_from(list(CODES)), st.text(), st.none() | st.sampled_from(SEVERITIES))


@given(notes)
def test_a_note_is_a_string_that_keeps_its_code_when_copied(note):
    for again in (pickle.loads(pickle.dumps(note)), copy.deepcopy(note), Note.of(note.as_facts())):
        assert (again, again.code, again.severity) == (str(note), note.code, note.severity)


@given(st.lists(notes))
def test_the_verdict_is_the_worst_of_the_notes(some):
    verdict = Verdict.of(some)
    found = {note.severity for note in some}
    worst = "distrust" if "distrust" in found else "caution" if "caution" in found else "info"
    assert verdict.severity == worst and verdict.trusted == (worst != "distrust")
    assert list(verdict.reasons) == [note for note in some if note.severity == worst != "info"]


def test_a_warning_has_the_code_of_the_note_and_points_at_the_caller():
    table = bc.examples.education().assign(mother_none=0.0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = bc.scls(data=table, y="father_*", x="mother_*")
    (warning,) = caught
    assert warning.category is bc.IdentificationWarning and warning.filename == __file__
    again = pickle.loads(pickle.dumps(warning.message))
    assert (again.code, again.severity) == ("undetermined", "caution")
    assert fit.verdict.reasons == (str(warning.message),) and fit.verdict.trusted


def test_a_doubt_about_the_table_reaches_the_verdict_and_a_dropped_row_does_not(unwarned):
    table = bc.examples.education()
    sides = {"y": "father_*", "x": "mother_*", "missing": "drop"}
    table.iloc[0, 0] = np.nan
    assert bc.scls(data=table, **sides).verdict.severity == "info"
    table.iloc[1, 0] += 0.5
    for result in (bc.scls(data=table, **sides), bc.bootstrap(data=table, **sides, n_resamples=10)):
        assert [note.code for note in result.verdict.reasons] == ["incomplete_shares"]
    assert bc.independence_test(data=table, **sides, n_resamples=9).verdict.severity == "caution"


def test_a_fit_that_did_not_converge_is_distrusted_in_python_and_the_shell(run, education, unwarned):
    fit = bc.fit(**education, draws=20, random_seed=1)
    assert not fit.verdict.trusted and {note.code for note in fit.verdict.reasons} == {"not_converged"}
    printed = run("fit parents.csv --y 'father_*' --x 'mother_*' --draws 20 --seed 1 --json --out out", 3)
    assert printed["verdict"] == fit.verdict.as_facts() == bc.load("out/fit.nc").verdict.as_facts()
    assert 'class="trust distrust"' in Path("out/report.html").read_text("utf-8")


def test_the_manual_lists_every_code_as_it_is():
    rows = re.findall(
        r"^\| `(\w+)` \| (info|caution|distrust) \| (?:`(\w+)` )?\|",
        (ROOT / "docs/reference/notes.md").read_text(),
        re.M,
    )
    ours = {code: (kind.severity, getattr(kind.category, "__name__", "")) for code, kind in CODES.items()}
    assert {code: (severity, warning) for code, severity, warning in rows} == ours


@pytest.fixture(scope="module")
def codes_in_use():
    sources = (path.read_text("utf-8") for path in (ROOT / "bayescoda").rglob("*.py"))
    trees = (ast.parse(source) for source in sources if "Note" in source)
    calls = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call))
    first = (call.args[0] for call in calls if getattr(call.func, "id", None) == "Note")
    return {node.value for each in first for node in ast.walk(each) if isinstance(node, ast.Constant)}


def test_the_source_uses_every_code_and_no_other(codes_in_use):
    """A mistyped code in a rare branch would otherwise fail only in a user's hands."""
    assert codes_in_use == set(CODES)
