"""A Bayes factor: a number that knows how far it can be trusted."""

from typing import Literal, Self

import numpy as np

from bayescoda.answers.factors.integration import Integral
from bayescoda.core.notes import Note

Kind = Literal["estimate", "lower bound", "upper bound", "rough"]

_LARGEST_LOG = 700  # so that its exponential cannot overflow
_NEITHER = (
    "This Bayes factor is only a rough figure, because neither model's marginal likelihood could be "
    "estimated well. It may be too high or too low, even by orders of magnitude."
)

QUASI_LIKELIHOOD = Note(
    "likelihood",
    "The robust fit has no likelihood, so this Bayes factor is that of its quasi-likelihood: a guide to the "
    "evidence, but no ratio of the data's probabilities.",
)


class BayesFactor(float):
    """How much the data favour a departure from a null. It is a float with three more attributes.

    Attributes
    ----------
    kind : {"estimate", "lower bound", "upper bound", "rough"}
        What the number is. Any but the first comes with the warning ``approximate``.
    error : float
        The Monte Carlo standard error of an estimate's natural logarithm. It is NaN for the other kinds.
    notes : tuple of str
        What must be said with the number.
    """

    kind: Kind = "estimate"
    error: float = 0.0
    notes: tuple[Note, ...] = ()

    @classmethod
    def ratio(cls, of_fit: Integral, of_null: Integral) -> Self:
        """Return the ratio of two evidences. One that is not reliable is taken to be too low."""
        log = of_fit.log - of_null.log
        if not (of_fit.is_reliable or of_null.is_reliable):
            return cls._doubted(log, "rough", _NEITHER)
        if not of_fit.is_reliable:
            return cls._bound(log, "lower bound", "the fitted model's evidence could not be estimated well")
        if not of_null.is_reliable:
            return cls._bound(log, "upper bound", "the null's evidence could not be estimated well")
        if abs(log) > _LARGEST_LOG:
            size = f"a float cannot hold a number like 1e{log / np.log(10):.0f}"
            return cls._bound(log, "lower bound" if log > 0 else "upper bound", size)
        factor = cls(np.exp(log))
        factor.error = float(np.hypot(of_fit.error, of_null.error))
        return factor

    @classmethod
    def rough(cls, log: float, reason: str) -> Self:
        """Return the factor with this logarithm, from a normal approximation. ``reason`` says why."""
        text = (
            f"This Bayes factor is only a rough figure, from a normal approximation, because {reason}. It "
            "may be too high or too low by orders of magnitude, and may point the wrong way if the null or "
            "the fit has cells near zero."
        )
        return cls._doubted(log, "rough", text)

    def with_few_groups(self, count: float) -> Self:
        """Return this factor as a rough figure, since its loss was scaled by the scatter of so few groups."""
        text = (
            f"This Bayes factor is only a rough figure, because {count:.0f} groups measure their scatter "
            "poorly. It may overstate a departure by orders of magnitude, so prefer the resampling test."
        )
        return self._doubted(float(np.log(self)), "rough", text)

    @classmethod
    def _bound(cls, log: float, kind: Kind, reason: str) -> Self:
        is_lower = kind == "lower bound"
        if (-log if is_lower else log) > _LARGEST_LOG:  # a float would cut the bound off on its wrong side
            return cls._doubted(log, "rough", f"This Bayes factor is only a rough figure, because {reason}.")
        bound = "a lower bound" if is_lower else "an upper bound"
        text = (
            f"This Bayes factor is only {bound}, because {reason}. The true one may lie much further "
            f"towards {'a departure' if is_lower else 'the null'}."
        )
        return cls._doubted(log, kind, text)

    @classmethod
    def _doubted(cls, log: float, kind: Kind, text: str) -> Self:
        factor = cls(np.exp(np.clip(log, -_LARGEST_LOG, _LARGEST_LOG)))
        factor.kind = kind
        factor.error = np.nan
        factor.notes = (Note("approximate", text),)
        return factor
