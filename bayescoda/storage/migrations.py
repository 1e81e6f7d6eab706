"""Bringing the facts of an older format up to the present one."""

from typing import Any

from bayescoda.storage.records import Arrays, Facts


def _from_1(facts: Facts, arrays: Arrays) -> Facts:
    added: dict[str, Any] = {"weight_kind": None, "dependence": None, "context": None, "recipe": {}}
    if "weight" in facts:  # cross-products: only whether rows were weighted can be recovered
        added["weight_squares"] = facts["weight"] ** 2 / facts["n_rows"]
    if "bayes" in facts:
        added["bayes"] = facts["bayes"] | {"learned": False, "choice": None, "route": None}
        added["bayes"]["changed"] = bool(facts["bayes"]["extra_dims"])
        weighted = "weights" in arrays or facts.get("weight") != facts.get("n_rows")
        added["weight_kind"] = "frequency" if weighted else None
    return facts | added


_STEPS = {1: _from_1}
FORMAT = len(_STEPS) + 1


def migrate(stored_format: int, facts: Facts, arrays: Arrays) -> Facts:
    for step in range(stored_format, FORMAT):
        facts = _STEPS[step](facts, arrays)
    return facts
