"""Reading which cells of y were on offer, which were measured, and their detection limits."""

import io
from functools import partial

import dask.dataframe
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import bayescoda as bc
from bayescoda.bayes import describing, fitting
from bayescoda.cli import commands
from bayescoda.data.build import build_design
from bayescoda.data.chunks import streaming
from bayescoda.data.chunks.passes import Passes
from bayescoda.data.chunks.tally import usable_rows
from bayescoda.data.inputs import Inputs
from bayescoda.data.rows import joined
from bayescoda.display.fit_view import share_caption
from bayescoda.display.sections import Sections
from bayescoda.point.result import record_of

PARTS = ["y_red", "y_blue", "y_green", "y_grey"]
N = 24


def seats():
    """Return simulated counts in which green and grey stand only in some seats, and where each stood."""
    rng = np.random.default_rng(0)
    index = pd.Index([f"seat {k}" for k in range(N)])
    stood = pd.DataFrame(True, index, PARTS).assign(
        y_green=np.arange(N) % 2 == 0, y_grey=np.arange(N) % 3 > 0
    )
    y = stood * rng.integers([300, 300, 20, 10], [900, 900, 60, 30], (N, 4))
    x = pd.DataFrame(rng.integers(50, 900, (N, 3)), index, ["x_a", "x_b", "x_c"])
    flags = stood.rename(columns=lambda name: name.replace("y_", "stood_"))
    return pd.concat([y, x, flags], axis=1), stood


TABLE, STOOD = seats()


def rows_of(table=TABLE, y="y_*", **arguments):
    return build_design(Inputs(data=table, y=y, x="x_*", takes_unmeasured=True, **arguments)).rows


def with_blanks(cells):
    return TABLE.assign(**TABLE[PARTS].mask(cells))


@pytest.mark.parametrize(
    "offered",
    [
        "nonzero",
        "stood_*",
        ["stood_grey", "stood_green"],
        STOOD,
        STOOD.iloc[::-1, ::-1],
        STOOD.to_numpy(),
        STOOD.to_numpy().tolist(),
        STOOD.astype(int),
        STOOD.astype("boolean"),
        STOOD.replace({True: "Yes", False: "no"}),
        STOOD[["y_green", "y_grey"]],
        pl.DataFrame(STOOD.to_dict("list")),
        {"green": "stood_green", "y_grey": STOOD["y_grey"][::-1]},
    ],
)
def test_every_form_of_offered_gives_the_same_mask(offered):
    assert_array_equal(rows_of(offered=offered).offered, STOOD)


@given(st.permutations(range(N)), st.permutations(PARTS))
def test_a_table_is_matched_by_its_labels(rows, columns):
    assert_array_equal(rows_of(offered=STOOD.iloc[rows][columns]).offered, STOOD)


def test_a_file_is_read_with_its_flags_and_blanks(tmp_path):
    with_blanks(~STOOD).to_csv(tmp_path / "seats.csv")
    rows = rows_of(tmp_path / "seats.csv", offered="stood_*")
    assert_array_equal(rows.offered, STOOD)
    assert_array_equal(rows.counts, TABLE[PARTS])
    assert rows.measured is None


def test_masks_that_say_nothing_are_none():
    rows = rows_of(offered={"red": True}, missing="unmeasured")
    assert rows.offered is None and rows.measured is None


@pytest.mark.parametrize(
    ("offered", "message"),
    [
        ({"green": False}, "has some of 'y_green' in row 'seat 0'"),
        ({"gren": False}, "no part of y 'gren'"),
        ({"green": True, "y_green": True}, "both stand for 'y_green'"),
        ("y_*", "must hold true and false"),
        ([[1, 1], [1]], "different lengths"),
        (True, "needs a table"),
        (STOOD.rename(columns={"y_green": "dark_green"}), "no part of y 'dark_green'"),
        (STOOD[["y_green"]].set_axis(["green_absent"], axis=1), "true where 'y_green' is not on offer"),
        (STOOD.add_prefix("not_"), "true where 'y_red' is not on offer"),
        (STOOD.to_numpy()[:, :3], "3 parts without names"),
        (STOOD.reset_index(drop=True), "different row labels"),
        (STOOD.astype(float).mask(np.eye(N, 4) > 0), "values are missing in 4 rows"),
    ],
)
def test_a_wrong_offered_is_refused(offered, message):
    with pytest.raises(bc.InputError, match=f"(?s)(?=.*offered).*{message}"):
        rows_of(offered=offered)


def test_a_blank_where_a_part_is_on_offer_is_still_missing():
    with pytest.raises(bc.InputError, match="y: values are missing"):
        rows_of(with_blanks(~STOOD), offered="stood_green")


def test_blanks_that_are_not_on_offer_spoil_neither_a_remainder_nor_a_pool():
    shaped = bc.parts("y_*", total=2500, pool=0.03)
    rows = rows_of(with_blanks(~STOOD), y=shaped, offered="stood_*")
    assert_array_equal(rows.y, rows_of(y=shaped).y)
    assert rows.offered[:, :3].all()
    assert_array_equal(rows.offered[:, 3], STOOD["y_green"] | STOOD["y_grey"])


def test_one_of_several_pooled_parts_cannot_withdraw():
    with pytest.warns(bc.DataWarning, match="'y_green' was not used"):
        assert rows_of(y=bc.parts("y_*", pool=0.03), offered="stood_green").offered is None


def test_short_names_survive_a_pooled_part_that_is_itself_called_other():
    fit = bc.scls(data=TABLE.rename(columns={"y_grey": "y_other"}), y=bc.parts("y_*", pool=0.03), x="x_*")
    assert fit.predict(offered={"red": False}).any().to_dict() == {
        "y_red": False,
        "y_blue": True,
        "other": True,
    }


def test_labels_take_a_table_but_not_nonzero():
    chosen = TABLE.assign(choice=np.where(STOOD["y_green"], "green", ["red", "red", "blue"] * 8))
    assert_array_equal(rows_of(chosen, "choice", offered="stood_green").offered[:, 1], STOOD["y_green"])
    with pytest.raises(bc.InputError, match="'nonzero', a row of labels"):
        rows_of(chosen, "choice", offered="nonzero")


def test_unmeasured_parts_leave_the_ratios_of_the_others_and_no_warning_of_incomplete_shares():
    percent = (TABLE[PARTS] + 1).pipe(lambda y: 100 * y.div(y.sum(axis=1), axis=0))
    blank = np.eye(N, 4) > 0
    rows = rows_of(TABLE.assign(**percent.mask(blank)), missing="unmeasured")
    assert_array_equal(rows.measured, ~blank)
    assert_allclose(rows.y * rows.totals[:, None], percent * ~blank)
    assert rows.may_be_percentages


def test_a_blank_leaves_its_pool_and_the_remainder_unmeasured():
    blank = STOOD.assign(y_red=False, y_blue=False, y_grey=False)
    rows = rows_of(with_blanks(blank), y=bc.parts("y_*", total=2500, pool=0.03), missing="unmeasured")
    assert_array_equal(rows.measured.sum(axis=1), np.where(STOOD["y_green"], 2, 4))


def test_nonzero_tells_a_zero_from_a_blank():
    blank = np.eye(N, 4) > 0
    rows = rows_of(with_blanks(blank), offered="nonzero", missing="unmeasured")
    assert_array_equal(rows.offered, STOOD | blank)
    assert_array_equal(rows.measured, ~blank)


def test_rows_without_a_ratio_are_dropped_and_the_masks_follow():
    blank = np.zeros((N, 4), dtype=bool)
    blank[1, :3] = blank[2] = blank[3, 0] = blank[4, 0] = True  # seat 3 offers only red and blue
    with pytest.warns(bc.DataWarning, match="3 rows with under two measured parts"):
        rows = rows_of(with_blanks(blank), offered="stood_*", missing="unmeasured")
    kept = np.r_[0, 4:N]
    assert_array_equal(rows.offered, STOOD.iloc[kept])
    assert_array_equal(rows.measured, ~blank[kept])


def test_a_part_that_no_row_has_is_noted():
    with pytest.warns(bc.IdentificationWarning, match="'y_grey' is not on offer"):
        rows_of(TABLE.assign(y_grey=0), offered="nonzero")


def test_a_blank_in_x_is_not_unmeasured():
    with pytest.raises(bc.InputError, match=r"x: values are missing.*only for the parts of y"):
        rows_of(TABLE.assign(x_a=TABLE["x_a"].mask(np.arange(N) == 2)), missing="unmeasured")


@pytest.mark.parametrize(
    "function", [bc.independence_test, bc.transfers, bc.cross_products, bc.baselines.multinomial_logit]
)
def test_what_cannot_honour_unmeasured_refuses_it(function):
    with pytest.raises(bc.InputError, match="missing: 'unmeasured' is for"):
        function(data=TABLE, y="y_*", x="x_*", missing="unmeasured")


def test_cross_products_cannot_take_offers():
    with pytest.raises(bc.InputError, match="cross-products keep no other columns"):
        bc.scls(data=bc.cross_products(data=TABLE, y="y_*", x="x_*"), offered="nonzero")


def test_a_prediction_closes_each_row_of_b_over_the_parts_on_offer():
    fit = bc.tflr(data=TABLE, y="y_*", x="x_*")
    x = TABLE.filter(like="x_").pipe(lambda x: x.div(x.sum(axis=1), axis=0))
    left = fit.coef.assign(y_blue=0.0)
    expected = x @ left.div(left.sum(axis=1), axis=0)
    assert_allclose(fit.predict(offered={"blue": False}), expected)
    assert_allclose(fit.predict(x=x, offered={"blue": False}), expected)
    assert_allclose(fit.predict(x=x.iloc[0].tolist(), offered=[True, False, True, True]), expected[:1])
    assert_array_equal(fit.predict(data=TABLE, offered="stood_*") > 0, STOOD)
    with pytest.raises(bc.InputError, match="'nonzero' is read from y"):
        fit.predict(x=x, offered="nonzero")
    with pytest.raises(bc.InputError, match="no part is on offer"):
        fit.predict(x=x, offered=dict.fromkeys(PARTS, False))


def test_the_masks_are_saved(tmp_path):
    table = with_blanks(np.eye(N, 4, -4) > 0)
    fit = bc.tflr(data=table, y="y_*", x="x_*", offered="stood_*", missing="unmeasured")
    bc.save(fit, tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    for name in ("offered", "measured"):
        saved, fitted = (getattr(record_of(each).design.rows, name) for each in (loaded, fit))
        assert saved.dtype == bool
        assert_array_equal(saved, fitted)
    assert_array_equal(loaded.predict(offered={"red": False}) > 0, STOOD.assign(y_red=False))


def test_the_shell_reads_offers_as_python_does(run):
    with_blanks(~STOOD).to_csv("seats.csv")
    fit = bc.tflr(data=TABLE, y="y_*", x="x_*", offered=STOOD)
    for flags in ("--offered 'stood_*'", "--offered nonzero --missing zero"):
        run(f"fit seats.csv --y 'y_*' --x 'x_*' --method tflr {flags} --json")
        scores = run(f"cv seats.csv --y 'y_*' --x 'x_*' --method tflr {flags} --folds 2 --seed 1 --json")
        ours = bc.cross_validate(
            data=TABLE, y="y_*", x="x_*", methods="tflr", offered=STOOD, folds=2, random_seed=1
        )
        assert_allclose([fold["jsd"] for fold in scores["folds"]], ours["jsd"])
    bc.save(fit, "fit.nc")
    printed = run("predict fit.nc seats.csv --offered red=no,grey=stood_grey").out
    expected = fit.predict(data=TABLE, offered={"red": False, "grey": "stood_grey"})
    assert_allclose(pd.read_csv(io.StringIO(printed), index_col=0), expected, atol=1e-6)
    assert "'unmeasured' is for" in run("predict fit.nc seats.csv --missing unmeasured", 2).err


# Detection limits. The density under them is held to the reference in tests/model.

BY_PART = pd.Series([0.001, 0.002, 0.008, 0.004], PARTS)
BY_CELL = pd.DataFrame(np.outer(np.linspace(0.5, 1, N), BY_PART), TABLE.index, PARTS)
WITH_LIMITS = TABLE.join(BY_CELL.rename(columns=lambda name: name.replace("y_", "limit_")))


def problem_of(table=WITH_LIMITS, **options):
    return fitting.problem_of(bc.Model(data=table, y="y_*", x="x_*", **options))


def limits_of_zeros(problem):
    return np.exp(problem.likelihood.log_limit(problem.design))[problem.design.rows.y == 0]


@pytest.mark.parametrize(
    ("given", "limits"),
    [
        (BY_PART[::-1], BY_PART),
        (BY_PART.tolist(), BY_PART),
        ({"grey": 0.004, "y_green": 0.008}, BY_PART),
        (BY_CELL.iloc[::-1, ::-1], BY_CELL),
        (BY_CELL.where(~STOOD).to_numpy(), BY_CELL),
        ("limit_*", BY_CELL),
    ],
)
def test_each_zero_gets_its_own_limit(given, limits):
    assert_allclose(
        limits_of_zeros(problem_of(detection_limit=given)), np.broadcast_to(limits, (N, 4))[~STOOD]
    )


def test_limits_follow_a_power_and_a_subset():
    problem = problem_of(detection_limit=BY_CELL, power=0.5)
    roots = np.sqrt(bc.closure(TABLE[PARTS].to_numpy()))
    expected = np.sqrt(BY_CELL.to_numpy()) / roots.sum(axis=1, keepdims=True)
    some = np.array([9, 3, 4])
    assert_allclose(
        limits_of_zeros(problem.on_rows(problem.design.take(some))), expected[some][roots[some] == 0]
    )


@pytest.mark.parametrize("given", [BY_PART, "limit_*"])
def test_limits_are_read_in_chunks(given):
    inputs = Inputs(
        data=dask.dataframe.from_pandas(WITH_LIMITS, 3, sort=False), y="y_*", x="x_*", detection_limit=given
    )
    assert streaming.can_be_cut(inputs)
    chunks = [
        chunk for _, chunk in Passes(inputs).map(lambda _, chunk: usable_rows(chunk, frozenset())).values()
    ]
    assert len(chunks) == 3
    assert_allclose(joined(chunks).limits, rows_of(WITH_LIMITS, detection_limit=given).limits)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"green": 0.008}, "gives none for 'y_grey' in row 'seat 0'"),
        (BY_PART * 1000, "must be a share between 0 and 1"),
        ([0.01, 0.01], "has 2 parts without names"),
    ],
)
def test_wrong_limits_are_refused(given, message):
    with pytest.raises(bc.InputError, match=f"detection_limit: {message}"):
        problem_of(detection_limit=given)


def test_one_part_whose_limit_is_too_high_is_noted():
    with pytest.warns(bc.DataWarning, match="of one part lie below its limit"):
        problem_of(detection_limit={"green": 0.008, "grey": 0.015})


@pytest.mark.parametrize("limit", [0.05, {"green": 0.05, "grey": 0.05}])
def test_shares_may_lack_what_lay_under_a_limit(limit):
    shares = bc.closure(TABLE[PARTS] + 30)
    table = TABLE.assign(**(shares * STOOD))
    with pytest.warns(bc.DataWarning, match="did not add up"):
        rows_of(table)
    rows_of(table, detection_limit=limit)


def test_a_fold_gets_the_limits_of_its_own_rows():
    def method(y, x, detection_limit):
        rows = [TABLE[PARTS].eq(row).all(axis=1).argmax() for row in y.to_numpy()]
        assert_allclose(detection_limit, BY_CELL.iloc[rows])
        return bc.scls(y=y, x=x)

    bound = {"limited": partial(method, detection_limit="limit_*")}
    assert len(bc.cross_validate(data=WITH_LIMITS, y="y_*", x="x_*", methods=bound, folds=3)) == 3


@pytest.mark.parametrize(
    "reason", [{"groups": np.arange(N) // 2}, {"weights": np.arange(N) + 9, "weight_kind": "importance"}, {}]
)
def test_a_limit_that_auto_drops_is_in_the_saved_verdict(
    reason, tmp_path, no_pictures, unwarned, monkeypatch
):
    monkeypatch.setattr(describing, "reason_to_reject", lambda each: {"dirichlet": "no"}.get(each.family))
    quick = {"cores": 1, "random_seed": 1}
    fit = bc.fit(data=TABLE, y="y_*", x="x_*", likelihood="auto", detection_limit=BY_PART, **reason, **quick)
    bc.save(fit, tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    assert loaded.likelihood == ("robust" if reason else "dirichlet_multinomial")
    assert "unused_argument" in [note.code for note in loaded.verdict.reasons]
    if not reason:
        bc.write_report(loaded, tmp_path / "report.html")
        assert "detection_limit was not used" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("flag", "limits"), [("green=0.008 --detection-limit grey=4e-3", BY_PART), ("'limit_*'", BY_CELL)]
)
def test_limits_from_the_shell_are_saved(flag, limits, run, no_report, monkeypatch):
    monkeypatch.setattr(commands, "exit_unless", lambda converged: None)
    WITH_LIMITS.to_csv("seats.csv")
    run(f"fit seats.csv --y 'y_*' --x 'x_*' --detection-limit {flag} --draws 50 --chains 1 --out fit")
    loaded = bc.load("fit/fit.nc")
    expected = np.broadcast_to(limits, (N, 4))[~STOOD]
    assert_allclose(limits_of_zeros(record_of(loaded).problem), expected)
    assert_allclose(loaded.idata["constant_data"]["detection_limit"].values[~STOOD], expected)


def test_the_report_does_not_show_an_absent_part_as_zero():
    fit = bc.tflr(data=with_blanks(~STOOD), y="y_*", x="x_*", offered="stood_green", missing="unmeasured")
    summary, first, _ = (item for item in Sections(record_of(fit)).data() if isinstance(item, pd.DataFrame))
    shares = TABLE[PARTS].div(TABLE[PARTS].sum(axis=1), axis=0).where(STOOD)
    expected = np.c_[shares.mean(), shares.min(), shares.max(), np.zeros(4)]
    assert_allclose(summary.loc["response"], expected)
    assert_allclose(first.T, shares[:5])
    assert "every part is on offer" in share_caption(record_of(fit), None)
    points = bc.plot_fitted(fit, parts=["y_grey"]).axes[0].lines[0].get_xdata()
    assert_array_equal(np.isfinite(points), STOOD["y_grey"])


def test_offers_tell_the_weights_of_predictors_apart():
    fit = bc.tflr(y=TABLE[PARTS], x={"p": TABLE[["x_a", "x_b"]], "q": TABLE[["x_b", "x_c"]]}, offered=STOOD)
    (note,) = (note for note in fit.notes if note.code == "mixture_range")
    assert "equally well" not in note


def test_a_forecast_from_the_shell_takes_no_offers_from_the_past(run):
    TABLE.assign(year=range(2000, 2000 + N)).to_csv("years.csv", index=False)
    bc.save(bc.tflr(y=TABLE[PARTS][1:], x=TABLE[PARTS].shift()[1:]), "fit.nc")
    assert "tell of the past" in run("predict fit.nc years.csv --time year --offered 'stood_*'", 2).err
    assert pd.read_csv(io.StringIO(run("predict fit.nc years.csv --time year --offered green=no").out))[
        "y_green"
    ].tolist() == [0]
