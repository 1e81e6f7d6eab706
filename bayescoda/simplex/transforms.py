"""The public transforms. Each takes a vector or a table, and keeps pandas labels."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from bayescoda.core.arguments import finite_number
from bayescoda.core.errors import InputError, listing, quote
from bayescoda.simplex.arrays import Array, helmert, raise_to
from bayescoda.simplex.labels import LikeInput, as_composition, as_numbers, like, part_names

Name = TypeVar("Name", bound=Hashable)


def _numbered(original: ArrayLike, result: Array, prefix: str) -> LikeInput:
    """Return ``result`` with the rows' labels of ``original``, and columns called z1, z2 and so on."""
    return like(original, result, [f"{prefix}{k + 1}" for k in range(result.shape[-1])])


def closure(values: ArrayLike) -> LikeInput:
    """Scale each row to sum to one.

    Examples
    --------
    >>> bc.closure([1, 1, 2]).tolist()
    [0.25, 0.25, 0.5]
    """
    return like(values, as_composition(values, "closure"))


def alr(values: ArrayLike) -> LikeInput:
    """Additive log-ratios: the logarithm of each later part over the first.

    Examples
    --------
    >>> bc.alr([1, 1, 2]).round(3).tolist()
    [0.0, 0.693]
    """
    logs = np.log(as_composition(values, "alr", zeros=False))
    return like(values, logs[..., 1:] - logs[..., :1], part_names(values)[1:])


def alr_inverse(values: ArrayLike) -> LikeInput:
    """The compositions that have these additive log-ratios.

    Examples
    --------
    >>> bc.alr_inverse(bc.alr([1, 1, 2])).round(3).tolist()
    [0.25, 0.25, 0.5]
    """
    logs = np.insert(as_numbers(values, "alr_inverse"), 0, 0.0, axis=-1)
    return _numbered(values, softmax(logs, axis=-1), "part")


def clr(values: ArrayLike) -> LikeInput:
    """Centred log-ratios: the logarithm of each part over the geometric mean.

    Examples
    --------
    >>> bc.clr([1, 4]).round(3).tolist()
    [-0.693, 0.693]
    """
    logs = np.log(as_composition(values, "clr", zeros=False))
    return like(values, logs - logs.mean(axis=-1, keepdims=True))


def clr_inverse(values: ArrayLike) -> LikeInput:
    """The compositions that have these centred log-ratios.

    Examples
    --------
    >>> bc.clr_inverse([0, 0]).tolist()
    [0.5, 0.5]
    """
    return like(values, softmax(as_numbers(values, "clr_inverse"), axis=-1))


def ilr(values: ArrayLike) -> LikeInput:
    """Isometric log-ratios, in the Helmert basis.

    Examples
    --------
    >>> bc.ilr([4, 1]).round(3).tolist()
    [0.98]
    """
    logs = np.log(as_composition(values, "ilr", zeros=False))
    return _numbered(values, logs @ helmert(logs.shape[-1]).T, "z")


def ilr_inverse(values: ArrayLike) -> LikeInput:
    """The compositions that have these isometric log-ratios.

    Examples
    --------
    >>> bc.ilr_inverse(bc.ilr([4, 1])).round(3).tolist()
    [0.8, 0.2]
    """
    array = as_numbers(values, "ilr_inverse")
    return _numbered(values, softmax(array @ helmert(array.shape[-1] + 1), axis=-1), "part")


def check_power(power: object) -> float:
    """Return the power of a transform as a float, if it is finite and not zero."""
    number = finite_number("power", power)
    if number == 0:
        raise InputError(
            "power: 0 sends every composition to the barycentre, and is undefined at zeros. "
            "Use a small positive power, or bc.baselines.log_ratio for the limiting model."
        )
    return number


def power_transform(values: ArrayLike, power: float) -> LikeInput:
    """Raise each part to ``power`` and close. Zeros need a positive power.

    Examples
    --------
    >>> bc.power_transform([1, 9], 0.5).round(3).tolist()
    [0.25, 0.75]
    """
    power = check_power(power)
    shares = as_composition(values, f"A power of {power:g}", zeros=power > 0)
    return like(values, raise_to(shares, power))


def power_inverse(values: ArrayLike, power: float) -> LikeInput:
    """Undo ``power_transform``.

    Examples
    --------
    >>> bc.power_inverse([0.25, 0.75], 0.5).round(3).tolist()
    [0.1, 0.9]
    """
    return power_transform(values, 1 / check_power(power))


def alpha_transform(values: ArrayLike, power: float) -> LikeInput:
    """The alpha-transformation H (D w - 1) / power of the powered parts w; ``ilr`` at a power of 0.

    Examples
    --------
    >>> bc.alpha_transform([9, 1], 0.5).round(3).tolist()
    [1.414]
    """
    if finite_number("power", power) == 0:
        return ilr(values)
    powered = np.asarray(power_transform(values, power))
    parts = powered.shape[-1]
    return _numbered(values, (parts * powered - 1) @ helmert(parts).T / power, "z")


def alpha_inverse(values: ArrayLike, power: float) -> LikeInput:
    """Undo ``alpha_transform``.

    Examples
    --------
    >>> bc.alpha_inverse(bc.alpha_transform([9, 1], 0.5), 0.5).round(3).tolist()
    [0.9, 0.1]
    """
    if finite_number("power", power) == 0:
        return ilr_inverse(values)
    array = as_numbers(values, "alpha_inverse")
    parts = array.shape[-1] + 1
    powered = (power * array @ helmert(parts) + 1) / parts
    if powered.min() < -1e-12:
        raise InputError(f"alpha_inverse: no composition has these coordinates at a power of {power:g}.")
    powered = np.where(powered < 1e-15, 0.0, powered)  # the inverse power would magnify rounding errors
    return _numbered(values, raise_to(powered, 1 / power), "part")


def amalgamate(values: ArrayLike, groups: Mapping[Name, Sequence[Hashable]]) -> LikeInput:
    """Add parts together. Each new part stands where its first member did, and counts stay counts.

    Parameters
    ----------
    values : array or DataFrame
    groups : mapping
        From a new part's name to its members: labels for a DataFrame, positions for an array.

    Examples
    --------
    >>> bc.amalgamate([1, 2, 3], {"small": [0, 1]}).tolist()
    [3.0, 3.0]
    """
    as_composition(values, "amalgamate")
    names = part_names(values)
    target: dict[Hashable, Hashable] = {}
    for new, members in groups.items():
        for member in members:
            if member not in names:
                raise InputError(f"groups: there is no part {quote(member)}. The parts are {listing(names)}.")
            if member in target:
                raise InputError(f"groups: part {quote(member)} is listed twice.")
            target[member] = new
    for new in groups:
        if new in names and new not in target:
            raise InputError(f"groups: {quote(new)} is already the name of another part.")
    renamed = [target.get(name, name) for name in names]
    merged = list(dict.fromkeys(renamed))
    membership = np.array([[name == new for new in merged] for name in renamed], dtype=float)
    return like(values, np.asarray(values, dtype=float) @ membership, merged)
