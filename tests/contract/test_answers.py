"""What every public answer must do: stay the same however the same data are given.

``answers.py`` lists the answers, and a public name that is missing there fails a test here.
``scenarios.py`` has the fits, and the changes that must not matter.
"""

import dataclasses
import inspect
import io
import json
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.answers.inverting import mixtures
from bayescoda.cli import main
from bayescoda.cli.commands import app
from bayescoda.files.reading import Reading
from bayescoda.files.table import Table
from bayescoda.point.methods import METHODS
from tests.contract import scenarios
from tests.contract.answers import ANSWERS, NO_NUMBERS, ROUGHLY, THROUGH, Asked, flat, taken_by
from tests.contract.scenarios import OTHER_ORDER, SAME_ORDER, SAMPLING, SCENARIOS, XS, YS, share_draws

pytestmark = pytest.mark.usefixtures("unwarned")
OF_ONE_TABLE = {
    **dict.fromkeys(
        ["closure", "alr", "clr", "ilr", "entropy", "alr_inverse", "clr_inverse", "ilr_inverse"], ()
    ),
    **dict.fromkeys(["power_transform", "power_inverse", "alpha_transform", "alpha_inverse"], (0.1,)),
    "amalgamate": ({"rest": XS[1:]},),
}
OF_TWO_TABLES = ("kld", "jsd")
COMMANDS = ("fit", "predict", "test", "cv", "check", "transfers", "project", "forecast", "matrix", "demo")
COMMANDS += ("compare-predictors",)


@pytest.fixture
def given(request, monkeypatch):
    share_draws(monkeypatch, SCENARIOS[request.param])
    return SCENARIOS[request.param]


def ask(answer, asked, seed=1):
    return flat(answer.ask(asked, seed) if answer.noisy else answer.ask(asked))


@cache
def plainly(scenario):
    return Asked(SCENARIOS[scenario])


def largest_in_column(values):
    """For each cell, the largest absolute value in its column. Columns have different units."""
    return abs(values).groupby(level="column").transform("max")


@cache
def expected(scenario, name, seed=1):
    values = ask(ANSWERS[name], plainly(scenario), seed)
    assert values.notna().any()
    return values


def noise(scenario, name):
    """How far other random numbers may move each cell: three times as far as other seeds move its column."""
    values = expected(scenario, name)
    moves = [largest_in_column(expected(scenario, name, seed) - values) for seed in (2, 3)]
    return 3 * np.maximum(*moves)


def answers_of(given):
    return {name: answer for name, answer in ANSWERS.items() if given.name in answer.scenarios}


def mismatch(found, values, slack=0):
    """Describe the cell that differs most by more than ``slack`` and rounding, or return None."""
    if not found.index.equals(values.index) or not found.isna().equals(values.isna()):
        return f"has other labels or gaps: {found.index.symmetric_difference(values.index)[:4]}"
    gap = abs(found - values)
    allowed = slack + 1e-5 * largest_in_column(values) + 1e-6  # where the optimisers stop
    if not (gap > allowed).any():
        return None
    worst = (gap / allowed).argmax()
    return f"{gap.index[worst]} is off by {gap.iloc[worst]:.3g}, and may be by {allowed.iloc[worst]:.3g}"


def mismatch_beyond_noise(scenario, name, asked, some_rows=False):
    """Compare an answer that drew other random numbers with the scenario's own, or with some of its rows."""
    found = ask(ANSWERS[name], asked)
    cells = found.index if some_rows else expected(scenario, name).index
    right = expected(scenario, name)[cells]
    if not mismatch(found, right) or not mismatch(found, right, noise(scenario, name)[cells]):
        return None
    # Two seeds can understate the noise. Over twenty, noise averages out and a real difference stays.
    ours = pd.concat([expected(scenario, name, seed)[cells] for seed in range(20)], axis=1)
    theirs = pd.concat([ask(ANSWERS[name], asked, seed) for seed in range(20, 40)], axis=1)
    error = np.hypot(ours.sem(axis=1), theirs.sem(axis=1))
    return mismatch(theirs.mean(axis=1), ours.mean(axis=1), 4 * largest_in_column(error))


def test_a_small_column_cannot_hide_beside_a_large_one():
    table = pd.DataFrame({"votes": [4e6, 2e6], "share": [0.67, 0.33]})
    assert mismatch(flat(table[::-1] * (1 + 1e-9)), flat(table)) is None
    assert "share" in mismatch(flat(table + [0, 0.001]), flat(table))
    assert "pvalue" in mismatch(flat({"sum": 1e6, "pvalue": 0.02}), flat({"sum": 1e6, "pvalue": 0.04}))


@pytest.fixture
def few_particles(monkeypatch):
    """Answers that draw the very same random numbers must agree however few they draw."""
    monkeypatch.setattr(mixtures, "particles_for", lambda rows, with_unknown: 160)


@cache
def expected_with_few_particles(scenario, name):
    return ask(ANSWERS[name], plainly(scenario))


def cases_of(changes):
    cases = [
        (name, each) for name in SCENARIOS for each in changes if scenarios.applies(each, SCENARIOS[name])
    ]
    return pytest.mark.parametrize(("given", "change"), cases, indirect=["given"])


@cases_of(SAME_ORDER)
def test_no_answer_changes_with_the_form_of_the_data(change, given, few_particles, tmp_path, monkeypatch):
    # A change may patch the package, so the plain answers come first.
    right = {name: expected_with_few_particles(given.name, name) for name in answers_of(given)}
    asked = Asked(change(given, tmp_path, monkeypatch))
    problems = {name: mismatch(ask(ANSWERS[name], asked), values) for name, values in right.items()}
    assert len(problems) > 10
    assert {name: problem for name, problem in problems.items() if problem} == {}


@cases_of(OTHER_ORDER)
def test_no_answer_changes_with_their_order_beyond_its_noise(change, given):
    asked = Asked(change(given, None, None))
    problems = {}
    for name, answer in answers_of(given).items():
        if change is scenarios.repeated_rows and answer.needs_rows_as_given:
            continue
        if answer.noisy:
            problems[name] = mismatch_beyond_noise(given.name, name, asked)
        else:
            problems[name] = mismatch(ask(answer, asked), expected(given.name, name), ROUGHLY.get(name, 0))
    assert len(problems) > 10
    assert {name: problem for name, problem in problems.items() if problem} == {}


@pytest.mark.parametrize("given", SCENARIOS, indirect=True)
def test_a_rows_answer_does_not_depend_on_the_others(given):
    if given.name == "panel":
        some = [dataclasses.replace(given, table=given.table[given.table["region"] == "R02"])]
    else:  # one has a zero, and one a group that was not fitted
        some = [dataclasses.replace(given, new=given.new.iloc[[k]]) for k in (0, -1)]
    wrong = {}
    for name in (name for name, answer in answers_of(given).items() if answer.by_row):
        for alone in some:
            asked = Asked(dataclasses.replace(alone, table=given.table))
            asked.bayes, asked.point = plainly(given.name).bayes, plainly(given.name).point
            asked.given = alone if name.startswith(("BayesFit", "PointFit", "Ready")) else asked.given
            if ANSWERS[name].noisy:
                problem = mismatch_beyond_noise(given.name, name, asked, some_rows=True)
            else:
                found = ask(ANSWERS[name], asked)
                problem = mismatch(found, expected(given.name, name)[found.index])
            if problem:
                wrong[name] = problem
    assert wrong == {}


def test_the_posterior_of_a_b_that_varies_is_the_same_when_it_is_sampled_again():
    """The tests above share the draws. A surface would follow these rows' exact copies, and not converge."""
    options = SCENARIOS["censored"].options | {"power": None, "smooth": None}
    given = dataclasses.replace(SCENARIOS["censored"], options=options)

    def summary(given):
        return Asked(given).call(bc.fit, **SAMPLING | {"draws": 800}).summary()

    ours = summary(given)
    for change in (scenarios.reordered_rows, scenarios.repeated_rows, scenarios.rescaled_covariate):
        theirs = summary(change(given, None, None))
        assert (abs(theirs["mean"] - ours["mean"]) <= 0.35 * ours["sd"]).all(), change.__name__
        assert_allclose(theirs["sd"], ours["sd"], rtol=0.25, err_msg=change.__name__)


def flags_for(options, folder):
    flags = []
    for name, value in options.items():
        flag = "--sample-sizes" if name == "sampled_x" else f"--{name.replace('_', '-')}"
        if isinstance(value, pd.DataFrame):
            value.astype(float).to_csv(folder / f"{name}.csv")
            flags += [flag, str(folder / f"{name}.csv")]
        elif name in ("mixture", "yields") and isinstance(value, dict | pd.Series):
            flags += [flag, ",".join(f"{key}={each}" for key, each in value.items())]
        elif isinstance(value, dict):
            flags += [word for key, each in value.items() for word in (flag, f"{key}={each}")]
        elif hasattr(value, "pool"):
            flags += [flag, value.columns, "--x-total", value.total, "--pool", str(value.pool)]
        elif value is True:
            flags += [flag]
        else:
            flags += [
                word for each in (value if isinstance(value, list) else [value]) for word in (flag, str(each))
            ]
    return flags


@pytest.fixture
def shell(tmp_path, capsys):
    def run(*words, **options):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([*map(str, words), *flags_for(options, tmp_path)])
        printed = capsys.readouterr()
        assert stop.value.code in (0, 3), printed.err
        return json.loads(printed.out) if "--json" in words else pd.read_csv(io.StringIO(printed.out))

    return run


def assert_same_numbers(printed, table):
    table = pd.DataFrame(table)
    assert_allclose(
        pd.DataFrame(printed).iloc[:, -table.shape[1] :].astype(float), table.astype(float), atol=1e-7
    )


@pytest.mark.parametrize("given", SCENARIOS, indirect=True)
def test_the_shell_fits_and_predicts_as_python_does(given, shell, few_particles, tmp_path, monkeypatch):
    from bayescoda.cli import output

    monkeypatch.setattr(
        output, "write_folder", lambda view, title, delivery: bc.save(view.result, delivery.out / "fit.nc")
    )
    asked, panel = plainly(given.name), ["--time", "year", "--unit", "region"] * (given.name == "panel")
    given.table.to_csv(tmp_path / "old.csv", index=False)
    options = given.options | SAMPLING | ({"y": "party_*"} if panel else {})
    printed = shell("fit", tmp_path / "old.csv", *panel, "--out", tmp_path, "--json", **options)
    assert_same_numbers(printed["summary"], asked.bayes.summary())
    assert_same_numbers(pd.DataFrame(printed["mixture"]).T, asked.bayes.mixture)
    if "yields" in given.options:
        assert_same_numbers(pd.Series(printed["yields"]), asked.bayes.yields)
    if "variation" in printed:
        assert_same_numbers(pd.DataFrame(printed["variation"]).T, asked.bayes.variation)
    assert printed["verdict"] == asked.bayes.verdict.as_facts()
    if given.name in ("votes", "shaped"):
        checked = shell("check", tmp_path, "--json")
        assert checked["verdict"] == printed["verdict"] and not checked["left_out"]
        assert checked["r_squared"] == pytest.approx(asked.bayes.r_squared().to_dict())
        assert_same_numbers(checked["prior_sensitivity"], asked.bayes.prior_sensitivity())
        for name in ("residuals", "influence"):
            assert_same_numbers([row["values"] for row in checked[name]], getattr(asked.bayes, name)())
    if panel:
        found = shell("predict", tmp_path, tmp_path / "old.csv", *panel, steps=2, **asked.totals)
        assert_same_numbers(found, ANSWERS["BayesFit.forecast"].ask(asked, None))
        return
    given.new.to_csv(tmp_path / "new.csv", index=False)
    predict = ("predict", tmp_path, tmp_path / "new.csv")
    sizes = {} if given.totals else {"fitted_totals": 400}
    questions = {
        "predict": ([], {}),
        "predict_interval": (["--interval"], asked.totals),
        "predict_interval (mean)": (["--interval", "--kind", "mean"], {}),
        "invert": (["--invert"], {}),
        "invert (batch)": (["--invert", "--batch"], {}),
        "invert (population)": (["--invert", "--batch", "--population"], {}),
        "invert (unknown)": (["--invert", "--unknown"], {}),
        "project": (["--project"], {"totals": given.totals or 500} | sizes),
    }
    for name, (flags, options) in questions.items():
        if given.name in (answer := ANSWERS[f"BayesFit.{name}"]).scenarios:
            assert_same_numbers(shell(*predict, *flags, **options), answer.ask(asked, *[None] * answer.noisy))


def test_the_other_commands_give_what_python_does(shell, tmp_path, monkeypatch):
    given, file = SCENARIOS["votes"], tmp_path / "votes.csv"
    asked, sides = plainly("votes"), given.arguments(["y", "x"])
    options = given.arguments(["y", "x", "weights", "weight_kind"])
    given.table.to_csv(file, index=False)
    demo = bc.fit(data=bc.examples.education(), y="father_*", x="mother_*", likelihood="auto", random_seed=1)
    assert_same_numbers(shell("demo", "--json")["summary"], demo.summary())
    for method, row in METHODS.items():
        fit = asked.call(row.function)
        assert_same_numbers(
            pd.DataFrame(shell("fit", file, "--json", method=method, **options)["coef"]).T, fit.coef
        )
    for name, flags in {
        "independence_test": [],
        "coefficient_test": ["--b0", "xa:ya=0.6"],
        "amalgamation_test": ["--parts", "ya,yb"],
    }.items():
        printed = shell("test", file, "--json", *flags, n_resamples=49, seed=1, **options)
        assert {key: printed[key] for key in ("statistic", "pvalue")} == pytest.approx(
            ANSWERS[name].ask(asked)
        )
    scores = asked.call(bc.cross_validate, folds=3, random_seed=1)
    assert_same_numbers(shell("cv", file, "--json", folds=3, seed=1, **options)["scores"], scores.summary())
    share_draws(monkeypatch, given)
    printed = shell("transfers", file, "--json", **sides, by="region", **SAMPLING)
    for name in ("summary", "totals", "regions"):
        assert_same_numbers(printed[name], getattr(asked.moved(1), name)())
    live = pd.concat([given.table, given.new.assign(**dict.fromkeys(YS))])
    live.to_csv(file, index=False)
    night = bc.project(data=live, **sides, by="region", seats=2, random_seed=1)
    printed = shell("project", file, "--json", **sides, by="region", seats=2, seed=1)
    for name in ("summary", "regions", "seats", "units", "seat_distribution"):
        assert_same_numbers(printed[name], getattr(night, name)())


@pytest.mark.parametrize("name", OF_ONE_TABLE)
def test_a_transform_takes_each_row_by_itself_in_any_library(name):
    table = bc.closure(SCENARIOS["votes"].table[XS])
    whole, backwards, alone, other = (
        np.asarray(getattr(bc, name)(each, *OF_ONE_TABLE[name]))
        for each in (table, table[::-1], table[:1], pl.from_pandas(table))
    )
    for found, right in ((backwards[::-1], whole), (alone, whole[:1]), (other, whole)):
        assert_allclose(found, right, atol=1e-12)


@pytest.mark.parametrize("name", OF_TWO_TABLES)
def test_a_divergence_matches_parts_by_name_in_any_library(name):
    table = SCENARIOS["votes"].table
    first, second, measure = table[YS], table[XS].set_axis(YS, axis=1), getattr(bc, name)
    turned = second[YS[::-1]]
    for found in (measure(first, turned[::-1]), measure(pl.from_pandas(first), pl.from_pandas(turned))):
        assert_allclose(found, measure(first.to_numpy(), second.to_numpy()))


def public_names():
    names = [name for name in bc.__all__ if not name.startswith("plot_") and name != "baselines"]
    found = {name: getattr(bc, name) for name in names}
    found |= {f"baselines.{name}": getattr(bc.baselines, name) for name in bc.baselines.__all__}
    for name, value in found.items():
        if not inspect.isclass(value):
            yield name
        elif not issubclass(value, Exception):
            members = [*dir(value), *getattr(value, "__dataclass_fields__", ())]
            yield from (f"{value.__name__}.{each}" for each in members if not each.startswith("_"))


def test_every_public_answer_is_in_the_contract():
    covered = {
        *ANSWERS,
        *OF_ONE_TABLE,
        *OF_TWO_TABLES,
        *(name for names in THROUGH.values() for name in names),
    }
    assert {name for name in public_names() if name.split(".")[-1] not in NO_NUMBERS} <= covered
    assert set(THROUGH) <= set(ANSWERS)
    commands = {each.name or each.callback.__name__ for each in app.registered_commands}
    assert commands == {*COMMANDS, "inspect", "report", "compile"}


def test_every_pair_of_options_meets_in_some_scenario():
    options = set(taken_by(bc.Model)) - {"y", "x", "data", "y_parts"}  # the last stands in for y
    met = {frozenset(pair) for given in SCENARIOS.values() for pair in combinations(given.options, 2)}
    # Each of these belongs to another likelihood.
    refused = {frozenset(pair) for pair in combinations(["groups", "detection_limit", "covariance"], 2)}
    apart = {
        "memory",
        "offered",
        "sampled_x",
    }  # each of these has a test below, in which it meets every scenario
    assert {frozenset(pair) for pair in combinations(options - apart, 2)} - met == refused


@pytest.mark.parametrize("name", [name for name in SCENARIOS if name != "absent"])
def test_parts_on_offer_close_each_row_of_b_beside_every_other_option(name):
    """``invert`` and the tests refuse such fits, so the other scenarios are given their offers only here."""
    arguments = SCENARIOS[name].arguments()
    if name == "panel":
        part = "party_b"
        stood = np.arange(len(arguments["y"])) % 4 != 1
        arguments["y"] = arguments["y"].assign(party_b=arguments["y"][part] * stood)
    else:
        part = "yb"
        table = arguments["data"]
        stood = (np.arange(len(table)) % 4 != 1) | (table.get("said", "") == part)
        arguments["data"] = table if name == "classes" else table.assign(yb=table[part] * stood)
    if arguments.get("likelihood") == "gaussian":
        with pytest.raises(bc.InputError, match="offered: the Gaussian"):
            bc.Model(**arguments, offered={part: stood})
        arguments |= {"likelihood": "robust", "covariance": "isotropic"}
    problem = bc.Model(**arguments, offered={part: stood})._problem
    cases = problem.design.rows.cases
    draws = problem.constrain(np.concatenate(problem.first_point(0))[None])
    unlimited = dataclasses.replace(cases, offered=None)
    own = problem.mean.own_transitions(problem.transitions(draws), draws, unlimited)[0]
    closed = bc.closure((own * cases.offered[:, None]).reshape(-1, own.shape[-1])).reshape(-1, *own.shape[1:])
    shares = problem.mean.own_shares(cases.x, draws, unlimited).reshape(cases.x.shape) * own.sum(axis=2)
    assert (~cases.offered).sum() > 5
    assert_allclose(problem.means(draws, cases)[0], np.einsum("ij,ijk->ik", shares, closed), atol=1e-12)


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_sampled_x_is_corrected_or_refused_beside_every_other_option(name):
    """Huge samples are exact, and smaller ones are drawn towards the usual x."""
    arguments = SCENARIOS[name].arguments() | {"sampled_x": 1e12}
    refused = {"classes": "labels", "panel": "lagged", "censored": "surface", "full": "surface"}
    if name in refused or arguments.get("likelihood", "robust") != "robust":
        with pytest.raises(bc.InputError, match=f"sampled_x: .*{refused.get(name, 'robust')}"):
            bc.Model(**arguments)
    if name in ("classes", "panel"):
        return
    if "detection_limit" in arguments:
        with pytest.raises(bc.InputError, match="detection_limit"):
            bc.Model(**arguments | {"likelihood": None, "smooth": None})
    arguments |= {"likelihood": "robust", "covariance": "isotropic", "detection_limit": None, "smooth": None}
    exact, huge, small = (bc.Model(**arguments | {"sampled_x": each})._problem for each in (False, 1e12, 60))
    assert_allclose(huge.reference.transition, exact.reference.transition, atol=1e-4)
    assert_allclose(huge.tuning["worth"], exact.tuning["worth"], rtol=0.01)
    assert small.design.rows.x.var(axis=0).sum() < 0.95 * exact.design.rows.x.var(axis=0).sum()


@pytest.mark.parametrize("given", [name for name in SCENARIOS if name != "sampled"], indirect=True)
def test_a_memory_is_a_weight_beside_every_other_option(given):
    """It needs times, which only the panel has, so other rows get some here. A sampled x refuses them."""
    arguments = given.arguments()
    if given.name == "panel":
        years = arguments["y"].index.get_level_values("year")
        steps = years.to_numpy() / np.quantile(np.diff(np.unique(years)), 0.5, method="lower")
        weights = 1.0
    else:
        steps = np.arange(len(given.table)) // 6
        index = pd.MultiIndex.from_arrays([given.table["ward"], steps], names=["unit", "time"])
        arguments["data"] = Table(given.table.set_axis(index), Reading(time="time"))
        weights = given.table["w"].to_numpy()
    arguments |= {"weights": weights * np.ones(len(steps)), "weight_kind": "importance", "memory": 2}
    by_hand = arguments | {"weights": weights * 0.5 ** ((steps.max() - steps) / 2), "memory": None}
    ours, theirs = (bc.Model(**each)._problem for each in (arguments, by_hand))
    assert_allclose(ours.design.rows.weights, theirs.design.rows.weights)
    assert_allclose(ours.reference.transition, theirs.reference.transition, atol=1e-6)


def test_the_shell_forecasts_as_python_does(shell, tmp_path):
    SCENARIOS["panel"].table.to_csv(tmp_path / "votes.csv", index=False)
    printed = shell(
        "forecast", tmp_path / "votes.csv", "--json", y="party_*", time="year", unit="region", steps=4, seed=1
    )
    assert_same_numbers(printed["forecast"], plainly("panel").outlook(1).summary())
    assert_same_numbers(printed["backtest"], plainly("panel").outlook(1).backtest)


def test_a_stated_calendar_gives_what_plain_numbers_do(shell, tmp_path):
    table = SCENARIOS["panel"].table
    count = pd.factorize(table["year"], sort=True)[0]
    numbered = {"data": table.assign(year=count), "parts": "party_*", "time": "year", "unit": "region"}
    path = tmp_path / "votes.csv"
    table.assign(year=[f"{2000 + k // 2}-0{1 + k % 2}" for k in count]).to_csv(path, index=False)
    flags = {"y": "party_*", "time": "year", "unit": "region", "freq": "6MS"}

    printed = shell("forecast", path, "--json", **flags, steps=2, seed=1)
    assert_same_numbers(
        printed["forecast"], bc.forecast(**numbered, steps=2, season=2, random_seed=1).summary()
    )
    y, x = bc.lagged(**numbered)
    printed = shell("fit", path, "--json", **flags, method="scls", memory=2)
    assert_same_numbers(printed["coef"], bc.scls(y=y, x=x, memory=2).coef.T)
    printed = shell("cv", path, "--json", **flags, method="scls", memory=2)
    scores = bc.cross_validate(y=y, x=x, time="year", methods=["scls"], memory=2)
    assert [fold["jsd"] for fold in printed["folds"]] == pytest.approx(list(scores["jsd"]))
