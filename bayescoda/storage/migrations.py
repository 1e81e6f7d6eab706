"""Bringing the facts of an older format up to the present one."""

import math
import re
from collections.abc import Callable, Iterable

import numpy as np

from bayescoda.core.codes import Severity
from bayescoda.core.notes import Note
from bayescoda.storage.records import Arrays, Facts


def _from_1(facts: Facts, arrays: Arrays) -> Facts:
    """Format 1 had only frequency weights, one B for all rows, and a prior that was given."""
    added: Facts = {"weight_kind": None, "dependence": None, "context": None, "recipe": {}}
    if "weight" in facts:  # cross-products: only whether rows were weighted can be recovered
        added["weight_squares"] = facts["weight"] ** 2 / facts["n_rows"]
    if "bayes" in facts:
        added["bayes"] = facts["bayes"] | {"learned": False, "choice": None, "route": None}
        added["bayes"]["changed"] = bool(facts["bayes"]["extra_dims"])
        weighted = "weights" in arrays or facts.get("weight") != facts.get("n_rows")
        added["weight_kind"] = "frequency" if weighted else None
    return facts | added


def _detection_limit(facts: Facts, arrays: Arrays) -> float | None:
    """Return the share that each row's stored ``log_limit`` came from. None stands for half a count."""
    y = arrays["y"]
    power = facts["layout"]["power"]
    if "log_limit" not in arrays:
        return None if facts["counted"] else float(y[y > 0].min() / 2)
    shares = np.exp((arrays["log_limit"] + np.log((y**power).sum(axis=1))) / power)
    is_half_a_count = facts["counted"] and np.allclose(shares, 0.5 / arrays["totals"], atol=0)
    return None if is_half_a_count else float(shares[0])


def _from_2(facts: Facts, arrays: Arrays) -> Facts:
    """Format 2 read labels that looked like numbers as numbers, and dates by their day."""
    recipe = facts["recipe"]
    layout = facts["layout"]
    context = facts["context"]
    reading = {"recipe": recipe, "decimal": recipe.get("decimal"), "delimiter": recipe.get("delimiter")}
    for block in (layout["response"], *layout["predictors"]):
        block |= {"shape": block.get("shape"), "were_numbers": True, "family": None}
    if context is not None:
        context["factors"] = [factor | {"were_numbers": True} for factor in context["factors"]]
        context["covariates"] = [covariate | {"clock": None} for covariate in context["covariates"]]
    is_dirichlet = facts.get("bayes", {}).get("family") == "dirichlet"
    needs_limit = is_dirichlet and "tuning_detection_limit" not in arrays
    if needs_limit and (limit := _detection_limit(facts, arrays)) is not None:
        arrays["tuning_detection_limit"] = np.array(limit)
    return facts | {"reading": reading}


def _general(texts: Iterable[str], severity: Severity = "info") -> list[Facts]:
    """Return plain sentences as saved notes that have the code ``general``."""
    return [Note("general", text, severity).as_facts() for text in texts]


# Format 3 kept some facts only as sentences. Its files cannot change, so these are part of that format.
_DROPPED_IN_3 = re.compile(r"Dropped ([\d,]+) rows? (?:(where x\S* is all zero)|with missing values)")
_CAUTIONS_IN_3 = re.compile(  # its other notes on a table tell how that was read, and what was dropped
    r"The times are unevenly spaced"
    r"|\w+(\[.+\])?: (the rows look like shares of |the text |column .+ times the sum of the other columns)"
    r"|Rows .+ are labelled as totals, but do not add up other rows"
    r"|.+ appears more than once, with the same values",
    re.DOTALL,
)
_EQUAL_YIELDS_IN_3 = "The matrix was taken for a table of cases"
_MISFIT_LEVEL_IN_3 = 0.02  # under this p-value, the predictive check had a message
_PRIORS_IN_3 = {  # which could not be set
    "concentration": [math.exp(-1), 1.5],
    "precision": [100, 2],
    "sigma": [0.05, 1.5],
    "correlation": 2.0,
    "mixture": 1.0,
    "yields": 2.5,
    "tilts": [],
    "earlier_rows": None,
}


def _fit_from_3(facts: Facts, arrays: Arrays) -> Facts:
    """Format 3 had notes without codes, which alone tell the cautions and count the dropped rows."""
    dropped = {"missing": 0, "empty_x": 0}
    notes = []
    for text in facts["notes"]:
        notes += _general([text], "caution" if _CAUTIONS_IN_3.match(text) else "info")
        if found := _DROPPED_IN_3.match(text):
            dropped["empty_x" if found[2] else "missing"] += int(found[1].replace(",", ""))
    if "bayes" in facts:
        _code_diagnostics(facts["bayes"])
        facts["bayes"]["priors"] = _PRIORS_IN_3
    if (context := facts["context"]) is not None:  # whose covariates were each a source of their own
        context |= {"compositions": [], "listed": [each["name"] for each in context["covariates"]]}
    return facts | {"notes": notes, "dropped": dropped}


def _code_diagnostics(bayes: Facts) -> None:
    """Give codes to a posterior's messages. Those on convergence came first, and any on misfit last."""
    diagnostics = bayes["diagnostics"]
    codes = ["not_converged"] * len(diagnostics["messages"])
    if any(pvalue < _MISFIT_LEVEL_IN_3 for pvalue in diagnostics["predictive_pvalues"].values()):
        codes[-1:] = ["mean_misfit" if bayes["family"] == "robust" else "likelihood_misfit"]
    pairs = zip(codes, diagnostics["messages"], strict=False)
    diagnostics["messages"] = [Note(code, text).as_facts() for code, text in pairs]
    its_one_check = "mean" if bayes["family"] == "robust" else "likelihood"
    diagnostics["checked"] = [its_one_check] if diagnostics["predictive_pvalues"] else []


def _job_from_3(facts: Facts, arrays: Arrays) -> Facts:
    """Format 3 kept the notes that had been warnings apart, under the key ``doubts``."""
    return facts | {"notes": _general(facts["notes"]) + _general(facts.pop("doubts", ()), "caution")}


def _projection_from_3(facts: Facts, arrays: Arrays) -> Facts:
    facts = _job_from_3(facts, arrays)
    some_are_open = arrays["progress"][:, 1:].any()
    if some_are_open and not facts["converged"]:
        facts["notes"].append(Note("not_converged", "The sampler did not converge.").as_facts())
    return facts


def _matrix_from_3(facts: Facts, arrays: Arrays) -> Facts:
    may_be_amounts = any(text.startswith(_EQUAL_YIELDS_IN_3) for text in facts["notes"])
    return _job_from_3(facts, arrays) | {"may_be_amounts": may_be_amounts}


# For each format, the step to the next one for each group of the file that changed.
_STEPS: dict[int, dict[str, Callable[[Facts, Arrays], Facts]]] = {
    1: {"bayescoda": _from_1},
    2: {"bayescoda": _from_2},
    3: {
        "bayescoda": _fit_from_3,
        "transfers": _job_from_3,
        "forecast": _job_from_3,
        "projection": _projection_from_3,
        "matrix": _matrix_from_3,
    },
}
FORMAT = len(_STEPS) + 1


def migrate(group: str, stored_format: int, facts: Facts, arrays: Arrays) -> Facts:
    """Return a group's facts in the present format. What that keeps as arrays is added to ``arrays``."""
    for number in range(stored_format, FORMAT):
        if step := _STEPS[number].get(group):
            facts = step(facts, arrays)
    return facts
