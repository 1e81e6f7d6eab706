import re
from pathlib import Path

import pandas as pd
import pytest
from typer.main import get_command

from bayescoda.cli.commands import app

COMMANDS = get_command(app).commands
REFUSED_BY_SOME = {"--weights", "--weight-kind", "--groups", "--no-groups", "--missing"}
REFUSED_BY_SOME |= {"--time", "--freq", "--unit", "--within-unit"}
VOTES = "transfers votes.csv --y 'party_*' --time year --unit region --seed 1"


@pytest.mark.parametrize("name", COMMANDS)
def test_the_help_lists_each_flag_and_gives_switches_no_value(run, name):
    printed = run(f"{name} --help").out
    assert "<" not in printed and re.search(r"--help +Show", printed)
    missing = {each.opts[0] for each in COMMANDS[name].params if not each.hidden} - set(
        re.findall(r"--[\w-]+", printed)
    )
    assert {flag for flag in missing if flag.startswith("--")} <= REFUSED_BY_SOME


def test_the_help_starts_with_what_most_people_need(run):
    flags = re.findall(r"^  (--[\w-]+)", run("fit --help").out, re.MULTILINE)
    assert flags[:4] == ["--y", "--x", "--likelihood", "--out"]


def test_transfers_are_quoted_in_the_terminal_and_exact_in_files(run, no_pictures):
    printed = run(f"{VOTES} --by side --out moved --labels 'a=Reds, united,b=Blues' --colours b=navy,zz=red")
    shares, lines = pd.read_csv("moved/shares.csv").iloc[0], printed.out.splitlines()
    row = next(line for line in lines if line.startswith(" Reds, united"))
    assert f"{100 * shares['share']:.0f} ({100 * shares['share_lower']:.0f} to " in row
    assert shares["x_part"] == "party_a" and shares["mean"] % 1
    findings = [line for line in lines if line.startswith("Of ")]
    assert "went to" in findings[0] and "stayed" in findings[-1]
    assert "--colours: there is no part 'zz'" in printed.err and "Reds, united" in Path(
        "moved/report.html"
    ).read_text("utf-8")
    assert set(pd.read_csv("moved/regions.csv")["side"]) == {"n", "s"}


def test_colours_need_something_to_colour(run):
    assert "none was asked for" in run(f"{VOTES} --colours a=red", status=2).err
    assert "no colour" in run(f"{VOTES} --colours a=rde --out moved", status=2).err
    assert "PART=VALUE" in run(f"{VOTES} --labels red", status=2).err
