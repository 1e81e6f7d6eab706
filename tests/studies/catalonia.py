"""An AR(1) fit of the Catalan elections to 2003, scored on 2006.

Run: python -m tests.studies.catalonia
"""

import pandas as pd

import bayescoda as bc
from bayescoda.core.notes import quiet
from tests.studies.harness import SHARED, show

PARTS = ["CiU", "PSC", "PP", "IC", "ERC", "Cs", "Other"]


def run():
    y, x = bc.lagged(SHARED / "catalan_elections.csv", parts=PARTS, time="year", unit="comarca")
    train = y.index.get_level_values("year") <= 2003
    data, records = {"y": y[train], "x": x[train]}, {}
    with quiet():
        fits = {"SCLS": bc.scls(**data), "TFLR": bc.tflr(**data), "default": bc.fit(**data, random_seed=1)}
        fits["auto"] = bc.fit(**data, likelihood="auto", random_seed=1)
        for name, fit in fits.items():
            error = bc.jsd(y[~train], fit.predict(x=x[~train])).mean()
            records[name] = {"CiU to CiU": fit.coef.loc["CiU", "CiU"], "JSD": error}
    records["no change"] = {"JSD": bc.jsd(y[~train], x[~train]).mean()}
    return pd.DataFrame(records).T.rename_axis("fit")


if __name__ == "__main__":
    show("The forecast of 2006", run(), 4)
