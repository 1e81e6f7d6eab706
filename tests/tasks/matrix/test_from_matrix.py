import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayescoda as bc
from tests.studies.instruments import scored

CONFUSION = pd.DataFrame([[398, 2], [18, 102]], ["well", "ill"], ["neg", "pos"])
RNG = np.random.default_rng(0)
SIGNATURE = pd.DataFrame(RNG.gamma(0.5, 20, (3, 30)) * [[1], [2], [4]], ["b", "t", "nk"]).add_prefix("gene")


@pytest.mark.parametrize("b", [np.eye(2), [[0.95, 0.05], [0.2, 0.8]]])
def test_the_populations_prevalence_agrees_with_quadrature(b):
    ready, grid = bc.from_matrix(b), np.linspace(0, 1, 20_001)
    found = ready.invert(y=[88, 12], batch=True, population=True, ci_prob=0.9, random_seed=1)
    mass = stats.binom.pmf(12, 100, (1 - grid) * b[0][1] + grid * b[1][1]).cumsum()
    levels = np.interp([found[end]["x2"].item() for end in ("lower", "upper")], grid, mass / mass[-1])
    assert_allclose(levels, [0.05, 0.95], atol=0.02)


def test_a_perfect_test_leaves_no_doubt_about_the_batch_itself():
    assert_allclose(bc.from_matrix(np.eye(2)).invert(y=[97, 3], batch=True), [[0.97, 0.03] * 3])


def test_sizes_carry_the_doubt_about_the_matrix():
    def width(ready):
        found = ready.invert(y={"neg": 2400, "pos": 600}, batch=True, random_seed=1)
        return (found["upper"] - found["lower"])["ill"].item()

    shares = bc.closure(CONFUSION)
    assert width(bc.from_matrix(shares, sizes={"ill": 120, "well": 400})) == pytest.approx(
        width(bc.from_matrix(CONFUSION))
    )
    assert width(bc.from_matrix(CONFUSION)) > 2 * width(bc.from_matrix(shares))


def test_a_label_gets_bayes_rule():
    found = bc.from_matrix(bc.closure(CONFUSION)).invert(y=["pos"], prior={"well": 99, "ill": 1})
    assert found["mean"]["ill"].item() == pytest.approx(0.85 / (0.85 + 99 * 0.005))


def test_a_signature_of_amounts_keeps_its_yields():
    x = np.random.default_rng(1).dirichlet([1, 1, 1], 10)
    ready, y = bc.from_matrix(SIGNATURE), x @ SIGNATURE
    assert_allclose(ready.predict(x=x), bc.closure(y))
    found = scored(ready.invert(y=y * np.random.default_rng(2).lognormal(0, 0.1, y.shape), random_seed=1), x)
    assert found["error"] < 3 and found["coverage"] > 0.95
    assert_allclose(bc.from_matrix(CONFUSION).yields, 1)


def test_numbered_classes_keep_their_labels(tmp_path):
    (tmp_path / "b.csv").write_text("true,1,2\n1,398,2\n2,18,102\n")
    for b in (
        tmp_path / "b.csv",
        pd.read_csv(tmp_path / "b.csv"),
        pd.read_csv(tmp_path / "b.csv", index_col=0),
    ):
        ready = bc.from_matrix(b)
        assert (
            ready.coef.loc["2", "2"] == 0.85
            and (ready.invert(y=[2, 2])["mean"]["2"] > 0.9).tolist() == [True] * 2
        )


def test_a_matrix_that_could_be_read_in_two_ways_gets_a_warning():
    with pytest.warns(bc.DataWarning, match="sums as yields"):
        bc.from_matrix([[9000, 500, 500], [50, 50, 900]]).invert(y=[[4525, 275, 700]])
    with pytest.warns(bc.DataWarning, match="sizes=100"):
        bc.from_matrix([[90, 10], [20, 80]])
    assert_allclose(bc.from_matrix(CONFUSION / 520).yields, 1)


def test_the_plot_shows_the_table():
    found = bc.from_matrix(SIGNATURE).invert(y=np.eye(3) @ SIGNATURE, random_seed=1)
    ax = bc.plot_shares(found, parts="t")
    assert_allclose(ax.lines[0].get_xdata(), found["mean"]["t"])
    assert_allclose([line[1, 0] for line in ax.collections[0].get_segments()], found["upper"]["t"])


def test_the_shell(run, tmp_path):
    CONFUSION.rename_axis("truth").to_csv("confusion.csv")
    pd.DataFrame({"result": ["pos", "neg"], "n": [45, 2955]}).to_csv("survey.csv", index=False)
    run("matrix confusion.csv --out test")
    line = "predict test survey.csv --invert --batch --y result --weights n --population --seed 1"
    printed = run(f"{line} --plot shares.png")
    right = bc.from_matrix(CONFUSION).invert(
        y={"neg": 2955, "pos": 45}, batch=True, population=True, random_seed=1
    )
    assert_allclose(pd.read_csv(io.StringIO(printed.out), index_col=0), right)
    assert (
        "Note: This is the prevalence in the population" in printed.err and (tmp_path / "shares.png").exists()
    )
    assert pd.read_csv(io.StringIO(run(f"{line} --draws").out))["ill"].mean() == pytest.approx(
        right["mean"]["ill"].item()
    )
    assert "goes with" in run(f"{line} --totals 3000", 2).err

    SIGNATURE.T.rename_axis("gene").to_csv("signature.csv")
    assert "--transpose" in run("matrix signature.csv --out cells", 2).err
    printed = run("matrix signature.csv --transpose --out cells --json")
    assert printed["yields"] == pytest.approx(bc.from_matrix(SIGNATURE).yields.to_dict())
    run("report cells")
    assert "gene29" in (tmp_path / "cells" / "report.html").read_text()


@pytest.mark.parametrize(
    ("b", "options", "words"),
    [
        (bc.closure(CONFUSION).T, {}, "columns add up"),
        (np.log(SIGNATURE), {}, "Undo any logarithm"),
        (CONFUSION.assign(Total=CONFUSION.sum(axis=1)), {}, "looks like a total"),
        (CONFUSION, {"sizes": {"ill": 5}}, "for each of"),
        (SIGNATURE, {"yields": True}, "cannot be estimated"),
        ([1, 2], {}, "table of numbers"),
    ],
)
def test_refusals(b, options, words):
    with pytest.raises(bc.InputError, match=words):
        bc.from_matrix(b, **options)
