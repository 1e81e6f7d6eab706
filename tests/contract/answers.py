"""Every public answer that holds numbers, and how to ask it of a scenario."""

import inspect
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

import bayescoda as bc
from bayescoda.point.result import record_of
from tests.contract.scenarios import SAMPLING, XS, YS, B

ONE_B = ("votes", "shares", "shaped", "classes", "yields")
VARYING = ("robust", "censored", "full", "panel")
SEVERAL = ("robust", "censored", "full")
WIDE = (*ONE_B, *SEVERAL)
EVERY = (*WIDE, "panel", "absent", "sampled")
NOT_LOCAL = tuple(name for name in EVERY if name != "full")  # whose B does not depend on x
VERSUS = ("votes", "shares", "shaped", "classes", "panel")
GRID = np.random.default_rng(0).dirichlet([7, 2, 1], 60)
POINT = ("votes", "yields", "shares", "shaped", "classes", "robust", "panel", "absent", "sampled")
CORNERS = tuple(name for name in POINT if name not in ("yields", "absent"))  # which the medians can fit


def taken_by(function):
    return inspect.signature(function).parameters


class Asked:
    """The results of one scenario in one form, each made when it is first needed."""

    def __init__(self, given):
        self.given = given
        self._nights = {}
        self._transfers = {}
        self._outlooks = {}

    def call(self, function, without=(), **more):
        names = set(taken_by(function)) - set(without)
        return function(**self.given.arguments(names) | more)

    def kept(self, result):
        return result if self.given.keep is None else self.given.keep(result)

    @cached_property
    def model(self):
        return self.call(bc.Model)

    @cached_property
    def bayes(self):
        return self.kept(self.call(bc.fit, **SAMPLING))

    @cached_property
    def versus(self):
        return self.bayes.versus_scls()

    @cached_property
    def point(self):
        return self.kept(self.call(bc.scls))

    def moved(self, seed):
        if seed not in self._transfers:
            sides = self.given.arguments(["data", "y", "x"])
            found = bc.transfers(**sides, by="region", non_voters=["yc"], **SAMPLING | {"random_seed": seed})
            self._transfers[seed] = self.kept(found)
        return self._transfers[seed]

    def night(self, seed):
        """The fitted rows as reported, and the new ones as waiting."""
        if seed not in self._nights:
            live = pd.concat([self.given.table, self.given.new.assign(**dict.fromkeys(YS, 0))])
            live["counted"] = np.where(live["ward"] < "W06", 0.75, 1)
            options = {
                "by": "region",
                "covariates": "age",
                "counted": "counted",
                "seats": 2,
                "random_seed": seed,
            }
            found = bc.project(data=self.given.data(live), y="y*", x="x*", **SAMPLING | options)
            self._nights[seed] = self.kept(found)
        return self._nights[seed]

    @cached_property
    def ready(self):
        table = pd.DataFrame(100 * B, columns=YS).assign(source=XS)[["source", *YS]]
        return self.kept(
            bc.from_matrix(self.given.data(table), sizes=300, yields=self.given.options["yields"])
        )

    def outlook(self, seed):
        if seed not in self._outlooks:
            self._outlooks[seed] = self.kept(bc.forecast(**self.given.panel, steps=4, random_seed=seed))
        return self._outlooks[seed]

    def bootstrap(self, seed):
        return self.call(bc.bootstrap, without=["groups"], n_resamples=200, random_seed=seed)

    @property
    def rows(self):
        """Two rows of B, of one predictor."""
        if self.given.name == "panel":
            return ["party_a", "party_b"]
        return [("u", "xa"), ("u", "xb")] if self.given.name in SEVERAL else ["xa", "xb"]

    @property
    def parts(self):
        return ["party_a", "party_b"] if self.given.name == "panel" else YS[:2]

    @property
    def place(self):
        if self.given.name == "panel":
            return {"region": "R03", "year": 1990}
        age = 55 * self.given.age_unit
        place = {"region": "NA", "section": "1.10", "age": age, "at": "2024-01-01 00:30:15"}
        return place if self.given.name in SEVERAL else None

    @property
    def covariate(self):
        return ("year", 4) if self.given.name == "panel" else ("age", 5 * self.given.age_unit)

    @property
    def totals(self):
        return {} if self.given.totals is None else {"totals": self.given.totals}

    def by_ward(self, table):
        """Answers about new rows come in their order, whatever their labels."""
        return table if self.given.new is None else table.set_axis(self.given.new["ward"].to_numpy())

    def by_fitted_ward(self, table):
        if table.index.dtype.kind == "i":
            table = table.set_axis(self.given.table["ward"].groupby(level=0).first()[table.index].to_numpy())
        return table[~table.index.duplicated()]

    def predicted(self, fit):
        rows = self.given.new_rows()
        if not isinstance(fit, bc.BayesFit):
            rows = {name: value for name, value in rows.items() if name in ("x", "data")}
        return self.by_ward(fit.predict(**rows))


@dataclass(frozen=True)
class Answer:
    ask: object  # takes an ``Asked`` and, if it is noisy, a seed
    scenarios: tuple = EVERY
    by_row: bool = False  # it has a row for each new one
    needs_rows_as_given: bool = False  # frequencies do not apply to it

    @property
    def noisy(self):
        return len(taken_by(self.ask)) > 1


def _of_both_kinds(kind, scenarios):
    def fit(a):
        return getattr(a, kind)

    name = {"bayes": "BayesFit", "point": "PointFit"}[kind]
    return {
        f"{name}.coef": Answer(lambda a: fit(a).coef, scenarios),
        f"{name}.yields": Answer(lambda a: fit(a).yields, scenarios),
        f"{name}.mixture": Answer(lambda a: fit(a).mixture, scenarios),
        f"{name}.predict": Answer(lambda a: a.predicted(fit(a)), scenarios, by_row=True),
        f"{name}.predict (fitted)": Answer(lambda a: a.by_fitted_ward(fit(a).predict()), scenarios),
        f"{name}.contrast": Answer(
            lambda a: fit(a).contrast(increase=a.rows[0], decrease=a.rows[1]), scenarios
        ),
        f"{name}.stationary": Answer(lambda a: fit(a).stationary(), ("panel",)),
    }


def _log_likelihood(a):
    """With the draws shared, this shows that the data give the same posterior."""
    return a.bayes.idata.log_likelihood["y"].values.sum(axis=2).ravel()[:20]


def _ranks_by_group(a):
    """The mean LOO-PIT of the rows above and below their prediction. That of one wild row is mostly noise."""
    ranks = a.bayes.loo_pit()
    above = a.bayes.residuals() > 0
    return pd.DataFrame({"above": ranks[above].mean(), "below": ranks[~above].mean()})


def _verdict(a):
    """The checks that draw no random numbers."""
    codes = [note.code for note in a.bayes.notes]
    return {code: code in codes for code in ("prior_conflict", "influential_rows", "no_association")}


def _region(a):
    return a.bayes.region(a.rows[0], parts=a.parts, at=a.place)


def _extent(region):
    outline = region.outline()
    return np.r_[outline.min(axis=0), outline.max(axis=0)]


def _test(function, **more):
    def ask(a):
        result = a.call(
            function,
            **{k: v(a) if callable(v) else v for k, v in more.items()},
            n_resamples=49,
            random_seed=1,
        )
        return {"statistic": result.statistic, "pvalue": result.pvalue}

    return ask


def _cross_validated(a):
    scores = a.call(bc.cross_validate, without=["vary_by", "covariates", "smooth"], folds=3, random_seed=1)
    by_fold = scores.set_index(["method", "fold"])[["jsd", "n", "weight"]]
    return by_fold.join(scores.summary().droplevel("power").filter(like="jsd_"))


def _predictors_compared(a):
    table = a.call(
        bc.compare_predictors, without=["yields"], yields=False, folds=2, n_resamples=49, random_seed=1
    )
    return table.select_dtypes("number")


def _compared(a):
    table = bc.compare(bayes=a.bayes, scls=a.point).select_dtypes("number")
    return table.drop(index="scls").filter(regex="in_sample|distance|^loo_jsd$|elpd_loo|elpd_se|p_loo")


def _versus_cells(a):
    """The boundary's and the prior's steps rest on random numbers, but their sum does not."""
    return a.versus.cells[["bayes", "scls", "difference", "weighting"]]


def _versus_answers(a):
    """The Bayes factor is the fit's own, which has its place in the contract."""
    return {"statistic": a.versus.test.statistic, "chance": a.versus.prob_rows_differ}


def _baseline(name):
    def ask(a):
        return a.predicted(a.call(getattr(bc.baselines, name), y="y*" if name == "no_change" else "ya,yb"))

    return Answer(ask, ("votes",), by_row=True, needs_rows_as_given=True)


def _transfers(ask):
    return Answer(lambda a, seed: ask(a.moved(seed)), ("votes",), needs_rows_as_given=True)


def _night(ask):
    return Answer(lambda a, seed: ask(a.night(seed)), ("votes",), needs_rows_as_given=True)


def _some_units(a, seed):
    units = a.moved(seed).units()
    return a.by_fitted_ward(units.set_index(list(units.columns[:3]))["mean"].unstack([1, 2]))


def _prior_mean(a, seed):
    return a.model.sample_prior(draws=400, random_seed=seed).prior["B"].mean(["chain", "draw"]).to_pandas()


def _carried_over(a, seed):
    """These short chains need not have converged, for which a prior would be refused."""
    record = record_of(a.bayes)
    earlier = bc.BayesFit(replace(record, diagnostics=replace(record.diagnostics, ok=True)))
    model = a.call(bc.Model, prior=earlier.as_prior(weight=0.5))
    return model.sample_prior(draws=200, random_seed=seed).prior["B"].mean(["chain", "draw"]).to_pandas()


def _project(a, seed):
    sizes = {} if a.given.name in ("votes", "classes", "robust", "yields") else {"fitted_totals": 400}
    return a.bayes.project(**a.given.new_rows(), **{"totals": 500} | a.totals | sizes, random_seed=seed)


def _inverted(a, seed, **options):
    return a.bayes.invert(**a.given.new_rows("y"), **options, random_seed=seed)


def _gathered(a):
    return bc.scls(data=a.call(bc.cross_products)).coef


def _joined(a):
    first, second = (a.given.data(a.given.table[["ward", *side]]) for side in (XS, YS))
    return bc.join(first, second, on="ward").set_index("ward").rename(str)


def _weights_resampled(a, seed):
    return a.call(bc.bootstrap, mixture="estimated", n_resamples=60, random_seed=seed).mixture_summary()


def _b0(a):
    return {a.rows[0]: {a.parts[0]: 0.6}}


ANSWERS = {
    **_of_both_kinds("bayes", EVERY),
    **_of_both_kinds("point", POINT),
    "PointFit.loss": Answer(lambda a: a.point.loss, POINT),
    "PointFit.forecast": Answer(lambda a: a.point.forecast(**a.given.new_rows(), steps=2), ("panel",), True),
    "BayesFit.summary": Answer(lambda a: a.bayes.summary()),
    "BayesFit.diagnostics": Answer(
        lambda a: {"rhat": a.bayes.diagnostics.max_rhat, "ess": a.bayes.diagnostics.min_ess}
    ),
    "BayesFit.concentration": Answer(lambda a: a.bayes.concentration, ("robust", "panel")),
    "BayesFit.reference": Answer(lambda a: a.bayes.reference.coef),
    "BayesFit.idata": Answer(_log_likelihood, (*ONE_B[:-1], "censored", "full", "absent")),
    "BayesFit.loo_pit": Answer(_ranks_by_group, ("shares",), needs_rows_as_given=True),
    "BayesFit.residuals": Answer(lambda a: a.by_fitted_ward(a.bayes.residuals())),
    "BayesFit.residuals (standardised)": Answer(
        lambda a: a.by_fitted_ward(a.bayes.residuals(standardised=True)), ONE_B
    ),
    "BayesFit.influence": Answer(lambda a: a.by_fitted_ward(a.bayes.influence()), (*ONE_B, "panel")),
    "BayesFit.r_squared": Answer(
        lambda a, seed: a.bayes.r_squared(random_seed=seed), ("votes", "yields", "robust")
    ),
    "BayesFit.prior_sensitivity": Answer(lambda a: a.bayes.prior_sensitivity(), (*ONE_B, "censored")),
    "VersusScls.cells": Answer(_versus_cells, VERSUS),
    "VersusScls.held_out": Answer(lambda a: a.versus.held_out, VERSUS),
    "VersusScls.test": Answer(_versus_answers, VERSUS),
    "BayesFit.verdict": Answer(_verdict),
    "BayesFit.coef_at": Answer(lambda a: a.bayes.coef_at(a.place), VARYING),
    "BayesFit.yields_at": Answer(lambda a: a.bayes.yields_at(a.place), ("yields", "full")),
    "BayesFit.effect": Answer(lambda a: a.bayes.effect(a.covariate[0], by=a.covariate[1]), VARYING),
    "BayesFit.effect (a curve)": Answer(
        lambda a: (
            a.bayes.effect("at", at={"age": np.array([50, 60]) * a.given.age_unit}).to_numpy().sum(axis=0)
        ),
        SEVERAL,
    ),
    "BayesFit.effect (of a part)": Answer(lambda a: a.bayes.effect("social", against="owned"), ("full",)),
    "BayesFit.contrast (of covariates)": Answer(
        lambda a: a.bayes.contrast(increase="rented", decrease="owned", at=a.place), ("full",)
    ),
    "BayesFit.variation": Answer(lambda a: a.bayes.variation, VARYING),
    "BayesFit.region": Answer(lambda a: _extent(_region(a))),
    "Region.outline": Answer(lambda a: _extent(a.bayes.region(a.rows[1], parts=a.parts))),
    "Region.contains": Answer(lambda a: _region(a).contains(GRID)),
    "BayesFit.predict_interval": Answer(
        lambda a, seed: a.by_ward(
            a.bayes.predict_interval(**a.given.new_rows(), **a.totals, random_seed=seed)
        ),
        by_row=True,
    ),
    "BayesFit.predict_interval (mean)": Answer(
        lambda a: a.by_ward(a.bayes.predict_interval(**a.given.new_rows(), kind="mean")), by_row=True
    ),
    "BayesFit.predict_interval (usual totals)": Answer(
        lambda a, seed: a.by_ward(a.bayes.predict_interval(**a.given.new_rows(), random_seed=seed)),
        ("votes",),
        True,
    ),
    "BayesFit.forecast": Answer(
        lambda a, seed: a.bayes.forecast(**a.given.new_rows(), **a.totals, steps=2, random_seed=seed),
        ("panel",),
        True,
    ),
    "BayesFit.invert": Answer(
        lambda a, seed: a.by_ward(_inverted(a, seed)),
        ("shares", "classes", "robust", "yields", "sampled"),
        True,
    ),
    "BayesFit.invert (batch)": Answer(partial(_inverted, batch=True), ("classes",)),
    "BayesFit.invert (population)": Answer(partial(_inverted, batch=True, population=True), ("classes",)),
    "BayesFit.invert (unknown)": Answer(
        lambda a, seed: a.by_ward(_inverted(a, seed, unknown=True)), ("shares",), True
    ),
    "BayesFit.project (draws)": Answer(
        lambda a, seed: (
            a.bayes.project(**a.given.new_rows(), draws=True, random_seed=seed).mean("draw").to_series()
        ),
        ("votes",),
    ),
    "ReadyMatrix.coef": Answer(lambda a: a.ready.coef, ("shares",)),
    "ReadyMatrix.yields": Answer(lambda a: a.ready.yields, ("shares",)),
    "ReadyMatrix.predict": Answer(lambda a: a.predicted(a.ready), ("shares",), True),
    "ReadyMatrix.invert": Answer(
        lambda a, seed: a.by_ward(a.ready.invert(**a.given.new_rows("y"), random_seed=seed)),
        ("shares",),
        True,
    ),
    "BayesFit.project": Answer(_project, WIDE),
    "BayesFit.project (guessed totals)": Answer(
        lambda a, seed: a.bayes.project(**a.given.new_rows(), random_seed=seed), ("votes",)
    ),
    "BayesFit.prob_rows_differ": Answer(lambda a: a.bayes.prob_rows_differ(a.rows, by=0.5), NOT_LOCAL),
    "BayesFit.prob_columns_differ": Answer(
        lambda a: a.bayes.prob_columns_differ(a.parts, by=0.55), NOT_LOCAL
    ),
    "BayesFit.prob_differs_from": Answer(lambda a: a.bayes.prob_differs_from(_b0(a), by=0.1), NOT_LOCAL),
    "BayesFit.bayes_factor": Answer(lambda a: np.log(a.bayes.bayes_factor(b0=_b0(a))), NOT_LOCAL),
    "BayesFit.as_prior": Answer(_carried_over, ("votes", "shares", "classes")),
    "Model.sample_prior": Answer(_prior_mean, ("votes", "censored")),
    "tflr": Answer(lambda a: a.predicted(a.kept(a.call(bc.tflr))), POINT, by_row=True),
    "median_regression": Answer(lambda a: a.kept(a.call(bc.median_regression)).loss, CORNERS),
    "spatial_median_regression": Answer(
        lambda a: a.predicted(a.kept(a.call(bc.spatial_median_regression))), CORNERS, True
    ),
    "cross_products": Answer(_gathered, ("votes", "shaped", "classes")),
    "compare": Answer(_compared, (*ONE_B, "censored")),
    "cross_validate": Answer(_cross_validated, ("absent", "sampled", "votes", "robust", "yields", "shares")),
    "compare_predictors": Answer(_predictors_compared, ("robust",)),
    "Bootstrap.summary": Answer(lambda a, seed: a.bootstrap(seed).summary(), ("votes",)),
    "Bootstrap.mixture_summary": Answer(_weights_resampled, ("robust",)),
    "Bootstrap.yield_summary": Answer(lambda a, seed: a.bootstrap(seed).yield_summary(), ("yields",)),
    "Bootstrap.region": Answer(
        lambda a, seed: _extent(a.bootstrap(seed).region("xa", parts=a.parts)),
        ("votes",),
    ),
    "independence_test": Answer(_test(bc.independence_test), ("votes", "robust", "panel")),
    "coefficient_test": Answer(_test(bc.coefficient_test, b0=_b0), ("votes", "panel")),
    "amalgamation_test": Answer(
        _test(bc.amalgamation_test, parts=lambda a: a.parts, side="y"), ("votes", "robust")
    ),
    "conditional_test": Answer(_test(bc.conditional_test, predictor="v"), ("robust",)),
    "conditional_test (jointly)": Answer(_test(bc.conditional_test, predictor=["v", "u"]), ("robust",)),
    **{f"baselines.{name}": _baseline(name) for name in bc.baselines.__all__ if name.islower()},
    "Transfers.table": _transfers(lambda moved: moved.table),
    "Transfers.coef": _transfers(lambda moved: moved.coef),
    "Transfers.origins": _transfers(lambda moved: moved.origins),
    "Transfers.bounds": _transfers(lambda moved: moved.bounds()),
    "Transfers.summary": _transfers(lambda moved: moved.summary().drop(columns="assumed")),
    "Transfers.shares": _transfers(lambda moved: moved.shares()),
    "Transfers.shares (voters)": _transfers(lambda moved: moved.shares(among="voters")),
    "Transfers.turnout": _transfers(lambda moved: moved.turnout()),
    "Transfers.preferred": _transfers(lambda moved: moved.preferred()),
    "Transfers.gap": _transfers(lambda moved: moved.gap(*XS[:2])),
    "Transfers.literal": _transfers(lambda moved: moved.literal().table),
    "Transfers.totals": _transfers(lambda moved: moved.totals()),
    "Transfers.regions": _transfers(lambda moved: moved.regions()),
    "Transfers.units": Answer(_some_units, ("votes",), needs_rows_as_given=True),
    "Transfers.sensitivity": _transfers(lambda moved: moved.sensitivity([0, 1])),
    "Projection.summary": _night(lambda night: night.summary()),
    "Projection.regions": _night(lambda night: night.regions()),
    "Projection.margin": _night(lambda night: night.margin("ya", "yb", by_region=True)),
    "Projection.units": _night(lambda night: night.units()),
    "Projection.seats": _night(lambda night: night.seats().drop(columns=["lower", "upper"])),
    "Projection.seat_distribution": _night(
        lambda night: night.seat_distribution().reindex(range(11), fill_value=0)
    ),
    "Projection.outliers": _night(lambda night: night.outliers(100)["distance"]),
    "Forecast.summary": Answer(lambda a, seed: a.outlook(seed).summary(ci_prob=0.8), ("panel",)),
    "Forecast.summary (means)": Answer(lambda a: a.outlook(1).summary()["mean"], ("panel",)),
    "Forecast.backtest": Answer(lambda a: a.outlook(1).backtest["ratio"], ("panel",)),
    "join": Answer(_joined, ("votes",), needs_rows_as_given=True),
    "lagged": Answer(lambda a: pd.concat(bc.lagged(**a.given.panel), axis=1, keys=["y", "x"]), ("panel",)),
    "latest": Answer(lambda a: bc.latest(**a.given.panel), ("panel",)),
}

# These draw from the fit's own seed, part by part, so in another order of the parts or the rows they agree
# only to within this much. A Bayes factor is on the log scale.
ROUGHLY = {"BayesFit.bayes_factor": 0.5, "BayesFit.loo_pit": 0.08}

# Public names whose numbers the answers above already hold.
THROUGH = {
    "BayesFit.coef": ["fit", "Model.fit", "save", "load"],
    "PointFit.coef": ["scls", "parts"],
    "Bootstrap.summary": ["bootstrap", "Bootstrap.draws", "Bootstrap.fit"],
    "Transfers.table": [
        "transfers",
        "Transfers.draws",
        "Transfers.idata",
        "Transfers.forward",
        "Transfers.backward",
    ],
    "Projection.summary": ["project", "Projection.draws", "Projection.region_draws"],
    "ReadyMatrix.coef": ["from_matrix"],
    "Forecast.summary": ["forecast", "Forecast.draws", "Forecast.fit"],
    "baselines.log_ratio": ["BaselineFit.predict"],
    "independence_test": ["TestResult.statistic", "TestResult.pvalue", "TestResult.null_distribution"],
    "BayesFit.diagnostics": ["Diagnostics.max_rhat", "Diagnostics.min_ess", "Diagnostics.divergences"],
    "join": ["read_table"],
    "VersusScls.cells": ["BayesFit.versus_scls"],
    "VersusScls.test": ["VersusScls.prob_rows_differ"],
    "BayesFit.bayes_factor": ["VersusScls.bayes_factor"],
    "BayesFit.loo_pit": ["BayesFit.idata_by_part"],
    "BayesFit.as_prior": [
        *("BayesFit.prior", "Model.prior", "LogNormal.median", "LogNormal.log_sd", "LogNormal.between"),
        *(f"Prior.{field}" for field in taken_by(bc.Prior)),
    ],
}

# And those that give words, settings, pictures or files.
NO_NUMBERS = {
    *(
        "notes",
        "verdict",
        "unidentified",
        "weight_kind",
        "likelihood",
        "settings",
        "method",
        "converged",
        "n_groups",
    ),
    *("hypothesis", "pymc_model", "ok", "messages", "misfit", "headline", "predictive_pvalues", "checked"),
    "conclusion",
    *("to_table", "methods", "random_seed"),
    *("inspect", "write_report", "examples", "__version__"),
}


def flat(found):
    """Any answer as a series of numbers by row and column, sorted so that their order does not matter.

    The entries of a dictionary are different quantities, so each is a column.
    """
    if isinstance(found, dict):
        table = pd.DataFrame([found])
    elif isinstance(found, pd.DataFrame | pd.Series):
        table = pd.DataFrame(found).set_axis(["value"], axis=1) if found.ndim == 1 else found
    else:
        table = pd.DataFrame({"value": np.ravel(found)})
    labels = pd.MultiIndex.from_product([[*map(str, axis)] for axis in table.axes], names=["row", "column"])
    return pd.Series(table.to_numpy(float, na_value=np.nan).ravel(), labels).sort_index()
