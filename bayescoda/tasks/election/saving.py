"""An election night's projection as plain facts and arrays, and back."""

import pandas as pd

from bayescoda.storage.records import Arrays, Facts, index_facts, index_from, notes_facts, notes_from, present
from bayescoda.tasks.election.record import Night, OpenUnits

_OUTLIER_COLUMNS = ["counted", "expected", "distance"]  # in the order of the saved array's columns


def night_record(night: Night) -> tuple[Facts, Arrays]:
    """Return all that a projection is made of."""
    facts = {
        "parts": night.parts,
        "notes": notes_facts(night.notes),
        "converged": bool(night.converged),
        "random_seed": night.random_seed,
        "regions": None if night.regions is None else index_facts(night.regions),
        "units": index_facts(night.units.names),
        "outliers": {"units": index_facts(night.outliers.index), "y_part": list(night.outliers["y_part"])},
    }
    arrays = {
        "idle": night.idle,
        "progress": night.progress,
        "counted": night.counted,
        "draws": night.draws,
        "seats": night.seats,
        "unit_counted": night.units.counted,
        "unit_mean": night.units.mean,
        "unit_quantiles": night.units.quantiles,
        "outliers": night.outliers[_OUTLIER_COLUMNS].to_numpy(float),
    }
    return facts, present(arrays)


def night_from(facts: Facts, arrays: Arrays) -> Night:
    """Rebuild the record that ``night_record`` described."""
    outliers = pd.DataFrame(arrays["outliers"], index_from(facts["outliers"]["units"]), _OUTLIER_COLUMNS)
    outliers.insert(0, "y_part", facts["outliers"]["y_part"])
    units = OpenUnits(
        names=index_from(facts["units"]),
        counted=arrays["unit_counted"],
        mean=arrays["unit_mean"],
        quantiles=arrays["unit_quantiles"],
    )
    return Night(
        parts=tuple(facts["parts"]),
        idle=arrays["idle"],
        regions=None if facts["regions"] is None else index_from(facts["regions"]),
        progress=arrays["progress"],
        counted=arrays["counted"],
        draws=arrays["draws"],
        seats=arrays.get("seats"),
        units=units,
        outliers=outliers,
        notes=notes_from(facts["notes"]),
        converged=facts["converged"],
        random_seed=facts["random_seed"],
    )
