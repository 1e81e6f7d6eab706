"""The model, in stock PyMC. This is its definition: ``graph`` builds a faster one, which tests hold equal.

For observation i, with x_i^m the composition of predictor m and y_i the response:

    B_j  ~ Dirichlet(prior)                        where part j of a predictor goes
    a    ~ Dirichlet(mixture)                      the weights of the predictors
    r    = the yields: 1, known, or estimated      how much of y one unit of part j gives
    B_i, r_i = B and r, tilted by the groups, covariates and smooth surface of i
               and each row of B_i closed over the parts of y on offer
    mu_i = sum_m a_m close(x_i^m * r_i^m) B_i^m    closed over the parts of y that were measured
    y_i  ~ a likelihood around mu_i, or none ("robust")

It takes plain arrays and writes its priors out, so that it shares nothing with the code that it checks.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable
from scipy.linalg import block_diag, helmert
from scipy.special import xlogy

from bayescoda.simplex.arrays import Array


@dataclass(frozen=True)
class Source:
    """A covariate, a grouping or a smooth surface. Each of its terms tilts log B, and log r if estimated.

    ``limits`` has the largest prior sd of each kind of tilt. A fit lowers some, and starts from these:

        kind      tilts                       without yields      with estimated yields
        "own"     each cell of B              0.5 (surface 1)     none
        "shared"  each column of B            2.5 (surface 1.25)  0.5
        "yields"  each part's yield           none                1.25 (surface 0.5)
    """

    name: str
    z: Array  # (observations, terms): a standardised covariate, the groups' indicators, or basis functions
    limits: Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class Sandwich:
    """The robust likelihood's constants, which are estimated from the residuals before sampling.

    An inverse dispersion is the number of independent counts that a row of unit size is as good as. The last
    three fields are needed only if B does not vary.
    """

    correlation: float  # between any two counts of one row
    inverse_dispersion: float  # the usual one, over all directions
    anchor: Array | None = None  # the quasi-likelihood's peak: C, and estimated log yields as a last column
    axes: Array | None = None  # (axes, cells of the anchor): the sandwich's principal axes, if it has any
    inverse_dispersions: Array | None = None  # one along each axis


@dataclass(frozen=True, kw_only=True)
class Priors:
    """The numbers that a user may set, with their defaults. A pair is the mean and the sd of a logarithm."""

    excess: tuple[float, float] = (-1, 1.5)  # of a learned concentration, over 0.2
    precision: tuple[float, float] = (np.log(100), 2)
    sigma: tuple[float, float] = (np.log(0.05), 1.5)
    eta: float = 2
    mixture: Array | float = 1
    yield_limit: float = 2.5
    earlier: tuple[Array, Array, Array] | None = None  # an earlier fit's centre, slope and curvature in B


@dataclass(frozen=True, kw_only=True)
class Study:
    """The data, and the choices that define a posterior."""

    y: Array  # (observations, parts): shares after any power, or counts
    x: Array  # (observations, parts of all predictors): the closed predictors, side by side
    predictor: Array  # for each column of x, the number of its predictor
    weights: Array  # of the observations
    likelihood: str  # a key of LIKELIHOODS
    possible: Array  # shaped as B, and False where a cell is known to be zero
    prior: Array | None  # shaped as B; None learns one concentration for all cells
    mixture: Array | None  # a; None estimates it
    yields: Array | Literal["estimated"]
    sources: Sequence[Source] = ()
    detection_limit: Array | None = None  # for each cell of y, if the Dirichlet meets a zero
    offered: Array | None = None  # these two are shaped as y, which is zero where either is False
    measured: Array | None = None
    sandwich: Sandwich | None = None  # for the robust likelihood
    priors: Priors = Priors()


def reference_model(study: Study) -> pm.Model:
    """Return the study's model."""
    x_parts, y_parts = study.possible.shape
    sizes = np.bincount(study.predictor)
    # Each kind of tilt has a basis of contrasts, since adding a constant to a row of logs changes nothing.
    bases = {
        "own": np.kron(helmert(x_parts), helmert(y_parts)),
        "shared": np.kron(np.ones(x_parts), helmert(y_parts)),
        "yields": block_diag(*map(helmert, sizes)),
    }
    with pm.Model() as model:
        b = _coefficients(study)
        if study.mixture is None:
            a = pm.Dirichlet("a", study.priors.mixture * np.ones(len(sizes)))
        else:
            a = pt.as_tensor(study.mixture)
        if isinstance(study.yields, str):
            log_r = _effects("log_yields", 1, bases["yields"], study.priors.yield_limit)[0]
        else:
            log_r = np.log(study.yields)

        b_i = b
        log_r_i = log_r
        for source in study.sources:
            for kind, limit in source.limits.items():
                tilts = _effects(f"{source.name}_{kind}", source.z.shape[1], bases[kind], limit)
                tilt_i = pt.dot(source.z, tilts)
                if kind == "yields":
                    log_r_i = log_r_i + tilt_i
                else:
                    b_i = _close(b_i * pt.exp(tilt_i).reshape((-1, x_parts, y_parts)))

        a_of_row = a[study.predictor, None]
        mu = pm.Deterministic("mu", _mean(study, a_of_row * b_i, log_r_i))
        if study.likelihood == "robust":
            pm.Potential("loss", _robust(study, mu, a_of_row * b, log_r))
        else:
            y = _observe(study, mu)
            # An observation counts once as y, and as often again as its weight exceeds one.
            pm.Potential("weights", pt.dot(study.weights - 1, pm.logp(y, model.rvs_to_values[y])).sum())
    return model


def _close(values: TensorLike) -> TensorLike:
    return values / values.sum(axis=-1, keepdims=True)


def _coefficients(study: Study) -> TensorVariable:
    """Declare B, whose rows are independent Dirichlets over their possible cells, and any earlier fit."""
    if study.prior is None:
        concentration = 0.2 + pm.LogNormal("concentration_excess", *study.priors.excess)
        prior = concentration * np.ones(study.possible.shape)
    else:
        prior = study.prior
    rows = []
    for j, possible in enumerate(study.possible):
        cells = np.flatnonzero(possible)
        shares = pm.Dirichlet(f"B_{j}", prior[j, cells], shape=len(cells)) if len(cells) > 1 else 1.0
        rows.append(pt.set_subtensor(pt.zeros(len(possible))[cells], shares))
    b = pm.Deterministic("B", pt.stack(rows))
    if study.priors.earlier is not None:
        centre, slope, curvature = study.priors.earlier
        step = (b - centre).ravel()
        pm.Potential("earlier_rows", step @ slope + step @ curvature @ step / 2)
    return b


def _effects(name: str, terms: int, basis: Array, limit: float) -> TensorVariable:
    """Declare normal effects with one learned scale, and return the tilt of each term as a row."""
    scale = limit * pm.Beta(f"{name}_scale_fraction", 1, 2)
    return pt.dot(pm.Normal(name, 0, scale, shape=(terms, len(basis))), basis)


def _mean(study: Study, c: TensorLike, log_r: TensorLike) -> TensorVariable:
    """Return mu, from the log yields and C: each row of B times its predictor's weight."""
    amounts = study.x * pt.exp(log_r)
    same_predictor = study.predictor[:, None] == study.predictor
    shares = amounts / pt.dot(amounts, same_predictor.astype(float))
    if study.offered is not None:  # a row of B with nothing on offer gives nothing
        on_offer = c * study.offered[:, None]
        sums = on_offer.sum(axis=-1, keepdims=True)
        c = c.sum(axis=-1, keepdims=True) * on_offer / (sums + pt.eq(sums, 0))
    mu = (shares[:, :, None] * c).sum(axis=1)
    if study.measured is not None:
        mu = mu * study.measured
    return mu if study.offered is None and study.measured is None else _close(mu)


def _observe(study: Study, mu: TensorVariable) -> TensorVariable:
    """Declare the likelihood's own parameters, and y."""
    if study.likelihood == "categorical":
        return pm.Categorical("y", mu, observed=study.y.argmax(axis=1))

    if study.likelihood in ("dirichlet", "dirichlet_multinomial"):
        c = pm.LogNormal("precision", *study.priors.precision) * mu
        if study.offered is not None or study.measured is not None:
            return _over_own_parts(study, c)
        if study.likelihood == "dirichlet_multinomial":
            return pm.DirichletMultinomial("y", study.y.sum(axis=1), c, observed=study.y)
        if study.y.all():
            return pm.Dirichlet("y", c, observed=_close(study.y))
        limit = study.detection_limit
        return pm.CustomDist(
            "y", c, limit, logp=_censored, signature="(d),(d)->(d)", observed=_close(study.y)
        )

    # Gaussian errors sum to zero, so they are stated in the Helmert basis, which has one dimension fewer.
    basis = helmert(study.y.shape[1])
    centre = pt.dot(mu, basis.T)
    observed = _close(study.y) @ basis.T
    if study.likelihood == "gaussian":
        return pm.Normal("y", centre, pm.LogNormal("sigma", *study.priors.sigma), observed=observed)
    if study.likelihood == "gaussian_full":
        sds = pm.LogNormal.dist(*study.priors.sigma)
        eta = study.priors.eta
        factor, _, _ = pm.LKJCholeskyCov("factor", n=len(basis), eta=eta, sd_dist=sds, store_in_trace=False)
        return pm.MvNormal("y", centre, chol=factor, observed=observed)
    raise ValueError(f"The reference model has no likelihood {study.likelihood!r}.")


def _over_own_parts(study: Study, c: TensorVariable) -> TensorVariable:
    """Declare y, whose every row has the Dirichlet or the count likelihood over its own parts.

    Those are the parts on offer and measured. Their concentrations add up to the same precision in every row.
    """
    has = np.all([mask for mask in (study.offered, study.measured) if mask is not None], axis=0)
    patterns, pattern_of = np.unique(has, axis=0, return_inverse=True)

    def logp(y: TensorVariable, c: TensorVariable) -> TensorVariable:
        values = pt.zeros(len(study.y))
        for number, pattern in enumerate(patterns):
            rows = np.flatnonzero(pattern_of == number)
            cells = np.ix_(rows, pattern)
            if study.likelihood == "dirichlet_multinomial":
                own = pm.logp(pm.DirichletMultinomial.dist(study.y[rows].sum(axis=1), c[cells]), y[cells])
            elif study.y[cells].all():
                own = pm.logp(pm.Dirichlet.dist(c[cells]), y[cells])
            else:
                assert study.detection_limit is not None
                own = _censored(y[cells], c[cells], pt.as_tensor(study.detection_limit[cells]))
            values = pt.set_subtensor(values[rows], own)
        return values

    observed = _close(study.y) if study.likelihood == "dirichlet" else study.y
    return pm.CustomDist("y", c, logp=logp, signature="(d)->(d)", observed=observed)


def _censored(y: TensorVariable, c: TensorVariable, limit: TensorVariable) -> TensorVariable:
    """Return the Dirichlet's log density, with a zero read as a gamma variable below the detection limit."""
    precision = c.sum(axis=1)[:, None]
    seen = (c - 1) * pt.log(pt.where(y > 0, y, 1)) - pt.gammaln(c)
    unseen = pt.log(pt.gammainc(c, precision * limit)) - c * pt.log(precision)
    return pt.gammaln(precision[:, 0]) + pt.where(y > 0, seen, unseen).sum(axis=1)


def _robust(study: Study, mu: TensorVariable, c: TensorVariable, log_r: TensorLike) -> TensorVariable:
    """Return the multinomial quasi-likelihood Q, scaled so that its curvature is the sandwich's."""
    sandwich = study.sandwich
    assert sandwich is not None
    inverse_dispersion = sandwich.inverse_dispersion
    totals = study.y.sum(axis=1)
    sizes = totals / (1 + (totals - 1) * sandwich.correlation)  # they grow with the total, and level off
    weighted_y = (study.weights * sizes)[:, None] * _close(study.y)
    q = (weighted_y * pt.log(mu + (weighted_y == 0))).sum()
    if study.sources:  # all directions share one inverse dispersion
        return inverse_dispersion * (q - xlogy(weighted_y, _close(study.y)).sum())

    # Expand Q about its peak, the anchor. Estimated log yields stand beside C as one more column.
    anchor = pt.as_tensor(sandwich.anchor)
    if isinstance(study.yields, str):
        step = pt.concatenate([c, log_r[:, None]], axis=1) - anchor
        mu_at_anchor = _mean(study, anchor[:, :-1], anchor[:, -1])
    else:
        step = c - anchor
        mu_at_anchor = _mean(study, anchor, log_r)
    peak = (weighted_y * pt.log(mu_at_anchor + (weighted_y == 0))).sum()
    linear = 0.0
    if study.offered is None and study.measured is None:
        linear = (pt.grad(peak, anchor) * step).sum()  # zero, unless the anchor lies on the boundary
    curved = q - peak - linear

    if sandwich.axes is None or not len(sandwich.axes):
        return inverse_dispersion * (linear + curved)

    # Each axis has its own inverse dispersion, and a step takes their mean by its squared coordinates.
    squares = pt.dot(sandwich.axes, step.ravel()) ** 2
    along_step = pt.dot(_close(squares), sandwich.inverse_dispersions)
    return inverse_dispersion * linear + along_step * curved
