"""An election night's projection as plain facts and arrays, and back."""

import pandas as pd

from bayescoda.storage.records import Arrays, Facts, index_facts, index_from, notes_facts, notes_from
from bayescoda.tasks.election.record import Night, OpenUnits

_NUMBERS = ["counted", "expected", "distance"]


def night_record(night: Night) -> tuple[Facts, Arrays]:
    facts: Facts = {"parts": night.parts, "notes": notes_facts(night.notes)}
    facts |= {"converged": bool(night.converged), "random_seed": night.random_seed}
    facts["regions"] = None if night.regions is None else index_facts(night.regions)
    facts["units"] = index_facts(night.units.names)
    facts["outliers"] = {"units": index_facts(night.outliers.index), "y_part": list(night.outliers["y_part"])}
    arrays = {name: getattr(night, name) for name in ("idle", "progress", "counted", "draws", "seats")}
    arrays |= {f"unit_{name}": getattr(night.units, name) for name in ("counted", "mean", "quantiles")}
    arrays["outliers"] = night.outliers[_NUMBERS].to_numpy(float)
    return facts, {name: values for name, values in arrays.items() if values is not None}


def night_from(facts: Facts, arrays: Arrays) -> Night:
    outliers = pd.DataFrame(arrays["outliers"], index_from(facts["outliers"]["units"]), _NUMBERS)
    outliers.insert(0, "y_part", facts["outliers"]["y_part"])
    return Night(
        tuple(facts["parts"]),
        arrays["idle"],
        None if facts["regions"] is None else index_from(facts["regions"]),
        arrays["progress"],
        arrays["counted"],
        arrays["draws"],
        arrays.get("seats"),
        OpenUnits(
            index_from(facts["units"]), arrays["unit_counted"], arrays["unit_mean"], arrays["unit_quantiles"]
        ),
        outliers,
        notes_from(facts["notes"]),
        facts["converged"],
        facts["random_seed"],
    )
