"""A point estimate or a posterior as plain facts and arrays, and back. Every key is spelled out."""

from typing import TYPE_CHECKING

import numpy as np

from bayescoda.core.notes import Note
from bayescoda.mean.limits import Limits
from bayescoda.point.constraints import Constraints
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.yields.mean import Yields
from bayescoda.storage.records import (
    Arrays,
    Facts,
    design_from,
    design_record,
    notes_facts,
    notes_from,
    present,
)

if TYPE_CHECKING:
    from bayescoda.model.prior.hyperparameters import Hyperparameters
    from bayescoda.posterior.record import Posterior

_TUNING = "tuning_"  # the prefix of the likelihood's constants, whose own names follow it


def point_record(estimate: PointEstimate) -> tuple[Facts, Arrays]:
    """Return a point estimate with its data."""
    facts, arrays = design_record(estimate.design)
    facts["method"] = estimate.method
    facts["loss"] = estimate.loss
    facts["versions"] = estimate.versions
    facts["converged"] = bool(estimate.converged)
    arrays["transition"] = estimate.transition
    arrays |= present({"free": estimate.constraints.free, "row_sums": estimate.constraints.totals})
    if estimate.yields is not None:
        facts["yields_estimated"] = estimate.yields.estimated
        arrays["log_yields"] = estimate.yields.logs
    return facts, arrays


def point_from(facts: Facts, arrays: Arrays) -> PointEstimate:
    """Rebuild the estimate that ``point_record`` described."""
    design = design_from(facts, arrays)
    constraints = Constraints(
        free=arrays["free"], block_of_row=design.layout.block_of_row, totals=arrays.get("row_sums")
    )
    yields = None
    if "log_yields" in arrays:
        yields = Yields(logs=arrays["log_yields"], estimated=facts["yields_estimated"])
    return PointEstimate(
        design=design,
        constraints=constraints,
        transition=arrays["transition"],
        method=facts["method"],
        loss=facts["loss"],
        converged=facts["converged"],
        yields=yields,
        saved_versions=facts["versions"],
    )


def _priors_record(given: "Hyperparameters") -> tuple[Facts, Arrays]:
    """Return the numbers of the priors."""
    evidence = given.evidence
    facts = {
        "concentration": [given.concentration.median, given.concentration.log_sd],
        "precision": [given.precision.median, given.precision.log_sd],
        "sigma": [given.sigma.median, given.sigma.log_sd],
        "correlation": float(given.correlation),
        "mixture": np.asarray(given.mixture).tolist(),
        "yields": given.limits.yields,
        "tilts": [[name, *each] for name, by_kind in given.limits.tilts.items() for each in by_kind.items()],
        "earlier_rows": None if evidence is None else evidence.n_rows,
    }
    if evidence is None:
        return facts, {}
    return facts, {
        "evidence_centre": evidence.centre,
        "evidence_slope": evidence.slope,
        "evidence_curvature": evidence.curvature,
    }


def _priors_from(facts: Facts, arrays: Arrays) -> "Hyperparameters":
    """Rebuild the numbers that ``_priors_record`` described."""
    from bayescoda.model.prior.evidence import Evidence
    from bayescoda.model.prior.hyperparameters import Hyperparameters, LogNormal

    def log_normal(name: str) -> LogNormal:
        median, log_sd = facts[name]
        return LogNormal(median=median, log_sd=log_sd)

    tilts: dict[str, dict[str, float]] = {}
    for name, kind, limit in facts["tilts"]:
        tilts.setdefault(name, {})[kind] = limit
    evidence = None
    if facts["earlier_rows"] is not None:
        evidence = Evidence(
            centre=arrays["evidence_centre"],
            slope=arrays["evidence_slope"],
            curvature=arrays["evidence_curvature"],
            n_rows=facts["earlier_rows"],
        )
    return Hyperparameters(
        concentration=log_normal("concentration"),
        precision=log_normal("precision"),
        sigma=log_normal("sigma"),
        correlation=facts["correlation"],
        mixture=np.array(facts["mixture"]),
        limits=Limits(facts["yields"], tilts),
        evidence=evidence,
    )


def posterior_record(posterior: "Posterior") -> tuple[Facts, Arrays]:
    """Return all of a posterior but its draws, which go in ArviZ's own groups."""
    facts, arrays = point_record(posterior.point)
    problem = posterior.problem
    run = posterior.run
    diagnostics = posterior.diagnostics
    facts["bayes"] = {
        "family": problem.family,
        "settings": {
            "sampler": run.settings.sampler,
            "draws": run.settings.draws,
            "tune": run.settings.tune,
            "chains": run.settings.chains,
            "target_accept": run.settings.target_accept,
            "random_seed": run.settings.random_seed,
            "thin": run.settings.thin,
        },
        "extra_dims": run.extra_dims,
        "versions": run.versions,
        "changed": run.changed,
        "route": run.remark,
        "learned": problem.learned,
        "choice": problem.choice,
        "only_yields_vary": problem.only_yields_vary,
        "held": problem.held,
        "yield_gain": problem.yield_gain,
        "diagnostics": {
            "ok": diagnostics.ok,
            "max_rhat": diagnostics.max_rhat,
            "min_ess": diagnostics.min_ess,
            "divergences": diagnostics.divergences,
            "messages": notes_facts(diagnostics.messages),
            "predictive_pvalues": dict(diagnostics.predictive_pvalues),
            "checked": diagnostics.checked,
        },
        "convergence": {
            variable: {
                "ess_bulk": measures["ess_bulk"].tolist(),
                "ess_tail": measures["ess_tail"].tolist(),
                "r_hat": measures["r_hat"].tolist(),
            }
            for variable, measures in posterior.convergence.items()
        },
    }
    facts["bayes"]["priors"], of_priors = _priors_record(problem.hyperparameters)
    arrays |= of_priors
    arrays["prior"] = problem.prior
    arrays |= {_TUNING + name: values for name, values in problem.tuning.items()}
    return facts, arrays


def posterior_from(facts: Facts, arrays: Arrays, draws: Arrays, statistics: Arrays) -> "Posterior":
    """Rebuild the posterior that ``posterior_record`` described, given its draws and sampler statistics."""
    from bayescoda.inference.diagnostics import Diagnostics
    from bayescoda.inference.nuts import Run, Settings
    from bayescoda.model.problem import Problem
    from bayescoda.posterior.record import Posterior

    bayes = facts["bayes"]
    tuning = {key.removeprefix(_TUNING): values for key, values in arrays.items() if key.startswith(_TUNING)}
    problem = Problem(
        reference=point_from(facts, arrays),
        family=bayes["family"],
        prior=arrays["prior"],
        learned=bayes["learned"],
        tuning=tuning,
        choice=None if bayes["choice"] is None else Note("likelihood", bayes["choice"]),
        only_yields_vary=bayes.get("only_yields_vary", False),
        held=tuple(bayes.get("held", ())),
        yield_gain=bayes.get("yield_gain"),
        hyperparameters=_priors_from(bayes["priors"], arrays),
    )
    saved = bayes["settings"]
    settings = Settings(
        sampler=saved["sampler"],
        draws=saved["draws"],
        tune=saved["tune"],
        chains=saved["chains"],
        target_accept=saved["target_accept"],
        random_seed=saved["random_seed"],
        thin=saved["thin"],
    )
    run = Run(
        posterior=draws,
        statistics=statistics,
        settings=settings,
        extra_dims={name: tuple(dims) for name, dims in bayes["extra_dims"].items()},
        versions=bayes["versions"],
        changed=bayes["changed"],
        remark=bayes["route"],
    )
    convergence = {
        variable: {
            "ess_bulk": np.array(measures["ess_bulk"]),
            "ess_tail": np.array(measures["ess_tail"]),
            "r_hat": np.array(measures["r_hat"]),
        }
        for variable, measures in bayes["convergence"].items()
    }
    saved = bayes["diagnostics"]
    diagnostics = Diagnostics(
        ok=saved["ok"],
        max_rhat=saved["max_rhat"],
        min_ess=saved["min_ess"],
        divergences=saved["divergences"],
        messages=notes_from(saved["messages"]),
        predictive_pvalues=saved["predictive_pvalues"],
        checked=tuple(saved["checked"]),
    )
    return Posterior.of(problem, run, convergence, diagnostics)
