"""Bringing the facts of an older format up to the present one."""

from typing import Any

import numpy as np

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


def _detection_limit(facts: Facts, arrays: Arrays) -> float | None:
    """The share that each row's stored ``log_limit`` came from. None stands for half a count."""
    y, power = arrays["y"], facts["layout"]["power"]
    if "log_limit" not in arrays:
        return None if facts["counted"] else float(y[y > 0].min() / 2)
    shares = np.exp((arrays["log_limit"] + np.log((y**power).sum(axis=1))) / power)
    return (
        None if facts["counted"] and np.allclose(shares, 0.5 / arrays["totals"], atol=0) else float(shares[0])
    )


def _from_2(facts: Facts, arrays: Arrays) -> Facts:
    """Labels that looked like numbers were read as numbers, and dates by their day."""
    recipe, layout, context = facts["recipe"], facts["layout"], facts["context"]
    reading = {"recipe": recipe, "decimal": recipe.get("decimal"), "delimiter": recipe.get("delimiter")}
    for block in (layout["response"], *layout["predictors"]):
        block |= {"shape": block.get("shape"), "were_numbers": True, "family": None}
    if context is not None:
        context["factors"] = [factor | {"were_numbers": True} for factor in context["factors"]]
        context["covariates"] = [covariate | {"clock": None} for covariate in context["covariates"]]
    needs_limit = (
        facts.get("bayes", {}).get("family") == "dirichlet" and "tuning_detection_limit" not in arrays
    )
    if needs_limit and (limit := _detection_limit(facts, arrays)) is not None:
        arrays["tuning_detection_limit"] = np.array(limit)
    return facts | {"reading": reading}


_STEPS = {1: _from_1, 2: _from_2}
FORMAT = len(_STEPS) + 1


def migrate(stored_format: int, facts: Facts, arrays: Arrays) -> Facts:
    """The facts in the present format. What that keeps as arrays is added to ``arrays``."""
    for step in range(stored_format, FORMAT):
        facts = _STEPS[step](facts, arrays)
    return facts
