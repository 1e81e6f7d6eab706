"""Each caution that is warned of while a result is made is among its notes, and stays there in a file."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest

import bayescoda as bc
from bayescoda.core.notes import Note, heard, quiet
from bayescoda.storage.migrations import migrate

RNG = np.random.default_rng(0)
SIZES = RNG.integers(200, 900, 30)
COUNTS = [RNG.multinomial(SIZES, RNG.dirichlet([9] * 3, 30)) for _ in "xy"]
TABLE = pd.DataFrame(np.hstack(COUNTS), columns=[f"{side}_{part}" for side in "xy" for part in "abc"])
TABLE = TABLE.assign(n=SIZES, k=RNG.integers(5, 90, 30), kind=list("pq") * 15, region=["a", "b", None] * 10)
PLAIN = {"data": TABLE, "y": "y_*", "x": "x_*"}
LONE = PLAIN | {"y": bc.parts("k", complement=True)}
BY_SIZE = PLAIN | {"weights": "n", "weight_kind": "frequency"}
LEVELS = PLAIN | {"x": "kind"}
FEW = {"n_resamples": 20, "random_seed": 1}
SHORT = {"likelihood": "robust", "draws": 100, "chains": 2, "cores": 1, "random_seed": 1}
FIRST_CELL = np.array([[True, False, False], [False, False, False]])
NEVER_A = TABLE.assign(y_a=TABLE["y_a"] * (TABLE["kind"] == "q"))
CASES = [
    ("shares_or_counts", partial(bc.scls, **LONE)),
    ("shares_or_counts", lambda: bc.scls(data=bc.cross_products(**LONE))),
    ("shares_or_counts", partial(bc.fit, **LONE, **SHORT)),
    ("shares_or_counts", partial(bc.bootstrap, **LONE, **FEW)),
    ("shares_or_counts", partial(bc.from_matrix, pd.DataFrame([[80, 20], [30, 70]], list("ab"), list("ab")))),
    ("suspect_weights", partial(bc.fit, **BY_SIZE, **SHORT)),
    ("suspect_weights", partial(bc.bootstrap, **BY_SIZE, **FEW)),
    ("suspect_weights", partial(bc.independence_test, **BY_SIZE, **FEW)),
    ("matched_by_position", partial(bc.scls, **LEVELS | {"data": NEVER_A}, impossible=FIRST_CELL)),
    ("matched_by_position", partial(bc.fit, **LEVELS, **SHORT, prior=1.0 + FIRST_CELL)),
    ("matched_by_position", partial(bc.coefficient_test, **LEVELS, **FEW, b0=np.eye(3)[:2] * 0.4 + 0.2)),
    ("unequal_spread", partial(bc.independence_test, **LEVELS, **FEW, permutation="plain")),
    ("guessed_reading", partial(bc.transfers, **PLAIN, by="region", draws=100, chains=2, cores=1)),
]


@pytest.mark.parametrize(("code", "make"), CASES)
def test_a_caution_that_was_warned_of_is_a_note(code, make, unwarned, tmp_path):
    result = make()
    cautions = {note for note in unwarned if note.severity == "caution"}
    assert code in {note.code for note in cautions}
    assert cautions <= set(result.notes) and len(set(result.notes)) == len(result.notes)
    if not isinstance(result, bc.Bootstrap | bc.TestResult):  # those cannot be saved
        bc.save(result, tmp_path / "saved.nc")
        loaded = bc.load(tmp_path / "saved.nc")
        assert [note.as_facts() for note in loaded.notes] == [note.as_facts() for note in result.notes]


@pytest.mark.parametrize("lags", [False, True])
def test_a_commands_verdict_heeds_how_its_file_was_read(lags, run):
    TABLE.assign(t=range(30)).to_csv("t.csv", index=False)
    flags = "--time t" if lags else "--x 'x_*'"
    out = run(f"fit t.csv --y k --complement {flags} --method scls --json")
    assert "shares_or_counts" in [reason["code"] for reason in out["verdict"]["reasons"]]


def test_heard_gives_each_warning_once_and_shares_its_list_unless_quiet_is_between():
    first = Note("suspect_value", "First.")
    second = Note("suspect_value", "Second.")
    with warnings.catch_warnings(record=True) as given, heard():
        warnings.simplefilter("always")
        first.warn()
        with heard() as shared:
            first.warn()
        with quiet() as gathered, heard() as apart:
            second.warn()
    assert shared == [first] and gathered == apart == [second]
    assert [(each.message.args[0], each.filename) for each in given] == [(first, __file__)]


@pytest.mark.parametrize(
    ("severity", "text"),
    [
        ("caution", "y: the rows look like shares of 1, but 6 rows did not add up: 0 (the first sums to 2)."),
        ("caution", "x['old']: column 'all' is 1.02 times the sum of the other columns, so it may be their"),
        ("caution", "vary_by: the text 'NA' in column 'g' is read as missing."),
        ("caution", "Rows 'Total' are labelled as totals, but do not add up other rows, so they were kept."),
        ("caution", "'Vic' appears more than once, with the same values, and each copy was counted."),
        ("caution", "The times are unevenly spaced, 1 to 4 years apart, and each gap is taken as one step."),
        ("info", "Dropped 1 row of totals: 'Total'."),
        ("info", "Skipped 1 line below the table, starting with 'Note: the text is final'."),
    ],
)
def test_the_cautions_on_a_table_in_format_3_open_as_cautions(severity, text):
    notes = migrate("bayescoda", 3, {"notes": [text], "context": None}, {})["notes"]
    assert notes == [{"code": "general", "severity": severity, "text": text}]
