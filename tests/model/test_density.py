"""The PyMC graph, and the machine code that nutpie calls, against ``model.reference`` in stock PyMC."""

import ctypes
from functools import cache, partial
from typing import get_args

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pymc.model.transform.conditioning import remove_value_transforms
from pytensor.compile.mode import Mode
from scipy import linalg, special, stats

import bayescoda as bc
from bayescoda.core.aliases import LikelihoodName
from bayescoda.core.process import without_collecting
from bayescoda.data.build import build_design
from bayescoda.data.inputs import Inputs
from bayescoda.inference.compiled import c_density
from bayescoda.model.likelihoods import LIKELIHOODS, NAMES
from bayescoda.model.prior.earlier import EarlierFit
from bayescoda.model.prior.evidence import Evidence
from bayescoda.model.reference import Priors, Sandwich, Source, Study, reference_model
from bayescoda.posterior import predictive
from tests.helpers import sample

N = 600  # more than one block of the kernels
RNG = np.random.default_rng(0)
Y, X = sample(1, N, 3, 4, precision=80)
V = RNG.dirichlet(np.ones(2), N)
WEIGHTS = RNG.uniform(0.5, 2, N)
COUNTS = RNG.multinomial(RNG.integers(2, 60, N), Y)
LABELS = np.eye(4)[RNG.integers(4, size=N)]
GROUPS = pd.DataFrame({"wide": RNG.integers(3, size=N), "narrow": RNG.choice(["a", "b"], N)})
Z = RNG.normal(50, 10, N)
TWO = {"u": X, "v": V}
VARYING = {"vary_by": GROUPS[["wide"]], "covariates": Z, "smooth": "covariates"}
IMPOSSIBLE = np.eye(3, 4, dtype=bool) & [True, False, True, False]

WIDE = bc.LogNormal(median=0.7, log_sd=0.9)
ROOT = RNG.normal(size=(12, 12))
EVIDENCE = Evidence(RNG.dirichlet(np.ones(4), 3), RNG.normal(size=12), -ROOT @ ROOT.T, n_rows=10)
EARLIER = EarlierFit(build_design(Inputs(y=Y, x=X)).layout, np.full((3, 4), 1.5), EVIDENCE)

#: For each key of LIKELIHOODS, the arguments that choose it. Any other is chosen by its key.
FAMILIES = {
    "gaussian_full": {"likelihood": "gaussian", "covariance": "full"},
    "dirichlet_multinomial": {"likelihood": "dirichlet_multinomial", "y": COUNTS},
    "categorical": {"likelihood": None, "y": LABELS},
}
MEANS = {
    "linear": {"prior": RNG.uniform(0.5, 3, (3, 4)), "weights": WEIGHTS, "impossible": IMPOSSIBLE},
    "fixed mixture, known yields": {"x": TWO, "mixture": [0.7, 0.3], "yields": [1, 2, 0.5, 3, 1]},
    "estimated mixture": {"x": TWO, "weights": WEIGHTS, "prior": 1.5},
    "varying": VARYING | {"weights": WEIGHTS},
    "yields": {"yields": True, "weights": WEIGHTS, "impossible": IMPOSSIBLE},
    "varying yields": VARYING | {"yields": True},
}
LIMITS = np.outer(np.linspace(0.5, 1.5, N), [0.05, 0.1, 0.15, 0.08])  # of detection, by row and part
# The last two parts are always there. Without the first, a STRANDED part of x has nowhere to go.
OFFERED, MEASURED = np.random.default_rng(1).random((2, N, 4)) < [0.7, 0.8, 1, 1]
STRANDED = np.outer([True, False, False], [False, True, True, True])
#: Further options, which need not meet every likelihood.
EXTRAS = {
    "plain": {},
    "power": {"power": 0.5},
    "categorical predictor": {"x": pd.Categorical(RNG.choice(list("abc"), N))},
    "learned prior": {"prior": "learned", "impossible": IMPOSSIBLE},
    "varying mixture": {"x": TWO, "vary_by": GROUPS, "impossible": np.eye(5, 4, dtype=bool)},
    "varying yields in a mixture": {"x": TWO, "vary_by": GROUPS, "yields": True},
    "yields by two factors": {"yields": True, "vary_by": GROUPS, "covariates": Z},
    "zeros": {"y": Y * (Y > 0.1), "detection_limit": 0.09},
    "limits": {"y": Y * (Y > LIMITS), "detection_limit": LIMITS},
    "offered": {"offered": OFFERED, "weights": WEIGHTS, "impossible": STRANDED},
    "offered in a mixture": {"offered": OFFERED, "x": TWO},
    "offered, varying": VARYING | {"offered": OFFERED},
    "offered, yields": {"offered": OFFERED, "yields": True, "impossible": STRANDED},
    "unmeasured": {"missing": "unmeasured", "yields": [1, 2, 0.5]},
    "unmeasured, limits": {"missing": "unmeasured", "y": Y * (Y > LIMITS), "detection_limit": LIMITS},
    "offered and unmeasured, yields": {"offered": OFFERED, "missing": "unmeasured", "yields": True},
    "offered and unmeasured, varying yields": VARYING
    | {"offered": OFFERED, "missing": "unmeasured", "yields": True},
    "counts": {"y": COUNTS},
    "labels": {"y": LABELS},
    "own concentration": {"prior": bc.Prior(concentration=WIDE, precision=WIDE)},
    "own sigma": {"prior": bc.Prior(sigma=WIDE)},
    "own correlation": {"prior": bc.Prior(sigma=WIDE, correlation=0.8)},
    "own mixture": {"x": TWO, "prior": bc.Prior(mixture=[4, 0.7])},
    "own varying limits": VARYING | {"prior": bc.Prior(vary_by=0.3, covariates={"own": 0.9}, smooth=2)},
    "own limits of varying yields": VARYING | {"yields": True, "prior": bc.Prior(yields=1, vary_by=0.3)},
    "earlier fit": {"prior": bc.Prior(rows=EARLIER), "impossible": IMPOSSIBLE},
}
CASES = [(family, mean) for family in LIKELIHOODS for mean in MEANS]
CASES += [
    ("dirichlet", extra)
    for extra in ("plain", "power", "categorical predictor", "learned prior", "zeros", "limits")
]
CASES += [
    ("dirichlet_multinomial", "varying mixture"),
    ("dirichlet_multinomial", "varying yields in a mixture"),
]
CASES += [("gaussian", "power"), ("gaussian_full", "power"), ("categorical", "categorical predictor")]
CASES += [("robust", "counts"), ("robust", "labels"), ("dirichlet", "yields by two factors")]
OWN_PRIORS = [("gaussian", "own sigma"), ("gaussian_full", "own correlation")]
OWN_PRIORS += [
    ("dirichlet", case)
    for case in (
        "own concentration",
        "own mixture",
        "own varying limits",
        "own limits of varying yields",
        "earlier fit",
    )
]
PARTIAL = [("dirichlet", "offered"), ("dirichlet_multinomial", "offered"), ("categorical", "unmeasured")]
PARTIAL += [("dirichlet", "offered, varying"), ("dirichlet", "offered, yields")]
PARTIAL += [("robust", case) for case in EXTRAS if "offered" in case or case == "unmeasured"]
PARTIAL += [("dirichlet", "unmeasured"), ("dirichlet_multinomial", "unmeasured")]
PARTIAL += [("dirichlet", "unmeasured, limits"), ("dirichlet", "offered and unmeasured, yields")]
CASES += OWN_PRIORS + PARTIAL

UNOPTIMISED = Mode(linker="py", optimizer=None)  # it compiles nothing
# A central difference of the sixth order, which is good to about 1e-12.
STEP = 0.01
OFFSETS = STEP * np.array([-3, -2, -1, 1, 2, 3])
STENCIL = np.array([-1, 9, -45, 45, -9, 1]) / (60 * STEP)


@pytest.fixture(autouse=True)
def _quick_graphs():
    """Building graphs takes most of the time here, and much of that goes on stack traces and collections."""
    with pytensor.config.change_flags(traceback__limit=0), without_collecting():
        yield


def machine_code(model, point):
    return evaluated(c_density.density(model._problem.to_sample), point)


def evaluated(density, point):
    doubles = ctypes.POINTER(ctypes.c_double)
    function = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, doubles, doubles, doubles, ctypes.c_void_p)
    gradient = np.empty(len(point))
    value = np.empty(1)
    pointers = (array.ctypes.data_as(doubles) for array in (point, gradient, value))
    assert function(density.logp.address)(len(point), *pointers, density.table.ctypes.data) == 0
    return value[0], gradient


def graph(model, point):
    variables = model.pymc_model.value_vars
    vectors = np.split(point, np.cumsum(model._problem.to_sample.sizes)[:-1])
    logp = model.pymc_model.logp()
    function = pytensor.function(variables, [logp, *pytensor.grad(logp, variables)], mode=UNOPTIMISED)
    value, *slopes = function(*(v if each.ndim else v[0] for each, v in zip(variables, vectors, strict=True)))
    return value, np.hstack(slopes)


def record_in(arguments):
    prior = arguments.get("prior")
    return prior if isinstance(prior, bc.Prior) else bc.Prior(rows=prior)


def priors_of(prior):
    """The reference's numbers, from a record that has only those which a case sets."""
    log_normals = {"excess": prior.concentration, "precision": prior.precision, "sigma": prior.sigma}
    given = {name: each and (np.log(each.median), each.log_sd) for name, each in log_normals.items()}
    given |= {"eta": prior.correlation, "mixture": prior.mixture, "yield_limit": prior.yields}
    if prior.rows is EARLIER:
        given["earlier"] = (EVIDENCE.centre, EVIDENCE.slope, EVIDENCE.curvature)
    return Priors(**{name: value for name, value in given.items() if value is not None})


def sources_of(arguments, problem):
    """The covariate, the factors and the surface, in the order of a fit's scales."""
    with_yields = arguments.get("yields") is True
    usual = {"shared": 0.5, "yields": 1.25} if with_yields else {"own": 0.5, "shared": 2.5}
    sources = []
    if "covariates" in arguments:
        average = partial(np.average, weights=arguments.get("weights"))  # as if each row were repeated
        centred = arguments["covariates"] - average(arguments["covariates"])
        sources.append(Source("z", centred[:, None] / np.sqrt(average(centred**2)), usual))
    for name, labels in pd.DataFrame(arguments.get("vary_by")).items():
        sources.append(Source(name, pd.get_dummies(labels).to_numpy(float), usual))
    if "smooth" in arguments:  # its basis has tests of its own
        limits = {"shared": 0.5, "yields": 0.5} if with_yields else {"own": 1.0, "shared": 1.25}
        sources.append(Source("surface", problem.design.rows.z[:, 1:], limits))
    prior = record_in(arguments)
    for k, source in enumerate(sources):
        given = {"z": prior.covariates, "surface": prior.smooth}.get(source.name, prior.vary_by) or {}
        by_kind = given if isinstance(given, dict) else dict.fromkeys(usual, given)
        sources[k] = Source(source.name, source.z, source.limits | by_kind)
    for k in problem.held:
        sources[k] = Source(sources[k].name, sources[k].z, dict.fromkeys(usual, 3e-4))
    return sources


def sandwich_of(tuning):
    return Sandwich(
        correlation=float(tuning["correlation"]),
        inverse_dispersion=float(tuning["worth"]),
        anchor=tuning.get("anchor"),
        axes=tuning.get("axes"),
        inverse_dispersions=tuning.get("worths"),
    )


def study_of(family, arguments, problem):
    """The reference's inputs, from the caller's arguments and not from what the package made of them."""
    given = arguments["x"]
    if isinstance(given, pd.Categorical):
        given = np.eye(3)[given.codes]
    predictors = list(given.values()) if isinstance(given, dict) else [given]
    x = np.hstack(predictors)
    ones = np.ones((x.shape[1], 4))
    record = record_in(arguments)
    prior = EARLIER.concentrations if record.rows is EARLIER else record.rows
    if prior is None:
        prior = "learned" if family == "robust" or record.concentration else 1
    yields = arguments.get("yields", ones[:, 0])
    return Study(
        y=bc.closure(arguments["y"] ** arguments["power"])
        if "power" in arguments
        else np.nan_to_num(arguments["y"]),
        x=x,
        predictor=np.repeat(np.arange(len(predictors)), [each.shape[1] for each in predictors]),
        weights=arguments.get("weights", np.ones(len(x))),
        likelihood=family,
        possible=ones > arguments.get("impossible", 0),
        prior=None if isinstance(prior, str) else prior * ones,
        mixture=np.array(arguments.get("mixture", [1.0]))
        if len(predictors) == 1 or "mixture" in arguments
        else None,
        yields="estimated" if yields is True else np.array(yields),
        sources=sources_of(arguments, problem),
        detection_limit=np.full((len(x), 4), arguments.get("detection_limit", np.nan)),
        offered=arguments.get("offered"),
        measured=MEASURED[: len(x)] if "missing" in arguments else None,
        sandwich=sandwich_of(problem.tuning) if family == "robust" else None,
        priors=priors_of(record),
    )


def values_at(study, problem, points):
    """The reference's free variables, each flat, at each of many points in the sampler's coordinates."""
    drawn = problem.constrain(points)
    values = {f"B_{j}": drawn["B"][:, j, possible] for j, possible in enumerate(study.possible)}
    values |= {name: drawn[name] for name in problem.likelihood.dims if name != "covariance"}
    if "a" in drawn:
        values["a"] = drawn["a"]
    if "concentration" in drawn:
        values["concentration_excess"] = drawn["concentration"] - 0.2
    across = linalg.helmert(4)
    if "covariance" in drawn:
        factor = np.linalg.cholesky(across @ drawn["covariance"] @ across.T)
        values["factor"] = factor[:, *np.tril_indices(3)]
    rows = len(study.possible)
    if "yields" in drawn:
        of_yields = linalg.block_diag(*map(linalg.helmert, np.bincount(study.predictor)))
        values["log_yields"] = np.log(drawn["yields"]) @ of_yields.T
        values["log_yields_scale_fraction"] = drawn["yield_scale"] / study.priors.yield_limit
        kinds = {"shared": ("tilt", across), "yields": ("yield_tilt", of_yields)}
    else:
        own = np.kron(linalg.helmert(rows), across)
        kinds = {"own": ("tilt", own), "shared": ("tilt", np.kron(np.ones(rows), across) / rows)}
    for k, source in enumerate(study.sources):
        terms = problem.design.context.source_of_term == k
        for kind, scales in zip(kinds, drawn["scale"][:, k].T, strict=True):
            name, projection = kinds[kind]
            tilts = drawn[name][:, terms].reshape(len(points), terms.sum(), -1)
            values[f"{source.name}_{kind}"] = tilts @ projection.T
            values[f"{source.name}_{kind}_scale_fraction"] = scales / source.limits[kind]
    return {name: each.reshape(len(points), -1) for name, each in values.items()}


def derivatives(function, points, directions):
    """A vectorised function's derivatives at each point: (points, directions, ...)."""
    moved = points[:, None, None] + directions[:, None] * OFFSETS[:, None]
    values = function(moved.reshape(-1, points.shape[1]))
    return np.einsum("pds...,s->pd...", values.reshape(*moved.shape[:3], *values.shape[1:]), STENCIL)


def log_lkj_volume(eta):
    """The log of the integral of det(R)^(eta - 1) in 3 x 3, by R's three partial correlations."""
    return sum(np.log(special.beta(0.5, shape)) for shape in (eta + 0.5, eta + 0.5, eta))


@cache
def lkj_excess(eta):
    """How far PyMC's LKJ log density is above the true one, in 3 x 3."""
    sds = pm.LogNormal.dist(0.0, 1.0)
    factor = pm.LKJCholeskyCov.dist(n=3, eta=eta, sd_dist=sds, compute_corr=False)
    at_identity = pm.logp(factor, np.eye(3)[np.tril_indices(3)]).eval(mode=UNOPTIMISED)
    return at_identity - 3 * stats.norm.logpdf(0) + log_lkj_volume(eta)


def reference(study, model, point):
    """The reference's log density and gradient in the sampler's coordinates, and each row's log-likelihood.

    The change of variables is differentiated numerically, so nothing here knows its formulas.
    """
    problem = model._problem.to_sample
    stock = remove_value_transforms(reference_model(study))
    variables = stock.value_vars
    terms = stock.logp(sum=False)  # of the free variables, any observed y, and the potential
    logp = pt.add(*(term.sum().astype(float) for term in terms))
    rows = terms[len(variables) : len(variables) + len(stock.observed_RVs)]
    outputs = [logp, *pytensor.grad(logp, variables), *rows]
    at_point = {name: each[0] for name, each in values_at(study, problem, point[None]).items()}
    inputs = [at_point[each.name].reshape(each.type.shape) for each in variables]
    value, *results = pytensor.function(variables, outputs, mode=UNOPTIMISED)(*inputs)
    gradient = np.concatenate([each.ravel() for each in results[: len(variables)]])

    def flat(points):
        values = values_at(study, problem, points)
        return np.hstack([values[each.name] for each in variables])

    # The Jacobian is block triangular, and the effects are linear in their own coordinates.
    is_simplex = [isinstance(each.owner.op, pm.Dirichlet.rv_type) for each in stock.free_RVs]
    is_normal = [isinstance(each.owner.op, pm.Normal.rv_type) for each in stock.free_RVs]
    is_effect = np.repeat(is_normal, [each.size for each in inputs])
    # A simplex's largest share is fixed by the others.
    is_fixed = [(np.arange(v.size) == v.argmax()) & s for v, s in zip(inputs, is_simplex, strict=True)]
    is_other = ~is_effect & ~np.concatenate(is_fixed)
    moves_effects = np.repeat([each.name == "effects" for each in model.pymc_model.free_RVs], problem.sizes)
    axes = np.eye(len(point))

    def log_jacobian(points):
        others = derivatives(flat, points, axes[~moves_effects])[..., is_other]
        if not is_effect.any():
            return np.linalg.slogdet(others)[1]
        moved = flat((points[:, None] + axes[moves_effects]).reshape(-1, len(point)))
        effects = (moved.reshape(len(points), -1, len(is_effect)) - flat(points)[:, None])[..., is_effect]
        return np.linalg.slogdet(others)[1] + np.linalg.slogdet(effects)[1]

    value += log_jacobian(point[None])[0] - (lkj_excess(study.priors.eta) if "factor" in at_point else 0)
    gradient = derivatives(flat, point[None], axes)[0] @ gradient
    gradient[~moves_effects] += derivatives(log_jacobian, point[None], axes[~moves_effects])[0]
    return value, gradient, results[-1].reshape(len(study.y), -1).sum(axis=1) if rows else None


def is_compiled_anyway(family, case):
    """Each other case is one more model to compile, from the graph that is tested for it."""
    if (family, case) in PARTIAL:
        return (family, case) in (("dirichlet", "offered"), ("robust", "offered"))
    if (family, case) in OWN_PRIORS:
        return case in ("own concentration", "own sigma")
    linear = case not in ("estimated mixture", "learned prior") and "varying" not in case and case != "yields"
    return linear or family == "dirichlet" or (family == "robust" and case != "estimated mixture")


def first_rows(given, count):
    if isinstance(given, dict):
        return {name: first_rows(each, count) for name, each in given.items()}
    return given[:count] if np.shape(given)[:1] == (N,) else given


def with_gaps(y, arguments):
    """Zeros for what is not on offer, and blanks for what was not measured. The last part takes both."""
    measured = MEASURED | ("missing" not in arguments)
    kept = y * (arguments.get("offered", True) & measured)
    kept[:, -1] += (y - kept).sum(axis=1)
    return np.where(measured, kept, np.nan)


def model_of(family, case):
    arguments = {"y": Y, "x": X, "likelihood": family} | FAMILIES.get(family, {}) | (MEANS | EXTRAS)[case]
    if case == "zeros" or family == "gaussian_full":  # PyTensor loops over their rows in Python
        arguments = first_rows(arguments, 12 if case == "zeros" else 40)
    if (family, case) in PARTIAL:
        arguments["y"] = with_gaps(arguments["y"], arguments)
    if case == "unmeasured, limits":
        arguments = first_rows(arguments, 16)
    model = bc.Model(**arguments, checks=False)
    assert model._problem.family == family
    return arguments, model, np.concatenate(model._problem.to_sample.first_point(3))


@pytest.mark.parametrize(
    ("family", "case"),
    [pytest.param(*each, marks=[pytest.mark.slow] * (not is_compiled_anyway(*each))) for each in CASES],
)
def test_against_the_reference(family, case, unwarned):
    arguments, model, point = model_of(family, case)
    problem = model._problem.to_sample
    study = study_of(family, arguments, problem)
    value, gradient, rows = reference(study, model, point)
    is_compiled = is_compiled_anyway(family, case) or (family, case) == ("robust", "offered, yields")
    for way in [graph, machine_code] if is_compiled else [graph]:
        ours = way(model, point)
        assert_allclose(ours[0], value, rtol=1e-9, atol=1e-6)
        assert_allclose(ours[1], gradient, rtol=1e-8, atol=1e-8)
    if rows is None:
        return
    # The pointwise values put every density of shares on the Dirichlet's measure.
    rows = study.weights * (rows + np.log(4) / 2 * family.startswith("gaussian"))
    if case == "power":
        y = arguments["y"]
        steps = 1e-6 * y.min(axis=1)[:, None, None] * (np.eye(4)[:3] - np.eye(4)[3])
        moved = bc.closure((y[:, None] + steps) ** 0.5) - bc.closure((y[:, None] - steps) ** 0.5)
        rows += np.linalg.slogdet(moved[..., :3] / (2 * steps[:, :1, :1]))[1]
    pointwise = predictive.log_likelihood(problem, problem.constrain(point[None]))[0]
    assert_allclose(pointwise, rows, rtol=1e-8, atol=1e-4 if case == "power" else 1e-8)


@pytest.mark.parametrize(("family", "case"), [each for each in OWN_PRIORS if each[0] != "gaussian_full"])
def test_the_log_prior_is_the_references(family, case, unwarned):
    arguments, model, point = model_of(family, case)
    problem = model._problem
    study = study_of(family, arguments, problem)
    stock = remove_value_transforms(reference_model(study))
    at_point = values_at(study, problem, point[None])
    inputs = [at_point[each.name].reshape(each.type.shape) for each in stock.value_vars]
    earlier = [each for each in stock.potentials if each.name == "earlier_rows"]
    of_priors = stock.logp([*stock.free_RVs, *earlier])
    expected = pytensor.function(stock.value_vars, of_priors, mode=UNOPTIMISED)(*inputs)
    stretch = np.log(problem.mean.scale_limits).sum()  # the reference has each scale over its limit
    ours = problem.log_prior(problem.constrain(point[None]))
    assert set(ours) == set(problem.dims)
    assert_allclose(sum(ours.values()) + stretch, expected, rtol=1e-7)


def test_the_log_prior_of_a_covariance_is_that_of_its_sds_and_correlations(unwarned):
    _, model, point = model_of("gaussian_full", "own correlation")
    draws = model._problem.constrain(point[None])
    covariance = linalg.helmert(4) @ draws["covariance"][0] @ linalg.helmert(4).T
    sds = np.sqrt(np.diag(covariance))
    of_correlations = -0.2 * np.log(np.linalg.det(covariance / np.outer(sds, sds))) - log_lkj_volume(0.8)
    expected = stats.lognorm(0.9, scale=0.7).logpdf(sds).sum() + of_correlations
    assert_allclose(model._problem.log_prior(draws)["covariance"], expected)


@pytest.mark.slow
@pytest.mark.parametrize("family", [family for family in LIKELIHOODS if family != "dirichlet"])
def test_the_machine_code_of_a_mixture_is_its_graph(family, unwarned):
    _, model, point = model_of(family, "estimated mixture")
    assert_allclose(
        np.hstack(machine_code(model, point)), np.hstack(graph(model, point)), rtol=1e-9, atol=1e-9
    )


@pytest.mark.parametrize(
    ("y", "given", "limit"),
    [
        (Y * (Y > 0.1), None, None),
        (Y * (Y > 0.1), 0.09, 0.09),
        (Y * (LIMITS[-1] < Y), LIMITS[-1], LIMITS[-1]),
        (Y * (Y > LIMITS), LIMITS, LIMITS),
        (COUNTS, None, 0.5 / COUNTS.sum(axis=1)[:, None]),
    ],
)
def test_censored_zeros_against_scipy_and_finite_differences(y, given, limit):
    model, shares = bc.Model(y=y, x=X, detection_limit=given, weights=WEIGHTS, checks=False), bc.closure(y)
    limit = shares[shares > 0].min() / 2 if limit is None else limit
    assert (y == 0).sum() > 20

    def rows(point):
        values = model._problem.constrain(point)
        b, precision = values["B"], values["precision"]
        c = precision * X @ b
        seen = special.xlogy(c - 1, np.where(y > 0, shares, 1)) - special.gammaln(c)
        unseen = np.log(special.gammainc(c, precision * limit)) - c * np.log(precision)
        return WEIGHTS * (special.gammaln(precision) + np.where(y > 0, seen, unseen).sum(axis=1))

    def logp(point):
        prior = 3 * np.log(6) + np.log(model._problem.constrain(point)["B"]).sum()
        scales, free = model._problem.simplices["B"].scales, point[:-1]
        prior += np.log(scales * special.expit(free) / np.tanh(scales * np.logaddexp(free, 0))).sum()
        return rows(point).sum() + prior + stats.norm.logpdf(point[-1], np.log(100), 2)

    point = np.concatenate(model._problem.first_point(0))
    slopes = [(logp(point + step) - logp(point - step)) / 2e-5 for step in 1e-5 * np.eye(len(point))]
    for value, gradient in (graph(model, point), machine_code(model, point)):
        assert_allclose(value, logp(point), rtol=1e-10)
        assert_allclose(gradient, slopes, rtol=1e-6, atol=1e-5)
    assert_allclose(
        predictive.log_likelihood(model._problem, model._problem.constrain(point[None]))[0], rows(point)
    )


def test_the_type_of_the_argument_lists_the_table():
    assert set(get_args(LikelihoodName)) == {*NAMES, "auto"}
