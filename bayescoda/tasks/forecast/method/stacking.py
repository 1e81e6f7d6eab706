"""Weighing the candidates so that their mixture would have erred least, at each horizon."""

from collections import defaultdict

import numpy as np
import quadprog

from bayescoda.simplex.arrays import Array, close

_MEMORY = 12  # in usual gaps
_SMALL_SHARE = 1e-4  # a part that is expected to be under this does not count for more
_RIDGE = 0.05  # the prior weights are worth this much of one tested time


def horizon_classes(leads: Array) -> Array:
    """1 to 5 stand alone, and longer leads share a class with those within about 40% of them."""
    leads = np.maximum(leads, 1)
    return np.rint(np.where(leads <= 5, leads, 5 + 2 * np.log2(leads / 5))).astype(int)


def mixed(weights: Array, forecasts: Array) -> Array:
    """``weights`` are (cases, candidates)."""
    return np.einsum("ck,kcd->cd", weights, forecasts)


class Stack:
    """The cross-products of the candidates' errors. An error counts only once its time has come."""

    def __init__(self, prior: Array, pace: float) -> None:
        self._prior = prior
        self._pace = pace
        self._now = -np.inf
        self._pending: dict[int, list[tuple[int, Array, float]]] = defaultdict(list)
        self._products: dict[int, Array] = {}
        self._evidence: dict[int, float] = {}

    def record(self, now: int, leads: Array, forecasts: Array, observed: Array) -> None:
        """Pearson's errors, which are least for the true mean. A case that errs far is weighed down."""
        errors = (forecasts - observed) / np.sqrt(np.tensordot(self._prior, forecasts, 1) + _SMALL_SHARE)
        sizes = self._prior @ (errors**2).sum(axis=-1)
        for lead in np.unique(leads):
            cases = leads == lead
            scales = (sizes[cases] + sizes[cases].mean() + 1e-14) ** -0.25
            flat = (errors[:, cases] * scales[:, None]).reshape(len(errors), -1)
            # Units share their shocks, and so do forecasts that overlap.
            evidence = np.sqrt(cases.sum() / max(lead / self._pace, 1))
            horizon = int(horizon_classes(lead / self._pace))
            self._pending[now + int(lead)].append((horizon, flat @ flat.T, evidence))

    def advance(self, now: int) -> None:
        for horizon in self._products:
            left = 0.5 ** min((now - self._now) / (_MEMORY * self._pace), 50)
            self._products[horizon] *= left
            self._evidence[horizon] *= left
        for time in [time for time in self._pending if time <= now]:
            left = 0.5 ** min((now - time) / (_MEMORY * self._pace), 50)
            for horizon, products, evidence in self._pending.pop(time):
                self._products[horizon] = self._products.get(horizon, 0) + left * products
                self._evidence[horizon] = self._evidence.get(horizon, 0) + left * evidence
        self._now = now

    def _scaled(self, horizon: int) -> Array:
        products = self._products[horizon]
        return products * self._evidence[horizon] / (self._prior @ products @ self._prior + 1e-20)

    def _loss(self, horizon: int) -> Array:
        """A horizon's own errors, and as much again from the shorter ones."""
        loss = np.zeros((len(self._prior),) * 2)
        if shorter := [self._scaled(each) for each in self._products if each < horizon]:
            loss += np.mean(shorter, axis=0)
        if horizon in self._products or (self._products and not shorter):
            loss += self._scaled(max(horizon, min(self._products)))
        return loss

    def weights(self, leads: Array) -> Array:
        """(cases, candidates)."""
        horizons, places = np.unique(horizon_classes(leads / self._pace), return_inverse=True)
        count = len(self._prior)
        found = []
        on_simplex = np.c_[np.ones(count), np.eye(count)], np.r_[1.0, np.zeros(count)], 1
        for horizon in horizons:
            loss = self._loss(horizon) + _RIDGE * np.diag(1 / self._prior)
            loss = loss / loss.max() + 1e-12 * np.eye(count)
            found.append(close(quadprog.solve_qp(loss, np.zeros(count), *on_simplex)[0].clip(0)))
        return np.array(found)[places]

    def errors_alone(self) -> Array:
        """Each candidate's, over all horizons, on a scale of their own."""
        return np.diag(self._loss(max(self._products, default=0)))
