"""Checks of scalar arguments. Each takes the argument's name, for its error, and returns a plain value."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import TypeVar

import numpy as np

from bayescoda.core.errors import InputError, listing

Choice = TypeVar("Choice", bound=str)


def one_of(name: str, value: object, choices: Collection[Choice]) -> Choice:
    """Return the one of ``choices`` that the argument called ``name`` equals, or refuse it."""
    if isinstance(value, str):
        for choice in choices:
            if choice == value:
                return choice
    raise InputError(f"{name}: {value!r} is not known. Choose from {listing(choices, 20)}.")


def switch(name: str, value: object) -> bool:
    """Return the argument as a bool. Only Python's and NumPy's True and False will do."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def whole_number(name: str, value: object, least: int = 1) -> int:
    """Return the argument as an int, if it is an integer of ``least`` or more and not a bool."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def finite_number(name: str, value: object) -> float:
    """Return the argument as a float, if it is a finite number and not a bool."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number; got {value!r}.")
    return float(value)


def positive_number(name: str, value: object) -> float:
    """Return the argument as a float, if it is finite and over 0."""
    number = finite_number(name, value)
    if number <= 0:
        raise InputError(f"{name} must be over 0; got {value!r}.")
    return number


def probability(name: str, value: object) -> float:
    """Return the argument as a float, if it lies strictly between 0 and 1."""
    number = finite_number(name, value)
    if not 0 < number < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1; got {value!r}.")
    return number


def resolve_seed(random_seed: object) -> int:
    """Return an integer seed that can be recorded, from an integer, a NumPy generator or None."""
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**31))
    return whole_number("random_seed", random_seed, 0)
