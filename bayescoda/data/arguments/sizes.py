"""Reading ``sampled_x``: which predictors are samples, and the size of each row's."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescoda.core.aliases import Missing
from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.names import find
from bayescoda.core.notes import Note
from bayescoda.data.arguments.sides import Side
from bayescoda.data.arguments.values import Role, Roster
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.wholes import all_whole, are_percentages, are_shares

if TYPE_CHECKING:
    from bayescoda.data.screening.screen import Screen

_SIZES = Role("sampled_x", one_for_all=True, numbered_by_position=True)
_GIVE_SIZES = "Give the samples' sizes: a number, a column's name, or a value for each row (--sample-sizes)."


def _plain(spec: object) -> object:
    return bool(spec) if isinstance(spec, np.bool_) else spec


def by_predictor(sampled_x: object, names: Sequence[str], defaults: Sequence[object]) -> list[object]:
    """Return the argument for each predictor, or its default where none is given. False means exact."""
    if sampled_x is None:
        return list(defaults)
    if not isinstance(sampled_x, Mapping):
        return [_plain(sampled_x)] * len(names)
    given = {find(name, names, "sampled_x", "predictor"): spec for name, spec in sampled_x.items()}
    return [default if given.get(m) is None else _plain(given[m]) for m, default in enumerate(defaults)]


def for_new_rows(sampled_x: object, fitted: Sequence[object] | None, names: Sequence[str]) -> list[object]:
    """Return the argument for each predictor of new rows. By default it is what the fit kept of its own."""
    fitted = [False] * len(names) if fitted is None else fitted
    specs = by_predictor(sampled_x, names, fitted)
    if any(spec is None for spec in specs):
        raise InputError(
            f"sampled_x: the fitted x was a sample, so say whether this one is. {_GIVE_SIZES} For a true "
            "composition, use sampled_x=False (--no-sampled-x)."
        )
    for name, spec, in_fit in zip(names, specs, fitted, strict=True):
        if spec is not False and in_fit is False:
            raise InputError(
                f"sampled_x: the fit took {quote(name)} as exact, so it knows nothing of how a sample of it "
                "errs. Leave it out, or fit with sampled_x."
            )
    return specs


def to_keep(spec: object) -> bool | float | str | None:
    """Return what a fit keeps of one predictor's argument for new rows. Values for each row are not kept."""
    if isinstance(spec, bool | str):
        return spec
    return float(spec) if isinstance(spec, Real) else None


def _own_counts(side: Side, sums: Array, screen: "Screen", is_new: bool) -> Array:
    """Return the sums of a predictor that is said to hold counts, and refuse one that does not."""
    exact = " For a true composition, use sampled_x=False (--no-sampled-x)." if is_new else ""
    if not all_whole(side.values):
        raise InputError(f"sampled_x: {side.role} holds shares, not a sample's counts. {_GIVE_SIZES}{exact}")
    if is_new and sums.max() == 1:
        raise InputError(
            f"sampled_x: each row of {side.role} adds up to 1, so it holds shares or samples of one. For "
            f"samples of one, use sampled_x=1 (--sample-sizes 1).{exact}"
        )
    if np.ptp(sums) > 0 and len(sums) > len(side.parts) and are_percentages(sums, len(side.parts)):
        text = f"sampled_x: {side.role} may be whole percentages, but was read as counts. {_GIVE_SIZES}"
        screen.log.notes[f"counts of {side.role}"] = Note("shares_or_counts", text)
    return sums


def note_other_totals(specs: Sequence[object], screen: "Screen") -> None:
    """Note new rows that took the fit's one size for all, but hold counts that add up to another."""
    for spec, side, sums in zip(specs, screen.sides, screen.totals, strict=True):
        if not isinstance(spec, float) or (sums == spec).all() or not all_whole(side.values):
            continue
        if not are_shares(sums, len(side.parts)):
            screen.log.notes[f"counts of {side.role}"] = Note(
                "shares_or_counts",
                f"sampled_x: each row of {side.role} was taken as a sample of {spec:g}, as in the fit, but "
                "its counts add up to another size. To go by them, use sampled_x=True (--sampled-x).",
            )


def read_sizes(
    specs: Sequence[object], screen: "Screen", roster: Roster, missing: Missing, is_new: bool = False
) -> Array:
    """Return the samples' sizes, (kept rows, predictors). That of an exact predictor is infinite.

    The predictors are the screen's last sides. Rows without a size are refused or dropped, by ``missing``.
    """
    first = len(screen.sides) - len(specs)
    given = {}
    for m, (spec, side) in enumerate(zip(specs, screen.sides[first:], strict=True)):
        if spec is not False and side.category is not None:
            raise InputError(
                f"sampled_x: {side.role} holds labels, which are no sample from a composition. Leave it out "
                "or, with several predictors, name those that are samples in a mapping."
            )
        if isinstance(spec, str) and spec in side.parts:
            raise InputError(f"Column {quote(spec)} is chosen for both {side.role} and sampled_x.")
        if not isinstance(spec, bool):
            given[m] = roster.column(spec, _SIZES).numbers(_SIZES.name)
            screen.drop_incomplete(_SIZES.name, pd.DataFrame({"sizes": given[m]}), missing)
    sizes = np.full((len(screen.kept), len(specs)), np.inf)
    for m, spec in enumerate(specs):
        if spec is True and len(sizes):
            sizes[:, m] = _own_counts(screen.sides[first + m], screen.totals[first + m], screen, is_new)
        elif m in given:
            sizes[:, m] = given[m][screen.kept]
            if (wrong := ~np.isfinite(sizes[:, m]) | (sizes[:, m] < 1)).any():
                rows = listing(screen.index[wrong], 5)
                raise InputError(
                    f"sampled_x: a sample's size must be finite and at least 1, unlike in {rows}."
                )
    return sizes
