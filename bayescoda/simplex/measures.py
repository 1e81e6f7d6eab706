"""Divergences and entropy, one value a row, in natural logarithms."""

from typing import Any

from numpy.typing import ArrayLike
from scipy.special import entr, rel_entr

from bayescoda.core.errors import InputError
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.labels import as_composition, in_columns_of, is_labelled, like_rows


def _pair(observed: ArrayLike, predicted: ArrayLike) -> tuple[Array, Array]:
    """Return both as closed arrays, with the predicted rows and parts in the order of the observed ones."""
    if is_labelled(observed) and is_labelled(predicted) and observed.ndim == predicted.ndim:
        aligned = predicted
        for axis, (ours, theirs) in enumerate(zip(observed.axes, predicted.axes, strict=True)):
            if ours.equals(theirs):
                continue
            if set(ours) != set(theirs) or not (ours.is_unique and theirs.is_unique):
                raise InputError("The two tables have different labels. Pass arrays to pair by position.")
            aligned = aligned.reindex(ours, axis=axis)
        predicted = aligned
    first = as_composition(observed, "observed")
    second = as_composition(in_columns_of(observed, predicted), "predicted")
    if first.shape != second.shape and second.shape != first.shape[-1:]:
        raise InputError(f"observed has shape {first.shape}, but predicted has shape {second.shape}.")
    return first, second


def kld(observed: ArrayLike, predicted: ArrayLike) -> Any:
    """The Kullback-Leibler divergence, infinite where a zero is predicted for a positive share.

    Examples
    --------
    >>> round(bc.kld([1, 0], [0.5, 0.5]), 3)
    0.693
    """
    first, second = _pair(observed, predicted)
    return like_rows(observed, rel_entr(first, second).sum(axis=-1))


def jsd(observed: ArrayLike, predicted: ArrayLike) -> Any:
    """The Jensen-Shannon divergence: the mean KLD from the two to their midpoint, at most log 2.

    Examples
    --------
    >>> round(bc.jsd([1, 0], [0, 1]), 3)
    0.693
    """
    first, second = _pair(observed, predicted)
    both = first + second  # not halved, since half of the smallest double is zero
    terms = rel_entr(2 * first, both) + rel_entr(2 * second, both)
    return like_rows(observed, terms.sum(axis=-1) / 4)


def entropy(values: ArrayLike) -> Any:
    """Shannon entropy: 0 at a vertex, and log D at the barycentre.

    Examples
    --------
    >>> round(bc.entropy([1, 1]), 3)
    0.693
    """
    return like_rows(values, entr(as_composition(values, "entropy")).sum(axis=-1))
