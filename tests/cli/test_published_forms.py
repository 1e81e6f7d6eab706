"""One simulated table, written in each form that agencies use, gives one fit."""

import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.core import limits

X, Y = ["was_p", "was_q", "was_r"], ["now_p", "now_q", "now_r"]
SIDES = "--x 'was*' --y 'now*' --method scls"
_rng = np.random.default_rng(3)
_x = _rng.multinomial(_rng.integers(400, 900, 16), _rng.dirichlet([3, 3, 3], 16))
_y = _rng.multinomial(_x, 0.7 * np.eye(3) + 0.1).sum(axis=1)
TOWNS = pd.DataFrame(np.c_[_x, _y], pd.Index([f"Town {k:02}" for k in range(16)], name="town"), X + Y)
LINES = TOWNS.to_csv().splitlines()


def same(result, table=TOWNS, y=Y, x=X):
    assert result["n_rows"] == len(table)
    expected = bc.scls(y=table[y].to_numpy(), x=table[x].to_numpy(), checks=False).coef
    assert_allclose(pd.DataFrame(result["coef"]).T, expected, atol=1e-7)


def line(name, rows):
    return ",".join([name, *map(str, TOWNS.iloc[rows].sum())])


def write(lines, name="in.csv"):
    Path(name).write_text("\n".join(lines) + "\n")


ALL, NORTH, SOUTH = slice(None), slice(8), slice(8, None)
ROWS_THAT_ARE_NOT_UNITS = {
    "column numbers": [LINES[0], "1,2,3,4,5,6,7", *LINES[1:]],
    "units": [LINES[0], ",votes,votes,votes,votes,votes,votes", *LINES[1:]],
    "years": [LINES[0], ",2019,2019,2019,2023,2023,2023", *LINES[1:]],
    "a total first": [LINES[0], line("Shire", ALL), *LINES[1:]],
    "a total between": [*LINES[:7], line("Shire", ALL), *LINES[7:]],
    "a total after a gap": [*LINES, "Merged,,,,,,", line("Shire", ALL)],
    "subtotals after": [*LINES[:9], line("North", NORTH), *LINES[9:], line("South", SOUTH)],
    "subtotals before": [LINES[0], line("North", NORTH), *LINES[1:9], line("South", SOUTH), *LINES[9:]],
}


@pytest.mark.parametrize("form", ROWS_THAT_ARE_NOT_UNITS)
def test_rows_that_are_not_units_are_left_out(run, form):
    write(ROWS_THAT_ARE_NOT_UNITS[form])
    result = run(f"fit in.csv {SIDES} --missing drop --json")
    same(result)
    assert result["notes"]


def test_a_repeated_row_is_named(run):
    write([*LINES, LINES[4]])
    assert "Town 03" in run(f"fit in.csv {SIDES}").err


@pytest.mark.parametrize(
    "extra",
    [
        {"now_valid": TOWNS[Y].sum(axis=1), "now_roll": TOWNS[Y].sum(axis=1) + np.arange(16) * 7 + 200},
        {"now_left": TOWNS[Y[:2]].sum(axis=1)},
        {f"{name}_pc": (100 * TOWNS[name] / TOWNS[Y].sum(axis=1)).round(1) for name in Y},
    ],
)
def test_columns_that_are_not_parts_are_named(run, extra):
    TOWNS.assign(**extra).to_csv("in.csv")
    assert next(iter(extra)) in run(f"fit in.csv {SIDES}", 2).err


def test_small_counts_raise_few_false_alarms(unwarned):
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(300):
        rows, parts = rng.integers(5, 15), rng.integers(2, 5)
        y, x = rng.poisson(rng.choice([1, 3, 8]), (2, rows, parts)) + np.eye(parts, dtype=int)[0]
        try:
            alarms += len(bc.scls(y=y, x=x).predict()) < rows
        except bc.InputError:
            alarms += 1
    assert alarms <= 3


def test_identifiers_keep_their_zeros(run, no_report):
    TOWNS.set_axis(pd.Index([f"0{8001 + k}" for k in range(16)], name="code")).to_csv("in.csv")
    run(f"fit in.csv {SIDES} --out saved")
    assert run("predict saved in.csv").out.splitlines()[1].startswith("08001,")


def test_tables_with_labels_are_not_paired_by_position():
    first, second = (bc.read_table(io.StringIO(t.to_csv())) for t in (TOWNS[X], TOWNS[Y][::-1]))
    with pytest.raises(bc.InputError, match="join"):
        bc.scls(x=first[X], y=second[Y])
    both = bc.join(first, second, on="town")
    assert_allclose(bc.scls(data=both, x=X, y=Y).coef, bc.scls(data=TOWNS, x=X, y=Y).coef)


def test_a_prior_on_labels_says_which_got_which(run):
    TOWNS.assign(pick=["sea", "lake"] * 8).to_csv("in.csv")
    assert "'lake' 50, 'sea' 1" in run("fit in.csv --y pick --x 'was*' --prior 50,1 --seed 1").err
    result = run("fit in.csv --y pick --x 'was*' --prior sea=50,lake=1 --seed 1 --json")
    assert result["coef"]["was_p"]["sea"] > 0.8 and min(row["narrowing"] for row in result["summary"]) >= 0


def test_two_files_match_despite_case_spaces_and_zeros(run):
    TOWNS[X].to_csv("a.csv")
    later = TOWNS[Y].set_axis(X, axis=1).rename(lambda name: f" TOWN  {int(name[5:])}").iloc[:0:-1]
    later.to_csv("b.csv")
    command = "fit a.csv b.csv --on town --x 'was*' --y 'was*' --method scls"
    same(run(f"{command} --json"), TOWNS[1:])
    said = run(command).err
    assert "Town 00" in said and f"They hold {TOWNS[X].iloc[0].sum()} (" in said
    pd.concat([later[:1] - 5, later[1:], later[:1] * 0 + 5]).to_csv("b.csv")
    assert "--sum-repeats" in run(command, 2).err
    same(run(f"{command} --sum-repeats --json"), TOWNS[1:])


def test_a_long_file_is_pivoted_filtered_and_predicted_again(run, no_report):
    long = TOWNS.reset_index().melt("town", var_name="party", value_name="votes").assign(office="Mayor")
    pd.concat([long[1:], long.assign(office="Clerk", votes=7)]).to_csv("in.csv", index=False)
    assert "--pivot" in run(f"fit in.csv {SIDES}", 2).err
    wide = TOWNS.copy()
    wide.iloc[0, 0] = 0
    same(
        run(f"fit in.csv {SIDES} --where office=mayor --pivot party --values votes --out saved --json"), wide
    )
    predicted = pd.read_csv(io.StringIO(run("predict saved in.csv").out), index_col="town")
    assert_allclose(predicted.loc[wide.index, Y], bc.scls(data=wide, x=X, y=Y).predict())


def test_merged_headers_are_joined(run):
    write(["Results", ",was,,,now,,", "town,p,q,r,p,q,r", *LINES[1:]])
    result = run(f"fit in.csv {SIDES} --json")
    same(result)
    assert list(result["coef"]) == ["was p", "was q", "was r"]


@pytest.mark.parametrize("name", ["in.csv.gz", "in.zip", "in.dta", "in.sav", "in.rds", "in.rda"])
def test_containers(run, name):
    import pyreadstat
    import rdata

    if name.startswith("in.rd") and not hasattr(rdata, "write_rds"):
        pytest.skip("This rdata cannot write. test_chile reads a real file with it.")
    table = TOWNS.reset_index().astype({"town": object})
    {
        "in.csv.gz": lambda: table.to_csv(name, index=False),
        "in.zip": lambda: table.to_csv(name, index=False),
        "in.dta": lambda: table.to_stata(name, write_index=False),
        "in.sav": lambda: pyreadstat.write_sav(table, name),
        "in.rds": lambda: rdata.write_rds(name, TOWNS.reset_index(drop=True).astype(float)),
        "in.rda": lambda: rdata.write_rda(name, {"votes": TOWNS.reset_index(drop=True).astype(float)}),
    }[name]()
    same(run(f"fit {name} {SIDES} --json"))


def test_an_archive_with_two_tables_needs_a_member_and_a_bomb_is_refused(run, monkeypatch):
    with zipfile.ZipFile("in.zip", "w") as archive:
        archive.writestr("all.csv", TOWNS.to_csv())
        archive.writestr("some.csv", TOWNS[:9].to_csv())
    assert "some.csv" in run(f"fit in.zip {SIDES}", 2).err
    same(run(f"fit in.zip {SIDES} --member some.csv --json"), TOWNS[:9])
    monkeypatch.setattr(limits, "TABLE_BYTES", 100_000)
    Path("in.gz").write_bytes(gzip.compress(b"1,2,3\n" * 100_000))
    assert "limit" in run(f"fit in.gz {SIDES} --pool 0.01", 2).err


@pytest.mark.parametrize(("mark", "flag"), [("***", "--na-values '***'"), ("#DIV/0!", ""), (": c", "")])
def test_missing_marks(run, mark, flag):
    marked, zeroed = TOWNS.astype(object), TOWNS.copy()
    marked.iloc[0, 0], marked.iloc[1, 1], zeroed.iloc[0, 0] = mark, f"{TOWNS.iloc[1, 1]} p", 0
    marked.to_csv("in.csv")
    same(run(f"fit in.csv {SIDES} {flag} --missing drop --json"), TOWNS[1:])
    same(run(f"fit in.csv {SIDES} {flag} --missing zero --json"), zeroed)


def test_pooling_and_a_remainder_are_repeated_on_a_new_file(run, no_report):
    table = TOWNS.assign(was_s=np.arange(16) % 5, was_t=np.arange(16) % 3, roll=1000 + np.arange(16))
    table.to_csv("in.csv")
    result = run(f"fit in.csv {SIDES} --pool 0.03 --x-total roll --y-total roll --out saved --json")
    table["other"], table["absent"] = table["was_s"] + table["was_t"], table["roll"] - TOWNS[Y].sum(axis=1)
    table["rest"] = table["roll"] - table[[*X, "other"]].sum(axis=1)
    x, y = [*X, "rest", "other"], [*Y, "absent"]
    same(result, table, y, x)
    predicted = pd.read_csv(io.StringIO(run("predict saved in.csv").out), index_col=0)
    assert_allclose(predicted, bc.scls(data=table, x=x, y=y).predict(), atol=1e-7)


def test_sequences_of_labels_and_units_with_their_own_years(run):
    write(
        [
            "who,year,state",
            *(f"{w},{2000 + 2 * t + k},{s}" for k, w in enumerate("AB") for t, s in enumerate("uuvuvv")),
        ]
    )
    command = "fit in.csv --y state --time year --unit who --method scls"
    assert "--within-unit" in run(command, 2).err
    result = run(f"{command} --within-unit --json")
    assert_allclose(pd.DataFrame(result["coef"]).T, [[1 / 3, 2 / 3], [1 / 2, 1 / 2]])


def test_inspect_names_totals_and_gives_a_command_that_runs(run):
    TOWNS.assign(now_all=TOWNS[Y].sum(axis=1)).to_csv("in.csv", sep=";")
    found = run("inspect in.csv --json")
    assert found["guesses"]["delimiter"] == ";" and "now_all" in found["notes"][0]
    same(
        run(found["command"].removeprefix("bayescoda ").replace("--likelihood auto", "--method scls --json"))
    )


def pool(table, share):
    small = table.sum() < share * table.sum().sum()
    return table.loc[:, ~small].assign(other=table.loc[:, small].sum(axis=1))


def agree(result, y, x):
    kept = (y.sum(axis=1) > 0) & (x.sum(axis=1) > 0)
    expected, found = bc.scls(y=y[kept], x=x[kept], checks=False).coef, pd.DataFrame(result["coef"]).T
    assert result["n_rows"] == kept.sum() and found.shape == expected.shape
    assert_allclose(found, expected.loc[found.index, found.columns], atol=1e-6)


def test_rhode_island(run, shared, unwarned):
    files = [shared / "published" / f"rhode_island_{year}.csv" for year in (2016, 2020)]
    flags = "--on precinct --where office=President --pivot candidate --x votes --y votes --pool 0.02"
    x, y = (
        pd.read_csv(file)
        .query("office == 'President'")
        .assign(
            precinct=lambda table: table["precinct"].str.lower().str.replace(r"\s+|(?<!\d)0+", "", regex=True)
        )
        .pivot_table("votes", "precinct", "candidate", "sum", fill_value=0)
        for file in files
    )
    x, y = x.align(y, "inner", axis=0)
    agree(run(f"fit {files[0]} {files[1]} {flags} --method scls --json"), pool(y, 0.02), pool(x, 0.02))


def test_the_bundestag(run, shared, unwarned):
    file = shared / "published" / "bundestag_2013.csv"
    raw = pd.read_csv(file, sep=";", encoding="cp1252", skiprows=2, header=None)
    names = raw[:2].ffill(axis=1).T.fillna("").agg(" ".join, axis=1) + " " + raw.iloc[2].fillna("")
    rows = raw[3:][pd.to_numeric(raw[2][3:]).between(1, 16)].set_axis(names, axis=1).iloc[:, 19:]
    y, x = (
        pool(rows.filter(like=f"{vote} Vorläufig").astype(float).fillna(0), 0.03)
        for vote in ("Erststimmen", "Zweitstimmen")
    )
    others = "Vorläufig,!Wahlb*,!Wähler*,!*ültige*"
    flags = f"--y '*Erststimmen {others}' --x '*Zweitstimmen {others}' --missing zero --pool 0.03"
    assert len(rows) == 299
    agree(run(f"fit {file} {flags} --method scls --json"), y, x)


@pytest.mark.slow
def test_chile(run, shared, unwarned):
    import rdata

    file = shared / "published" / "chile_2021.rda"
    (table,) = rdata.read_rda(file).values()
    rows = table[table["ELECTORAL.DISTRICT"] == "EL GOLF"]
    flags = "--where 'ELECTORAL.DISTRICT=el golf' --y 'C?,*.VOTES' --x 'X*'"
    y, x = (rows.filter(regex=names).astype(float) for names in (r"^C.$|\.VOTES$", "^X"))
    agree(run(f"fit {file} {flags} --method scls --json"), y, x)


def test_waterbury(run, shared):
    file = shared / "published" / "waterbury.csv"
    table = pd.read_csv(file)
    y, x = (
        pd.DataFrame({name: table[name], f"not {name}": 1 - table[name]})
        for name in ("Tom.Foley", "White.Pct")
    )
    agree(run(f"fit {file} --y Tom.Foley --x White.Pct --complement --method scls --json"), y, x)


@pytest.mark.parametrize("odd", ["n/a", "#DIV/0!", "about 5"])
def test_an_odd_first_value_does_not_make_its_row_the_header(odd):
    long = TOWNS.reset_index().melt("town", var_name="party").assign(office="Mayor", year=2020).astype(object)
    long.loc[0, "value"] = odd
    assert bc.read_table(io.StringIO(long.to_csv(index=False))).shape == long.shape
