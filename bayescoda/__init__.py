"""Regress one composition on another, with honest uncertainty.

The model is E[Y | X] = X @ B, with each row of B on the simplex. Start with ``fit`` for the
posterior, or ``scls`` for a point estimate.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from bayescoda._version import __version__

# Names load on first use, so that a point estimate never waits for PyMC or Matplotlib.
_HOMES = {
    "bayes.diagnostics": ["Diagnostics"],
    "bayes.fit": ["BayesFit"],
    "bayes.model": ["Model", "fit"],
    "bayes.transfers": ["Transfers", "transfers"],
    "data.files": ["read_table"],
    "data.lags": ["lagged", "latest"],
    "data.streaming": ["cross_products"],
    "display.evaluation_plots": ["plot_cross_validation", "plot_null"],
    "display.flow": ["plot_flow"],
    "display.plots": ["plot_coefficients", "plot_fitted", "plot_forest", "plot_mixture"],
    "display.report": ["write_report"],
    "display.ternary": ["plot_ternary"],
    "errors": [
        "BayescodaWarning",
        "ConvergenceWarning",
        "DataWarning",
        "IdentificationWarning",
        "InputError",
        "MisfitWarning",
    ],
    "evaluation.bootstrap": ["Bootstrap", "bootstrap"],
    "evaluation.comparison": ["compare"],
    "evaluation.cross_validation": ["cross_validate"],
    "evaluation.hypotheses": [
        "TestResult",
        "amalgamation_test",
        "coefficient_test",
        "conditional_test",
        "independence_test",
    ],
    "point.estimators": ["median_regression", "scls", "tflr"],
    "point.fit": ["PointFit"],
    "simplex.measures": ["entropy", "jsd", "kld"],
    "simplex.regions": ["Region"],
    "simplex.transforms": [
        "alpha_inverse",
        "alpha_transform",
        "alr",
        "alr_inverse",
        "amalgamate",
        "closure",
        "clr",
        "clr_inverse",
        "ilr",
        "ilr_inverse",
        "power_inverse",
        "power_transform",
    ],
    "storage.netcdf": ["load", "save"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = ["__version__", "baselines", "examples", *_HOME_OF]

if _TYPE_CHECKING:
    from bayescoda import baselines as baselines, examples as examples
    from bayescoda.bayes.diagnostics import Diagnostics as Diagnostics
    from bayescoda.bayes.fit import BayesFit as BayesFit
    from bayescoda.bayes.model import Model as Model, fit as fit
    from bayescoda.bayes.transfers import Transfers as Transfers, transfers as transfers
    from bayescoda.data.files import read_table as read_table
    from bayescoda.data.lags import lagged as lagged, latest as latest
    from bayescoda.data.streaming import cross_products as cross_products
    from bayescoda.display.evaluation_plots import (
        plot_cross_validation as plot_cross_validation,
        plot_null as plot_null,
    )
    from bayescoda.display.flow import plot_flow as plot_flow
    from bayescoda.display.plots import (
        plot_coefficients as plot_coefficients,
        plot_fitted as plot_fitted,
        plot_forest as plot_forest,
        plot_mixture as plot_mixture,
    )
    from bayescoda.display.report import write_report as write_report
    from bayescoda.display.ternary import plot_ternary as plot_ternary
    from bayescoda.errors import (
        BayescodaWarning as BayescodaWarning,
        ConvergenceWarning as ConvergenceWarning,
        DataWarning as DataWarning,
        IdentificationWarning as IdentificationWarning,
        InputError as InputError,
        MisfitWarning as MisfitWarning,
    )
    from bayescoda.evaluation.bootstrap import Bootstrap as Bootstrap, bootstrap as bootstrap
    from bayescoda.evaluation.comparison import compare as compare
    from bayescoda.evaluation.cross_validation import cross_validate as cross_validate
    from bayescoda.evaluation.hypotheses import (
        TestResult as TestResult,
        amalgamation_test as amalgamation_test,
        coefficient_test as coefficient_test,
        conditional_test as conditional_test,
        independence_test as independence_test,
    )
    from bayescoda.point.estimators import median_regression as median_regression, scls as scls, tflr as tflr
    from bayescoda.point.fit import PointFit as PointFit
    from bayescoda.simplex.measures import entropy as entropy, jsd as jsd, kld as kld
    from bayescoda.simplex.regions import Region as Region
    from bayescoda.simplex.transforms import (
        alpha_inverse as alpha_inverse,
        alpha_transform as alpha_transform,
        alr as alr,
        alr_inverse as alr_inverse,
        amalgamate as amalgamate,
        closure as closure,
        clr as clr,
        clr_inverse as clr_inverse,
        ilr as ilr,
        ilr_inverse as ilr_inverse,
        power_inverse as power_inverse,
        power_transform as power_transform,
    )
    from bayescoda.storage.netcdf import load as load, save as save
else:

    def __getattr__(name: str) -> object:
        if name in ("baselines", "examples"):
            return _import_module(f"bayescoda.{name}")
        if name not in _HOME_OF:
            raise AttributeError(f"module 'bayescoda' has no attribute {name!r}")
        globals()[name] = getattr(_import_module(f"bayescoda.{_HOME_OF[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted(__all__)
