"""Weighing the candidates so that their mixture would have erred least, at each horizon."""

from collections import defaultdict

import numpy as np
import quadprog

from bayescoda.simplex.arrays import Array, close

MEMORY = 12  # the half-life of an error in the backtest, in usual gaps, so that recent ones count most
_MOST_HALVINGS = 50  # keeps the weight of a very old error above zero
_SMALL_SHARE = 1e-4  # added to the variance of Pearson's errors, so that a tiny part cannot dominate
_RIDGE = 0.05  # the prior weights count as this much of one tested time
_OWN_CLASSES = 5  # leads up to this each have a class of their own

# A loss to no change may be chance. It is believed after so many independent tests:
_FEWEST_TESTS = 8  # if it is clear,
_CLEAR_LOSS = 0.5  # by this many standard errors,
_MANY_TESTS = 24  # and whatever its size
_ROUNDING = 1e-14  # a smaller loss is none


def horizon_classes(leads: Array) -> Array:
    """Return a class for each lead. Long leads share one with those within about 40% of them."""
    leads = np.maximum(leads, 1)
    shared = _OWN_CLASSES + 2 * np.log2(leads / _OWN_CLASSES)
    return np.rint(np.where(leads <= _OWN_CLASSES, leads, shared)).astype(int)


class Stack:
    """The cross-products of the candidates' errors. An error counts only once its time has come."""

    def __init__(self, prior: Array, pace: float) -> None:
        self._prior = prior
        self._pace = pace
        self._now = -np.inf
        # By the time at which they become known: the horizon's class, the products, and their evidence.
        self._pending: dict[int, list[tuple[int, Array, float]]] = defaultdict(list)
        self._products: dict[int, Array] = {}  # for each class of horizons: (candidates, candidates)
        self._evidence: dict[int, float] = {}  # and about how many independent tests they hold

    def record(self, now: int, leads: Array, forecasts: Array, observed: Array, reliability: Array) -> None:
        """File the errors of one origin's ``forecasts``, (candidates, cases, parts), until their times come.

        They are Pearson's errors, which are least for the true mean. A case that errs far is weighed down,
        and so is one whose counts earn little ``reliability``.
        """
        errors = (forecasts - observed) / np.sqrt(np.tensordot(self._prior, forecasts, 1) + _SMALL_SHARE)
        errors *= reliability[:, None]
        sizes = self._prior @ (errors**2).sum(axis=-1)
        for lead in np.unique(leads):
            cases = leads == lead
            scales = (sizes[cases] + sizes[cases].mean() + 1e-14) ** -0.25
            flat = (errors[:, cases] * scales[:, None]).reshape(len(errors), -1)
            # Units share their shocks, and so do forecasts that overlap.
            evidence = np.sqrt(reliability[cases].sum() / max(lead / self._pace, 1))
            horizon = int(horizon_classes(lead / self._pace))
            self._pending[now + int(lead)].append((horizon, flat @ flat.T, evidence))

    def _left_after(self, steps: float) -> float:
        """Return what is left of an error's weight after so many steps."""
        return 0.5 ** min(steps / (MEMORY * self._pace), _MOST_HALVINGS)

    def advance(self, now: int) -> None:
        """Move on to the time ``now``: fade the known errors, and add those whose time has come."""
        for horizon in self._products:
            left = self._left_after(now - self._now)
            self._products[horizon] *= left
            self._evidence[horizon] *= left
        for time in [time for time in self._pending if time <= now]:
            left = self._left_after(now - time)
            for horizon, products, evidence in self._pending.pop(time):
                self._products[horizon] = self._products.get(horizon, 0) + left * products
                self._evidence[horizon] = self._evidence.get(horizon, 0) + left * evidence
        self._now = now

    def discount(self, factor: float) -> None:
        """Multiply the weight of every error that has been filed by ``factor``."""
        for horizon in self._products:
            self._products[horizon] *= factor
            self._evidence[horizon] *= factor
        for waiting in self._pending.values():
            waiting[:] = [
                (horizon, factor * products, factor * count) for horizon, products, count in waiting
            ]

    def _scaled(self, horizon: int) -> Array:
        """Return a horizon's products, scaled so that the prior mixture's loss equals their evidence."""
        products = self._products[horizon]
        return products * self._evidence[horizon] / (self._prior @ products @ self._prior + 1e-20)

    def _loss(self, horizon: int) -> Array:
        """Return the matrix of a mixture's loss: a horizon's own errors, and as much from shorter ones."""
        loss = np.zeros((len(self._prior),) * 2)
        if shorter := [self._scaled(each) for each in self._products if each < horizon]:
            loss += np.mean(shorter, axis=0)
        if horizon in self._products or (self._products and not shorter):
            loss += self._scaled(max(horizon, min(self._products)))
        return loss

    def weights(self, leads: Array) -> Array:
        """Return the weights on the simplex with the least loss at each lead: (leads, candidates)."""
        horizons, places = np.unique(horizon_classes(leads / self._pace), return_inverse=True)
        count = len(self._prior)
        found = []
        constraints = np.c_[np.ones(count), np.eye(count)]  # the first, that they add up to 1, is an equality
        bounds = np.r_[1.0, np.zeros(count)]
        for horizon in horizons:
            loss = self._loss(horizon) + _RIDGE * np.diag(1 / self._prior)
            loss = loss / loss.max() + 1e-12 * np.eye(count)
            best = quadprog.solve_qp(loss, np.zeros(count), constraints, bounds, 1)[0]
            found.append(close(best.clip(0)))
        return np.array(found)[places]

    def errors_alone(self) -> Array:
        """Return each candidate's own loss over all horizons. Only their ratios have a meaning."""
        return np.diag(self._loss(max(self._products, default=0)))


def has_lost(excess: Array, times: Array, overlap: float) -> bool:
    """Return whether the mixture has lost to no change at one horizon, in enough tests to be believed.

    ``excess`` is each forecast's error less that of no change, and ``times`` are those that they forecast.
    The forecasts of one time are one test, and so are ``overlap`` times in a row, which share their shocks.
    """
    tests = np.bincount(np.unique(times, return_inverse=True)[1], excess)
    independent = len(tests) / overlap
    if independent < _FEWEST_TESTS:
        return False
    tests = np.sort(tests)[1:-1]  # no one time may decide
    margin = 0 if independent >= _MANY_TESTS else _CLEAR_LOSS * tests.std() / np.sqrt(independent)
    return bool(tests.mean() > margin + _ROUNDING)
