"""A forecast as plain facts and arrays, and back."""

import pandas as pd

from bayescoda.storage.records import Arrays, Facts, index_facts, index_from, notes_facts, notes_from
from bayescoda.tasks.forecast.history import History
from bayescoda.tasks.forecast.record import Outlook


def outlook_record(outlook: Outlook) -> tuple[Facts, Arrays]:
    """Return all of a forecast but its fit. The backtest is saved under its public columns' names."""
    history = outlook.history
    facts = {
        "has_growth": outlook.has_growth,
        "memory": outlook.memory,
        "random_seed": outlook.random_seed,
        "notes": notes_facts(outlook.notes),
        "parts": history.parts,
        "counted": history.counted,
        "step": history.step,
        "season": history.season,
        "rows": index_facts(history.index),
        "index": index_facts(outlook.index),
        "backtest": list(outlook.backtest.columns),
    }
    arrays = {
        "shares": history.shares,
        "totals": history.totals,
        "units": history.units,
        "positions": history.positions,
        "expected": outlook.expected,
        "draws": outlook.draws,
    }
    for name, column in outlook.backtest.reset_index().items():
        arrays[f"backtest_{name}"] = column.to_numpy()
    return facts, arrays


def outlook_from(facts: Facts, arrays: Arrays) -> Outlook:
    """Rebuild the record that ``outlook_record`` described."""
    history = History(
        parts=tuple(facts["parts"]),
        index=index_from(facts["rows"]),
        shares=arrays["shares"],
        totals=arrays["totals"],
        counted=facts["counted"],
        units=arrays["units"],
        positions=arrays["positions"],
        step=facts["step"],
        season=facts["season"],
    )
    backtest = pd.DataFrame({name: arrays[f"backtest_{name}"] for name in ("step", *facts["backtest"])})
    return Outlook(
        history=history,
        index=index_from(facts["index"]),
        expected=arrays["expected"],
        draws=arrays["draws"],
        backtest=backtest.set_index("step"),
        has_growth=facts["has_growth"],
        memory=facts["memory"],
        notes=notes_from(facts["notes"]),
        random_seed=facts["random_seed"],
    )
