"""Whether to trust a run of the sampler, in numbers and in words."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bayescoda.core.errors import count_of
from bayescoda.core.notes import Note
from bayescoda.core.printing import Printed
from bayescoda.inference.convergence import convergence as measures_of
from bayescoda.inference.nuts import Run, smaller_steps
from bayescoda.simplex.arrays import Array

# The limits that Vehtari and others (2021) advise.
MAX_RHAT = 1.01
MIN_ESS = 400
# For each statistic of the predictive check, so that the four flag at most 8% of well-specified fits.
MISFIT_LEVEL = 0.02
_OFTEN = 0.1  # the share of paths at the depth limit from which a failed run mentions them

Convergence = dict[str, dict[str, Array]]  # parameter, then measure, then a value for each of its entries


@dataclass(frozen=True)
class Diagnostics(Printed):
    """Whether to trust a fit.

    Attributes
    ----------
    ok : bool
        The sampler converged: R-hat at most 1.01, bulk and tail ESS at least 400, no divergences.
    max_rhat, min_ess : float
        The worst over all parameters; the ESS is the lesser of bulk and tail.
    divergences : int
    messages : tuple of str
        Each problem found, with a remedy.
    predictive_pvalues : mapping
        The posterior predictive check's p-values. Empty if the rows were not kept.
    checked : tuple of str
        The names of the checks that ran besides that of convergence, such as ``"influence"``.
    misfit : bool
        One of those p-values, of the likelihood's check or of the mean's, is under 0.02.
    """

    ok: bool
    max_rhat: float
    min_ess: float
    divergences: int
    messages: tuple[Note, ...] = ()
    predictive_pvalues: Mapping[str, float] = field(default_factory=dict)
    checked: tuple[str, ...] = ()

    @property
    def misfit(self) -> bool:
        return any(pvalue < MISFIT_LEVEL for pvalue in self.predictive_pvalues.values())

    @property
    def headline(self) -> str:
        """The verdict on convergence, in one line."""
        return (
            f"{'Converged' if self.ok else 'Not converged'}: largest R-hat {self.max_rhat:.3f}, "
            f"smallest ESS {self.min_ess:,.0f}, {count_of(self.divergences, 'divergence')}."
        )

    def __str__(self) -> str:
        return "\n".join([self.headline, *self.messages])


def measure(run: Run, free: Array) -> Convergence:
    """Return the ESS and R-hat of every parameter's entries, flat, with NaN for those that are constant.

    ``free`` marks the cells of B that are not impossible.
    """
    found: Convergence = {}
    for name, values in run.posterior.items():
        flat = values.reshape(*values.shape[:2], -1).astype(float, copy=False)
        worst_rhat = np.inf if len(flat) > 1 else np.nan
        if name == "B":
            varies = (free & (free.sum(axis=1, keepdims=True) > 1)).ravel()
        else:
            varies = np.ptp(flat, axis=(0, 1)) > 0
        found[name] = {key: np.full(len(varies), np.nan) for key in ("ess_bulk", "ess_tail", "r_hat")}
        if varies.any():
            for key, measured in measures_of(flat[..., varies]).items():
                # A chain that never moved has no R-hat, which must not pass for a good one.
                worst = worst_rhat if key == "r_hat" else 0.0
                found[name][key][varies] = np.nan_to_num(measured, nan=worst, posinf=np.inf)
    return found


def judge(run: Run, convergence: Convergence) -> Diagnostics:
    """Return the verdict on a run, with a note and a remedy for each way in which it falls short."""

    def every(*keys: str) -> Array:
        return np.concatenate([measures[key] for measures in convergence.values() for key in keys])

    rhat = float(np.fmax.reduce(every("r_hat")))
    ess = float(np.fmin.reduce(every("ess_bulk", "ess_tail")))
    divergences = int(run.statistics["diverging"].sum())
    settings = run.settings
    more = f"draws={4 * settings.draws * settings.thin}"
    faults = []
    if settings.chains == 1:
        faults.append("One chain cannot show that the sampler converged. Use chains=4.")
    elif not rhat <= MAX_RHAT:
        faults.append(
            f"The chains disagree (R-hat is {rhat:.3f}, and should be at most {MAX_RHAT}), so the estimates "
            f"are not reliable. Run longer ({more}, tune={2 * settings.tune}), or pool rare parts."
        )
    if not ess >= MIN_ESS:
        faults.append(
            f"The draws are worth only {ess:.0f} independent ones, and {MIN_ESS} are needed for stable "
            f"intervals. Run longer ({more})."
        )
    if divergences:
        target_accept = smaller_steps(settings, 4).target_accept
        faults.append(
            f"The sampler had {count_of(divergences, 'divergence')}, so it may have missed part of the "
            f"posterior. Take smaller steps (target_accept={target_accept:.4g}), or use a prior of 1 or more."
        )
    if faults and run.statistics["reached_max_treedepth"].mean() > _OFTEN:
        faults.append(
            "The sampler often hit its limit on path length, a sign of nearly collinear predictor parts "
            "or of very little noise. Pooling such parts helps."
        )
    messages = tuple(Note("not_converged", fault) for fault in faults)
    return Diagnostics(not faults, rhat, ess, divergences, messages)
