"""Divergences and entropy, one value a row, in natural logarithms."""

from typing import Any

from scipy.special import entr, rel_entr

from bayescoda.core.errors import InputError
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.labels import as_composition, in_columns_of, is_labelled, like_rows


def _pair(observed: Any, predicted: Any) -> tuple[Array, Array]:
    if is_labelled(observed) and is_labelled(predicted) and observed.ndim == predicted.ndim:
        for axis, (ours, theirs) in enumerate(zip(observed.axes, predicted.axes, strict=True)):
            if not ours.equals(theirs):
                if set(ours) != set(theirs) or not (ours.is_unique and theirs.is_unique):
                    raise InputError("The two tables have different labels. Pass arrays to pair by position.")
                predicted = predicted.reindex(ours, axis=axis)
    predicted = in_columns_of(observed, predicted)
    first = as_composition(observed, "observed")
    second = as_composition(predicted, "predicted")
    if first.shape != second.shape and second.shape != first.shape[-1:]:
        raise InputError(f"observed has shape {first.shape}, but predicted has shape {second.shape}.")
    return first, second


def kld(observed: Any, predicted: Any) -> Any:
    """The Kullback-Leibler divergence, infinite where a zero is predicted for a positive share.

    Examples
    --------
    >>> round(bc.kld([1, 0], [0.5, 0.5]), 3)
    0.693
    """
    first, second = _pair(observed, predicted)
    return like_rows(observed, rel_entr(first, second).sum(axis=-1))


def jsd(observed: Any, predicted: Any) -> Any:
    """The Jensen-Shannon divergence: the mean KLD from the two to their midpoint, at most log 2.

    Examples
    --------
    >>> round(bc.jsd([1, 0], [0, 1]), 3)
    0.693
    """
    first, second = _pair(observed, predicted)
    both = first + second  # not halved, since half of the smallest double is zero
    return like_rows(observed, (rel_entr(2 * first, both) + rel_entr(2 * second, both)).sum(axis=-1) / 4)


def entropy(values: Any) -> Any:
    """Shannon entropy: 0 at a vertex, and log D at the barycentre.

    Examples
    --------
    >>> round(bc.entropy([1, 1]), 3)
    0.693
    """
    return like_rows(values, entr(as_composition(values, "entropy")).sum(axis=-1))
