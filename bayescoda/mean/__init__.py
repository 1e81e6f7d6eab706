"""The mean of a row of y, in NumPy: one protocol, its kinds, and the one place where a kind is chosen.

    mu_i = sum over predictors m of a_m close(x_i^m * r_i^m) B_i^m

=====================  ======================  =========================
Kind                   B_i                     The yields r_i
=====================  ======================  =========================
``Linear``             one B                   equal or known
``WithYields``         one B                   estimated
``Varying``            tilted for each row     equal or known
``VaryingWithYields``  tilted for each row     estimated, and tilted too
=====================  ======================  =========================

Every kind closes the rows of B_i over the parts of y on offer, and then mu_i over those that were measured.

A new kind is a subclass of ``Mean`` and a line in ``choose_mean``. To be sampled, it also needs its twin
in ``model.graph``, which ``Mean.graph`` names.
"""

from bayescoda.data.context import Context
from bayescoda.data.layout import Layout
from bayescoda.mean.base import Draws, Linear, Mean
from bayescoda.mean.limits import DEFAULT_LIMITS, Limits
from bayescoda.mean.varying import Tilted, Varying
from bayescoda.mean.yields import VaryingWithYields, WithYields
from bayescoda.simplex.arrays import Array

__all__ = ["Draws", "Linear", "Mean", "Tilted", "Varying", "VaryingWithYields", "WithYields", "choose_mean"]


def choose_mean(
    layout: Layout,
    context: Context | None = None,
    *,
    log_yields: Array | None = None,
    estimates_yields: bool = False,
    held: tuple[int, ...] = (),
    only_yields_vary: bool = False,
    limits: Limits = DEFAULT_LIMITS,
) -> Mean:
    """Return the kind of mean that these options describe.

    Parameters
    ----------
    layout
        The labels of B.
    context
        What B varies with, if anything.
    log_yields
        The logarithms of known yields, one for each row of B. They are ignored if yields are estimated.
    estimates_yields
        Whether the yields are among the draws.
    held
        The sources of variation whose effects are held at zero.
    only_yields_vary
        Whether B stays the same in all rows while its estimated yields vary.
    limits
        The limits of the effects' scales that the prior sets.
    """
    if context is None and estimates_yields:
        return WithYields(layout, limits=limits)
    if context is None:
        return Linear(layout, known_log_yields=log_yields)
    if estimates_yields:
        return VaryingWithYields(
            layout, context=context, held=held, only_yields_vary=only_yields_vary, limits=limits
        )
    return Varying(layout, context=context, held=held, known_log_yields=log_yields, limits=limits)
