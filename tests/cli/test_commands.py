import io
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from tests.helpers import steep_vote

PARENTS = "parents.csv --y 'father_*' --x 'mother_*'"
VOTES = "votes.csv --y 'party_*' --time year --unit region"
PANEL = {"parts": "party_*", "time": "year", "unit": "region"}


def coef(result):
    return pd.DataFrame(result["coef"]).T


def test_fit_prints_and_writes_what_python_gives(run, fit):
    printed = run(f"fit {PARENTS} --random-seed 1 --out results").out
    assert "Converged" in printed and f"{fit.reference.coef.iloc[0, 0]:.2f}" in printed
    assert "{mean:.0f} ({lower:.0f} to {upper:.0f})".format(**100 * fit.summary().iloc[0]) in printed
    assert_allclose(pd.read_csv("results/coefficients.csv", index_col=0), fit.coef, atol=0.01)
    run("report results/fit.nc --out again.html --title parents.csv")
    assert Path("again.html").read_text() == Path("results/report.html").read_text()
    table = pd.read_csv(io.StringIO(run("predict results parents.csv --interval").out), index_col=0)
    assert table.index.equals(fit.predict().index) and (table["father_low_lower"] < table["father_low"]).all()
    assert_allclose(table.iloc[:, :3], bc.load("results/fit.nc").predict())


def test_demo_says_that_it_is_simulated(run, education):
    assert "Simulated" in (printed := run("demo").out) and "'auto' kept the Dirichlet" in printed
    assert_allclose(coef(run("demo --json")), bc.fit(**education, likelihood="auto", random_seed=1).coef)


@pytest.mark.parametrize("method", ["scls", "tflr", "median"])
def test_model_flags_reach_the_estimator(run, method):
    flags = "--x 'u*' --x 'w=v*' --mixture 0.7,0.3 --weights w --impossible u:u1:y2 --power 0.5"
    expected = getattr(bc, method.replace("median", "median_regression"))(
        data="two.csv",
        y="y*",
        x={"u": "u*", "w": "v*"},
        mixture=[0.7, 0.3],
        weights="w",
        impossible=[("u1", "y2")],
        power=0.5,
    )
    found = coef(run(f"fit two.csv --y 'y*' {flags} --method {method} --json"))
    assert_allclose(found, expected.coef)
    assert found.index[-1] == "w:v4"


def test_bayesian_flags_and_matrix_files(run, education):
    prior = bc.scls(**education).coef * 500 + 1
    prior.iloc[::-1].to_csv("prior.csv")
    result = run(f"fit {PARENTS} --prior prior.csv --likelihood gaussian --covariance full --seed 1 --json")
    assert_allclose(coef(result), bc.closure(prior), atol=0.01)
    assert result["likelihood"] == "gaussian" and result["diagnostics"]["ok"]


def test_time_series(run, no_report):
    y, x = bc.lagged("votes.csv", **PANEL, lags=2)
    weights = pd.read_csv("votes.csv", index_col=[0, 1]).loc[y.index, "w"]
    expected = bc.scls(y=y, x=x, weights=weights)
    assert_allclose(
        coef(run(f"fit {VOTES} --lags 2 --weights w --method scls --json --out ar")), expected.coef
    )
    run("predict ar votes.csv --time year --unit region --steps 3 --out ahead.csv")
    path = expected.forecast(x=bc.latest("votes.csv", **PANEL, lags=2), steps=3)
    assert_allclose(pd.read_csv("ahead.csv", index_col=[0, 1, 2]), path)
    assert "side:n" in run(f"fit {VOTES} --lags 1 --x side --method scls --json")["coef"]
    assert len(run(f"cv {VOTES} --method scls --json")["folds"]) == 2


def test_predictors_are_tested_jointly_and_the_note_on_constraints_is_said_once(run):
    data = steep_vote()
    noise = np.random.default_rng(1).dirichlet([1, 1], 150)
    columns = ["y1", "y2", "past1", "past2", "degree1", "degree2", "noise1", "noise2"]
    pd.DataFrame(np.hstack([data["y"], *data["x"].values(), noise]), columns=columns).to_csv("steep.csv")
    line = "test steep.csv --y 'y*' --x 'past*' --x 'degree*' --n-resamples 99 --seed 1"
    for flags in ("--predictor noise,degree", "--predictor degree --predictor noise"):
        joint = run(f"{line} --x 'noise*' {flags} --json")
        assert joint["hypothesis"].startswith("'degree', 'noise' add nothing") and joint["pvalue"] == 0.01
        assert [reason["code"] for reason in joint["verdict"]["reasons"]] == ["constraints_bind"]
    assert run(f"{line} --predictor degree --by 0.05").out.count("(--covariates)") == 1


def test_tests_and_cross_validation(run, education):
    common = {"data": "parents.csv", "y": "father_*", "x": "mother_*", "random_seed": 1, "n_resamples": 199}
    for flags, expected in {
        "": bc.independence_test(**common),
        "--b0 mother_low:father_low=0.9": bc.coefficient_test(
            **common, b0={"mother_low": {"father_low": 0.9}}
        ),
        "--parts father_low,father_high": bc.amalgamation_test(**common, parts=["father_low", "father_high"]),
    }.items():
        result = run(f"test {PARENTS} {flags} --seed 1 --n-resamples 199 --by 0.2 --json")
        assert (result["pvalue"], result["statistic"]) == (expected.pvalue, pytest.approx(expected.statistic))
        assert result["posterior_probability"] == pytest.approx(0 if "--b0" in flags else 1, abs=0.01)
    assert "adds nothing" in run("test two.csv --y 'y*' --x 'u*' --x 'v*' --predictor v --n-resamples 19").out
    scores = run(f"cv {PARENTS} --method scls,log_ratio --power 0.5,1 --folds 31 --json")["scores"]
    expected = bc.cross_validate(**education, methods="scls", folds=31)["kld"].mean()
    assert len(scores) == 3 and scores[1]["kld"] == pytest.approx(expected)
    assert f"{expected:.3g} ({scores[1]['kld_se']:.2g})" in run(f"cv {PARENTS} --folds 31").out


def test_an_unconverged_fit_is_written_and_exits_3(run, no_report):
    assert "Run longer" in run(f"fit {PARENTS} --draws 20 --out short", 3).err
    assert not bc.load("short/fit.nc").diagnostics.ok


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.csv --y a --x b", "cannot read the file"),
        ("fit . --y a --x b", "cannot read the file"),
        ("fit parents.csv --y 'fater_*' --x 'mother_*'", "nearest"),
        ("fit parents.csv --y 'father_*'", "--x"),
        (f"fit {PARENTS} --method ols", "Choose from"),
        (f"fit {PARENTS} --method scls --prior 2", "belongs to a Bayesian fit"),
        (f"fit {PARENTS} --prior flat", "neither a number"),
        (f"fit {PARENTS} --impossible nonsense", "FROM:TO"),
        (f"fit {PARENTS} --ci-prob 95", "between 0 and 1"),
        (f"fit {PARENTS} --lags 1", "needs --time"),
        (f"fit {PARENTS} --encoding klingon", "not known"),
        (f"fit {PARENTS} --seed -1", "random_seed"),
        (f"fit {PARENTS} --out parents.csv/results --draws 1000000", "cannot write"),
        (f"test {PARENTS} --b0 a:b=1 --parts a,b", "at most one"),
        (f"test {PARENTS} --b0 a:b", "FROM:TO=0.5"),
        (f"cv {PARENTS} --folds 99", "only 31 rows"),
        ("predict parents.csv parents.csv", "not a saved fit"),
        ("report absent.nc", "cannot read"),
    ],
)
def test_bad_input_gives_one_message_and_exits_2(run, line, message):
    captured = run(line, 2)
    assert message in captured.err and captured.err.count("\n") == 1 and not captured.out


def test_no_output_overwrites_an_input(run, fit):
    Path("coefficients.csv").write_text(before := Path("parents.csv").read_text())
    bc.save(fit, "fit.nc")
    for line in (
        "fit coefficients.csv --y 'father_*' --x 'mother_*' --out .",
        "predict fit.nc coefficients.csv --out ./coefficients.csv",
        "report fit.nc --out fit.nc",
    ):
        assert "would be overwritten" in run(line, 2).err
    assert Path("coefficients.csv").read_text() == before


@pytest.mark.parametrize("line", ["--help", "fit - --y 'father_*' --x 'mother_*' --method tflr"])
def test_help_and_point_fits_from_a_pipe_load_nothing_heavy(line):
    command = [sys.executable, "-X", "importtime", "-m", "bayescoda", *shlex.split(line)]
    done = subprocess.run(command, input=bc.examples.education().to_csv(), capture_output=True, text=True)
    loaded = {entry.split("|")[-1].strip() for entry in done.stderr.splitlines()}
    assert done.returncode == 0 and ("TFLR" in done.stdout or "Usage" in done.stdout)
    assert "typer" in loaded and not loaded & {"pymc", "pytensor", "numba", "matplotlib", "arviz"}


def test_ctrl_c_stops_sampling_and_writes_nothing(run, fit):
    bc.examples.simulate("B5", 30_000).to_csv("long.csv", index=False)
    script = (
        "from bayescoda.inference.compiled import nutpie_link as link; from bayescoda.cli import main\n"
        "finish = link._finish\n"
        "link._finish = lambda sampler: print('sampling', flush=True) or finish(sampler); main()"
    )
    flags = shlex.split("fit long.csv --y 'y*' --x 'x*' --draws 200000 --exact --out stopped")
    with subprocess.Popen(
        [sys.executable, "-c", script, *flags],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        try:
            assert process.stdout.readline() == b"sampling\n"
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=60)[1]  # the whole run would take hours
        finally:
            process.kill()
    assert process.returncode == 130 and b"Traceback" not in errors and not Path("stopped").exists()


def test_groups_and_weights_reach_the_tests(run):
    grouped = run(f"test {VOTES} --n-resamples 19 --json")
    assert grouped["n_groups"] == 5 and "'year' were flipped whole" in grouped["notes"][0]
    assert run(f"test {VOTES} --no-groups --n-resamples 19 --json")["n_groups"] is None
    weighted = run(f"test {VOTES} --groups region --weights w --n-resamples 19 --json")
    assert (weighted["n_groups"], weighted["weight_kind"]) == (8, "importance")
    assert (
        "Bayes factor favours a departure"
        in run(f"test {PARENTS} --by 0.05 --permutation plain --n-resamples 19 --seed 1").out
    )


def test_a_varying_fit_predicts_each_row_by_its_own_b(run, unwarned, no_pictures):
    run(
        f"fit {VOTES} --vary-by region --covariates year --likelihood robust --no-groups --seed 1 --out chain"
    )
    assert "How B varies" in Path("chain/report.html").read_text("utf-8")
    ahead = pd.read_csv(io.StringIO(run("predict chain votes.csv --time year --unit region").out))
    expected = bc.load("chain/fit.nc").forecast(x=bc.latest("votes.csv", **PANEL))["mean"]
    assert_allclose(ahead[expected.columns], expected)


def test_transfers_from_two_files_with_a_survey(run):
    votes = pd.read_csv("votes.csv")
    for year in (1980, 1984):
        votes[votes["year"] == year].to_csv(f"{year}.csv", index=False)
    command = "transfers 1980.csv 1984.csv --on region --x 'party_*' --y 'party_*' --seed 1"
    result = run(f"{command} --out moved --json")
    table = pd.read_csv("moved/transfers.csv", index_col=0)
    assert_allclose(table, pd.DataFrame(result["table"]).T)
    assert_allclose(
        pd.read_csv("moved/units.csv").groupby(["x_part", "y_part"], sort=False)["mean"].sum(),
        table.stack(),
        rtol=1e-6,
    )
    loaded = bc.load("moved/fit.nc")
    assert_allclose(loaded.table, table)
    assert loaded.backward.diagnostics.ok and not loaded.backward.coef.equals(loaded.forward.coef)
    page = Path("moved/report.html").read_text("utf-8")
    assert "Sensitivity" in page and 'class="excuse"' not in page
    assert (
        "survey of 500"
        in run(f"{command} --survey moved/transfers.csv --survey-size 500 --no-both-directions").out
    )


def test_predict_backwards_and_in_total(run, unwarned, no_report):
    table = pd.read_csv("two.csv").filter(regex="^[yu]").mul(500).round().assign(roll=np.arange(200) + 400)
    fitted = table[:60]
    rest = table[60:70]
    fitted.to_csv("in.csv", index=False)
    rest.to_csv("rest.csv", index=False)
    run("fit in.csv --y 'y*' --x 'u*' --likelihood dirichlet_multinomial --seed 1 --out saved")
    fit = bc.load("saved/fit.nc")
    inverted = pd.DataFrame(run("predict saved rest.csv --invert --prior 2 --json")["predictions"])
    assert_allclose(inverted["u1_upper"], fit.invert(data="rest.csv", prior=2)["upper", "u1"])
    total = pd.DataFrame(run("predict saved rest.csv --project --totals roll --json")["predictions"])
    assert total["mean"].sum() == pytest.approx(fitted.filter(like="y").sum().sum() + rest["roll"].sum())
    assert "--invert" in run("predict saved rest.csv --batch", 2).err
