"""What stands in for the log-likelihood of a robust fit, which has only a loss.

Its leave-one-out score is the extended quasi-likelihood of the left-out predictions. With d_i the KLD of row
i from its prediction by a fit without it, D the mean of those, and K the number of parts of y, a row scores

    -(K - 1) / 2 * (log D + d_i / D - 1).

The sum is -n (K - 1) / 2 * log D, so fits of the same rows rank as their mean left-out KLD does, whatever
dispersion each has estimated. Differences are roughly on the scale of an elpd's, but the score is no density.
"""

import numpy as np
from scipy.special import rel_entr

from bayescoda.data.design import Design
from bayescoda.model.likelihoods.base import TINY
from bayescoda.model.sandwich import is_categorical
from bayescoda.simplex.arrays import Array


def scores(design: Design, predicted: Array) -> Array:
    """Return the score of one observation of each row, given the shares predicted without it."""
    divergences = rel_entr(design.rows.y, predicted + TINY).sum(axis=1)
    if is_categorical(design):  # a label has no dispersion to estimate
        return -divergences * design.weight_of_one
    typical = design.mean(divergences)
    dimensions = design.layout.shape[1] - 1
    return -dimensions / 2 * (np.log(typical) + divergences / typical - 1) * design.weight_of_one
