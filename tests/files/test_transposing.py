"""Tables with a row for each part."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayescoda as bc
from tests.data.votes import XS, YS, design, point, wards, written

TABLE = wards().set_index("ward")
TURNED = TABLE.T.rename_axis("taxon").rename_axis(None, axis=1)
EXPECTED = point(TABLE)
FLAGS = "--x 'old_*' --y 'new_*' --method scls --json"


def saved(write, name):
    return lambda folder: (write(folder / name), folder / name)[1]


FORMS = {
    "frame": lambda folder: TURNED,
    "frame with a column of names": lambda folder: TURNED.reset_index(),
    "polars": lambda folder: pl.from_pandas(TURNED.reset_index()),
    "csv": saved(TURNED.to_csv, "t.csv"),
    "no corner": saved(lambda path: TURNED.rename_axis(None).to_csv(path), "t.csv"),
    "as R writes it": saved(lambda path: TURNED.to_csv(path, sep="\t", index_label=False), "t.tsv.gz"),
    "workbook": saved(TURNED.to_excel, "t.xlsx"),
    "parquet": saved(TURNED.to_parquet, "t.parquet"),
    "stata": saved(TURNED.to_stata, "t.dta"),
    "biom": lambda folder: io.StringIO(
        "# Constructed from biom file\n"
        + TURNED.assign(taxonomy="k__A; p__B").to_csv(sep="\t", index_label="#OTU ID")
    ),
    "R's row numbers": lambda folder: io.StringIO(TURNED.reset_index().to_csv()),
    "an empty annotation": lambda folder: io.StringIO(TURNED.assign(Description="na", Species=None).to_csv()),
    "GEO": lambda folder: io.StringIO(
        "!Series_title,x\n!Sample_title"
        + "".join(f",t{k}" for k in range(24))
        + "\n!series_matrix_table_begin\n"
        f"{TURNED.to_csv(index_label='ID_REF')}!series_matrix_table_end\n"
    ),
    "feature counts": lambda folder: io.StringIO(
        pd.concat(
            [pd.DataFrame({"Chr": 1, "Start": 5, "Strand": "+", "Length": 900}, TURNED.index), TURNED], axis=1
        ).to_csv()
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_fit_of_the_table_itself(form, tmp_path, unwarned):
    found = point(bc.read_table(FORMS[form](tmp_path), transpose=True)).predict()
    assert_allclose(found, EXPECTED.predict())
    assert list(found.index) == list(TABLE.index)


@settings(max_examples=25)
@given(st.integers(1, 5), st.integers(2, 5), st.sampled_from([".", ","]), st.integers(0, 99))
def test_reading_a_transposed_table_undoes_the_transposition(samples, parts, decimal, seed):
    values = np.random.default_rng(seed).integers(0, 400, (samples, parts)) / 4
    table = pd.DataFrame(values, [f"0{k}" for k in range(samples)]).add_prefix("p")
    text = table.T.to_csv(sep=";", decimal=decimal, index_label="part")
    found = bc.read_table(io.StringIO(text), transpose=True)
    assert_frame_equal(found, table.rename_axis("row"), check_dtype=False)


def test_a_row_of_labels_becomes_a_column_that_conditions_can_use(tmp_path):
    table = TABLE.assign(batch=["a", "b"] * 12)[["batch", *XS, *YS]]
    table.T.to_csv(path := tmp_path / "t.csv")
    kept = bc.read_table(path, transpose=True, where=["batch=a", "row!=W00"])
    assert list(kept.index) == list(TABLE.index[2::2])


def test_what_is_left_out_is_said():
    notes = design(bc.read_table(TURNED.assign(Length=7, lineage="a; b"), transpose=True)).notes
    assert "Left out 'Length', 'lineage', which hold no sample." in notes


def test_a_sample_with_a_bad_cell_is_refused_and_not_left_out():
    turned = TURNED.astype(object)
    turned.loc["old_a", "W03"] = "lost"
    with pytest.raises(bc.InputError, match="'old_a' has 'lost' in row 'W03'"):
        point(bc.read_table(io.StringIO(turned.to_csv()), transpose=True))


def test_a_sample_is_kept_whatever_its_name_or_its_gaps():
    turned = TURNED.rename(columns={"W00": "Start", "W01": "End"}).astype(object)
    turned.iloc[1:, 2] = "BDL"
    assert len(bc.read_table(io.StringIO(turned.to_csv()), transpose=True, na_values=["BDL"])) == 24


def test_amounts_are_not_taken_for_names():
    with pytest.raises(bc.InputError, match="the first column must name the parts"):
        bc.read_table(TURNED.reset_index(drop=True) + 0.5, transpose=True)


def test_repeated_parts_are_refused_or_added_up():
    twice = pd.concat([TURNED, TURNED.loc[["old_a"]]])
    with pytest.raises(bc.InputError, match="'old_a' is repeated"):
        point(bc.read_table(twice, transpose=True))
    assert_allclose(bc.read_table(twice, transpose=True, sum_repeats=True)["old_a"], 2 * TABLE["old_a"])


def test_a_saved_fit_reads_new_files_either_way_round(run, tmp_path):
    TURNED.to_csv("turned.csv")
    TABLE.to_csv("plain.csv")
    assert "--transpose" in run(f"fit turned.csv {FLAGS}".replace("--json", ""), 2).err
    assert (
        "Transposed the table"
        in run(f"fit turned.csv --transpose {FLAGS} --out out".replace("--json", "")).err
    )
    for name in ("turned.csv", "plain.csv"):
        found = pd.read_csv(io.StringIO(run(f"predict out {name}").out), index_col=0)
        assert_allclose(found, EXPECTED.predict())
        assert list(found.index) == list(TABLE.index)


@pytest.mark.parametrize(
    ("turned", "flag"), [((True, True), ""), ((True, False), "-first"), ((False, True), "-second")]
)
def test_either_of_two_files(run, turned, flag):
    for name, side, turn in zip("ab", (TABLE[XS], TABLE[YS][::-1]), turned, strict=True):
        (side.T if turn else side).to_csv(f"{name}.csv")
    found = run(f"fit a.csv b.csv --on ward --transpose{flag} {FLAGS}")["coef"]
    assert_allclose(pd.DataFrame(found).T, EXPECTED.coef)
    assert_allclose(point(bc.join("a.csv", "b.csv", on="ward", transpose=turned)).coef, EXPECTED.coef)


def test_a_flag_for_one_of_two_files_needs_two(run):
    assert "go with two files" in run("fit two.csv --x 'u*' --y 'y*' --transpose-first", 2).err


@pytest.mark.parametrize(
    "turned",
    [
        TURNED,
        (TURNED / TURNED.sum()).rename_axis("name"),
        TURNED.rename_axis("name").set_axis([f"SRR{k}" for k in range(24)], axis=1),
    ],
)
def test_inspect_suggests_it(turned, tmp_path):
    found = bc.inspect(written(turned.reset_index(), tmp_path))
    assert "--transpose --x 'old_*' --y 'new_*'" in found.command and "a row for each part" in str(found)
    assert "--transpose" not in bc.inspect(written(TABLE.reset_index(), tmp_path)).command


def test_too_many_parts_can_be_pooled(tmp_path):
    rare = pd.DataFrame(1, [f"old_rare{k}" for k in range(600)], TURNED.columns)
    pd.concat([100 * TURNED, rare]).to_csv(path := tmp_path / "t.csv")
    table = bc.read_table(path, transpose=True)
    with pytest.raises(bc.InputError, match="603 parts.*--pool"):
        point(table)
    with pytest.raises(bc.InputError, match="603 parts.*left after pool=1e-09"):
        point(table, x=bc.parts("old_*", pool=1e-9))
    fit = point(table, x=bc.parts("old_*", pool=0.01))
    bc.save(fit, tmp_path / "fit.nc")
    assert list(fit.coef.index) == [*XS, "other"]
    assert_allclose(bc.load(tmp_path / "fit.nc").predict(data=path), fit.predict())
