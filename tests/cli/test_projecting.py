from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc

LIVE = bc.examples.election_night(100)
ONE_FILE = "project live.csv --x 'old_*' --y 'new_*' --seed 1"


@pytest.fixture
def shell(run, unwarned):
    LIVE.to_csv("live.csv", index=False)
    return run


def test_it_prints_and_writes_what_a_desk_needs(shell):
    printed = shell(f"{ONE_FILE} --by district --seats 1 --out night").out
    assert "30 of 100 units in" in printed and "chance of a majority" in printed
    assert len(list(Path("night").glob("*.csv"))) == 5
    assert_allclose(pd.read_csv("night/summary.csv", index_col=0), bc.load("night/fit.nc").summary())
    shell("report night --out again.html --title live.csv")
    assert Path("again.html").read_text() == Path("night/report.html").read_text()
    assert "Projection" in shell("predict night live.csv", 2).err


def test_two_long_files_give_what_one_wide_file_does(shell):
    for name in ("old", "new"):
        wide = LIVE.set_index("ward").filter(like=name).rename(columns=lambda column: column[4:]).dropna()
        wide.reset_index().melt("ward", var_name="party", value_name="votes").to_csv(
            f"{name}.csv", index=False
        )
    two = shell(
        "project old.csv new.csv --on ward --pivot party --values votes --x '*' --y '*' --seed 1 --json"
    )
    ours, theirs = (pd.DataFrame(each["summary"]) for each in (two, shell(f"{ONE_FILE} --json")))
    theirs = theirs.set_index(theirs["y_part"].str[4:]).loc[ours["y_part"]]
    assert two["progress"] == {"final": 30, "partly_counted": 0, "waiting": 70}
    assert_allclose(ours["counted"], theirs["counted"])
    assert (abs(ours["mean"] - theirs["mean"].to_numpy()) < 0.3 * ours["sd"]).all()


@pytest.mark.parametrize("flags", ["--missing drop", "--time ward", "--on ward", "--margin new_blue"])
def test_a_flag_that_does_not_apply_is_refused(shell, flags):
    assert flags.split()[0] in shell(f"{ONE_FILE} {flags}", 2).err
