"""A table of individuals as plain facts and arrays, and back."""

import pandas as pd

from bayescoda.bayes.result import BayesFit
from bayescoda.storage.records import Arrays, Facts, notes_facts, notes_from, present
from bayescoda.tasks.transfers.ensemble import Ensemble
from bayescoda.tasks.transfers.result import Transfers, ensemble_of, regions_of


def transfers_record(result: Transfers) -> tuple[Facts, Arrays]:
    """Return all of the result but its two fits."""
    facts: Facts = {"notes": notes_facts(result.notes)}
    if (regions := regions_of(result)) is not None:
        facts["regions"] = {"name": regions.name, "data": list(regions)}
    ensemble = ensemble_of(result)
    arrays = {
        "x": ensemble.x,
        "y": ensemble.y,
        "free": ensemble.free,
        "log_b": ensemble.log_b,
        "sources": ensemble.sources,
        "powers": ensemble.powers,
        "factors": ensemble.factors,
        "shifts": ensemble.shifts,
        "offsets": ensemble.offsets,
        "survey": ensemble.survey,
        "draws": result.draws,
    }
    return facts, present(arrays)


def transfers_from(facts: Facts, arrays: Arrays, forward: BayesFit, backward: BayesFit | None) -> Transfers:
    """Rebuild the result that ``transfers_record`` described, given its two fits."""
    ensemble = Ensemble(
        x=arrays["x"],
        y=arrays["y"],
        free=arrays["free"],
        log_b=arrays["log_b"],
        sources=arrays["sources"],
        powers=arrays["powers"],
        factors=arrays["factors"],
        shifts=arrays["shifts"],
        offsets=arrays.get("offsets"),
        survey=arrays.get("survey"),
    )
    regions = None
    if saved := facts.get("regions"):
        regions = pd.Series(saved["data"], name=saved["name"], dtype=object)
    return Transfers(forward, backward, arrays["draws"], notes_from(facts["notes"]), ensemble, regions)
