"""Files that R itself wrote, by the script beside them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayescoda as bc

WORKSPACE = Path(__file__).with_name("written_by_r.rda")
DAYS = [pd.Timestamp("2020-02-29"), pd.Timestamp("1960-01-01")]
FIRST_AND_LAST = {
    "whole": [1, 3],
    "real": [0.5, 2],
    "truth": [True, False],
    "text": ["1.10", "Añora"],
    "level": ["low", "high"],
    "long": [294, 2**53 + 1],
    "day": DAYS,
    "short_day": DAYS,
    "moment": [pd.Timestamp("2020-06-01 10:30:15Z"), pd.Timestamp("2020-11-30 23:00:00Z")],
    "gap": [pd.Timedelta(hours=36), pd.Timedelta(minutes=30)],
    "month": [2020.5, 2021],
    "clock": [pd.Timedelta(seconds=90), pd.Timedelta(hours=1)],
    "answer": [1, 2],
}


@pytest.mark.parametrize("name", FIRST_AND_LAST)
def test_each_class_keeps_its_meaning(name):
    column = bc.read_table(WORKSPACE, member="types")[name]
    assert column.isna().tolist() == [False, True, False]
    assert column.dropna().tolist() == FIRST_AND_LAST[name]


def test_a_frame_keeps_its_shape():
    table = bc.read_table(WORKSPACE, member="types")
    assert table.index.tolist() == [2001, 2002, 2003]
    assert table[["counts.a", "counts.b"]].to_numpy().tolist() == [[1, 4], [2, 5], [3, 6]]
    assert table["level"].cat.ordered and list(table["level"].cat.categories) == ["low", "high"]
    assert table["moment"].iloc[0].hour == 12
    assert bc.read_table(WORKSPACE, member="twice").to_numpy().tolist() == [[1, 4], [2, 3]]
    assert bc.read_table(WORKSPACE, member="falling")["a"].tolist() == list(range(20, 0, -1))


def test_a_matrix_has_its_names_either_way_round():
    table = bc.read_table(WORKSPACE, member="taxa", transpose=True)
    assert table.to_dict("index") == {
        "s1": {"t1": 5, "t2": 1},
        "s2": {"t1": 2, "t2": 7},
        "s3": {"t1": 3, "t2": 3},
    }


def test_an_unknown_class_is_refused_by_name_unless_it_is_unused(run):
    with pytest.raises(bc.InputError, match="column 'packed' has R's class 'bitfield'"):
        bc.read_table(WORKSPACE, member="odd")
    command = f"fit {WORKSPACE} --member odd --x 'x*' --y 'y*' --method scls"
    assert "bitfield" in run(f"{command} --weights packed", 2).err
    assert "xa" in run(command).out


def test_a_column_of_objects_is_left_out_with_a_warning():
    with pytest.warns(bc.DataWarning, match="column 'shape' has R's class 'list'.*left out"):
        assert np.shape(bc.read_table(WORKSPACE, member="listed")) == (4, 4)


def test_numbers_that_r_has_yet_to_spell_are_spelled_as_it_would():
    table = bc.read_table(WORKSPACE.with_name("spelled.rds"))
    assert table.iloc[1].isna().all()
    assert table.dropna().to_dict("list") == {
        "real": ["1", "0.3"],
        "whole": ["7", "100000"],
        "large": ["1e+05", "123456"],
    }
