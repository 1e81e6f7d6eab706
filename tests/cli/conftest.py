import json
import shlex

import numpy as np
import pytest

import bayescoda as bc
from bayescoda.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    bc.examples.education().to_csv("parents.csv")
    bc.examples.two_predictors().assign(w=np.arange(200) % 3 + 1).to_csv("two.csv", index=False)
    bc.examples.elections(8).assign(w=np.arange(48) + 1, side=list("ns") * 24).to_csv(
        "votes.csv", index=False
    )

    def command(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line))
        captured = capsys.readouterr()
        assert stop.value.code == status, captured.err
        return json.loads(captured.out) if "--json" in line else captured

    return command
