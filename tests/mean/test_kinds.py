"""Every kind of mean, against the model's formula in a plain loop over draws and rows."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from bayescoda.data.context import Cases, Context, Covariate, Factor, Variables
from bayescoda.data.layout import Block, Layout
from bayescoda.mean import Linear, Mean, Varying, VaryingWithYields, WithYields, base, choose_mean
from bayescoda.mean.varying import HELD
from tests.helpers import seeds

DRAWS = 4
GROUPS = ["g1", "new", "g0", "g2", "other", "new"]
CONTEXT = Context((Factor("group", ("g0", "g1", "g2")),), (Covariate("z", 0.0, 1.0, -3.0, 3.0),))
KINDS = {
    "linear": (Linear, None, "equal"),
    "linear with known yields": (Linear, None, "known"),
    "with yields": (WithYields, None, "estimated"),
    "varying": (Varying, CONTEXT, "equal"),
    "varying with known yields": (Varying, CONTEXT, "known"),
    "varying with yields": (VaryingWithYields, CONTEXT, "estimated"),
}
every_kind = pytest.mark.parametrize("kind", KINDS)
few = settings(max_examples=10)


@dataclass
class Example:
    mean: Mean
    draws: dict[str, np.ndarray]
    cases: Cases
    a: np.ndarray  # (draws, predictors)

    @property
    def transitions(self):
        return self.draws["B"] * self.a[:, self.mean.layout.block_of_row, None]


def example(kind, seed, partial=False):
    """One or two predictors of random sizes, prior draws, and rows of which some are in unseen groups."""
    rng = np.random.default_rng(seed)
    _, context, yields = KINDS[kind]
    sizes = rng.integers(2, 5, rng.integers(1, 3))
    predictors = tuple(Block(f"p{m}", tuple("dcba"[:size])) for m, size in enumerate(sizes))
    layout = Layout(Block("y", tuple("wvut"[: rng.integers(2, 5)])), predictors)
    logs = None if yields == "equal" else rng.normal(size=sizes.sum())
    mean = choose_mean(layout, context, log_yields=logs, estimates_yields=yields == "estimated")
    x = np.hstack([rng.dirichlet(np.ones(size), len(GROUPS)) for size in sizes])
    index = pd.RangeIndex(len(x))
    variables = Variables(pd.DataFrame({"group": GROUPS}), pd.DataFrame({"z": rng.normal(size=len(x))}))
    cases = Cases(x, index) if context is None else context.place(x, index, variables)
    if partial:  # each row keeps one part at least
        always = np.eye(layout.shape[1], dtype=bool)[rng.integers(layout.shape[1], size=len(x))]
        offered, measured = always | (rng.random((2, *always.shape)) < 0.6)
        cases = replace(cases, offered=offered, measured=measured)
    b = rng.dirichlet(np.ones(layout.shape[1]), (DRAWS, layout.shape[0]))
    draws = {"B": b, **mean.draw_prior(rng, DRAWS)}
    return Example(mean, draws, cases, rng.dirichlet(np.ones(len(sizes)), DRAWS))


def by_formula(made, draws, d, i):
    """Row i's B, yields, shares and mean in draw d."""
    cases = made.cases

    def factor(name):
        if name not in draws:
            return 1.0
        return np.exp(cases.z[i, 0] * draws[name][d, 0] + draws[name][d, cases.terms[i, 0]])

    b = draws["B"][d] * factor("tilt")
    if cases.offered is not None:
        b = b * cases.offered[i]
    b = b / b.sum(axis=1, keepdims=True)
    yields = np.ones(len(b))
    if "yields" in draws:
        yields = draws["yields"][d] * factor("yield_tilt")
    elif made.mean.known_log_yields is not None:
        yields = np.exp(made.mean.known_log_yields)
    shares = cases.x[i] * yields
    mean = 0
    for m, weight in enumerate(made.a[d]):
        own = made.mean.layout.block_of_row == m
        shares[own] /= shares[own].sum()
        mean += weight * shares[own] @ b[own]
    if cases.measured is not None:
        mean = mean * cases.measured[i] / mean[cases.measured[i]].sum()
    return b, yields, shares, mean


@every_kind
@few
@given(seeds, st.booleans())
def test_each_answer_is_that_of_a_loop(kind, seed, partial):
    made = example(kind, seed, partial)
    mean = made.mean
    cases = made.cases
    draws = mean.with_unseen(made.draws, cases, seed)
    looped = [[by_formula(made, draws, d, i) for i in range(len(GROUPS))] for d in range(DRAWS)]
    b, yields, shares, means = (np.array([[row[k] for row in draw] for draw in looped]) for k in range(4))
    weights = made.a[:, None, mean.layout.block_of_row, None]
    for ours, expected in [
        (mean.of_rows(made.transitions, draws, cases), means),
        (mean.own_b(draws["B"], draws, cases), b),
        (mean.own_transitions(made.transitions, draws, cases), weights * b),
        (np.exp(mean.own_log_yields(draws, cases)), yields),
        (mean.own_shares(cases.x, draws, cases), shares),
    ]:
        assert_allclose(np.broadcast_to(ours, expected.shape), expected, rtol=1e-9)
    at = mean.parameters_at(draws, cases.take([1]))
    assert_allclose(at.pop("B"), b[:, 1], rtol=1e-9)
    if mean.estimates_yields:
        assert_allclose(at.pop("yields"), yields[:, 1], rtol=1e-9)
    assert not at


@every_kind
@few
@given(seeds)
def test_a_row_has_the_same_mean_in_any_company(kind, seed):
    made = example(kind, seed)
    mean = made.mean
    whole, some = (
        mean.of_rows(made.transitions, mean.with_unseen(made.draws, cases, seed), cases)
        for cases in (made.cases, mean.take(made.cases, slice(3, None)))
    )
    assert_allclose(some, whole[:, 3:], rtol=1e-9)


@every_kind
def test_each_draw_may_have_its_own_x_and_chunks_of_draws_change_nothing(kind, monkeypatch):
    made = example(kind, 0)
    mean = made.mean
    draws = mean.with_unseen(made.draws, made.cases, 0)
    paths = np.array([np.roll(made.cases.x, d, axis=0) for d in range(DRAWS)])
    one_by_one = [
        mean.of_rows(made.transitions, draws, mean.moved(made.cases, x))[d] for d, x in enumerate(paths)
    ]
    monkeypatch.setattr(base, "_CHUNK_VALUES", 1)
    assert_allclose(mean.of_rows(made.transitions, draws, mean.moved(made.cases, paths)), one_by_one)


def test_a_part_with_nothing_on_offer_gives_nothing_and_the_rest_is_closed():
    mean = Linear(Layout(Block("y", tuple("uvw")), (Block("x", tuple("ab")),)))
    b = np.array([[1, 0, 0], [0.2, 0.2, 0.6]])
    offered = np.array([[False, True, True]] * 2)
    cases = Cases(np.array([[0.5, 0.5], [1, 0]]), pd.RangeIndex(2), offered=offered)
    assert_allclose(mean.of_rows(b, {}, cases), [[0, 0.25, 0.75], [0, 0, 0]])


@every_kind
def test_a_kind_is_what_it_says(kind):
    made = example(kind, 1)
    mean = made.mean
    expected, context, yields = KINDS[kind]
    assert type(mean) is expected
    assert mean.varies == (context is not None)
    assert mean.has_yields == (yields != "equal") == (mean.common_log_yields(made.draws) is not None)
    assert mean.is_linear_in(made.cases) == (not mean.dims) == (not mean.scale_limits.size)
    sizes = dict(zip(["x_part", "y_part"], mean.layout.shape, strict=True))
    sizes |= {dim: len(labels) for dim, labels in mean.coords.items()}
    shapes = {name: values.shape for name, values in made.draws.items() if name != "B"}
    assert shapes == {name: (DRAWS, *map(sizes.get, dims)) for name, dims in mean.dims.items()}


@pytest.mark.parametrize("kind", ["varying", "varying with yields"])
def test_a_held_source_has_no_effects_and_the_others_keep_theirs(kind):
    free = example(kind, 2).mean
    held = replace(free, held=(1,))
    assert_array_equal(held.source_limits[0], free.source_limits[0])
    draws = held.draw_prior(np.random.default_rng(0), 200)
    assert np.abs(draws["tilt"][:, 1:]).max() < 20 * HELD < draws["tilt"][:, 0].std()
    assert "same B in all rows" in replace(free, held=(0, 1)).description
