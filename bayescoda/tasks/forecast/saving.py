"""A forecast as plain facts and arrays, and back."""

import pandas as pd

from bayescoda.storage.records import Arrays, Facts, index_facts, index_from, notes_facts, notes_from
from bayescoda.tasks.forecast.history import History
from bayescoda.tasks.forecast.record import Outlook

_PLAIN = ("has_growth", "memory", "random_seed")
_OF_ROWS = ("shares", "totals", "units", "positions")


def outlook_record(outlook: Outlook) -> tuple[Facts, Arrays]:
    history = outlook.history
    backtest = outlook.backtest
    facts: Facts = {name: getattr(outlook, name) for name in _PLAIN}
    facts["notes"] = notes_facts(outlook.notes)
    facts |= {name: getattr(history, name) for name in ("parts", "counted", "step", "season")}
    facts |= {"rows": index_facts(history.index), "index": index_facts(outlook.index)}
    facts["backtest"] = list(backtest.columns)
    arrays = {name: getattr(history, name) for name in _OF_ROWS}
    arrays |= {f"backtest_{name}": values.to_numpy() for name, values in backtest.reset_index().items()}
    return facts, arrays | {"expected": outlook.expected, "draws": outlook.draws}


def outlook_from(facts: Facts, arrays: Arrays) -> Outlook:
    history = History(
        parts=tuple(facts["parts"]),
        index=index_from(facts["rows"]),
        counted=facts["counted"],
        step=facts["step"],
        season=facts["season"],
        **{name: arrays[name] for name in _OF_ROWS},
    )
    backtest = pd.DataFrame({name: arrays[f"backtest_{name}"] for name in ("step", *facts["backtest"])})
    return Outlook(
        history,
        index_from(facts["index"]),
        arrays["expected"],
        arrays["draws"],
        backtest.set_index("step"),
        notes=notes_from(facts["notes"]),
        **{name: facts[name] for name in _PLAIN},
    )
