# The public names. lazy-loader reads this file, as type checkers and editors do.
from . import baselines as baselines, examples as examples
from ._version import __version__ as __version__
from .bayes.fitting import Model as Model, fit as fit
from .bayes.priors import Prior as Prior
from .bayes.result import BayesFit as BayesFit
from .core.errors import (
    BayescodaWarning as BayescodaWarning,
    ConvergenceWarning as ConvergenceWarning,
    DataWarning as DataWarning,
    IdentificationWarning as IdentificationWarning,
    InputError as InputError,
    MisfitWarning as MisfitWarning,
)
from .data.arguments.parts import parts as parts
from .data.chunks.streaming import cross_products as cross_products
from .data.tables.inspection import inspect as inspect
from .data.tables.joining import join as join
from .data.tables.lags import lagged as lagged, latest as latest
from .display.paper.tables import to_table as to_table
from .display.plots.criticism import plot_influence as plot_influence, plot_residuals as plot_residuals
from .display.plots.evaluation import (
    plot_cross_validation as plot_cross_validation,
    plot_null as plot_null,
)
from .display.plots.fits import (
    plot_coefficients as plot_coefficients,
    plot_fitted as plot_fitted,
    plot_flow as plot_flow,
)
from .display.plots.intervals import (
    plot_forest as plot_forest,
    plot_mixture as plot_mixture,
    plot_shares as plot_shares,
)
from .display.plots.priors import plot_prior as plot_prior
from .display.plots.ternary import plot_ternary as plot_ternary
from .display.plots.variation import plot_effect as plot_effect, plot_groups as plot_groups
from .display.plots.yields import plot_yields as plot_yields
from .display.report import write_report as write_report
from .evaluation.bootstrap import Bootstrap as Bootstrap, bootstrap as bootstrap
from .evaluation.comparison import compare as compare
from .evaluation.cross_validation.validating import cross_validate as cross_validate
from .evaluation.hypotheses import (
    TestResult as TestResult,
    amalgamation_test as amalgamation_test,
    coefficient_test as coefficient_test,
    conditional_test as conditional_test,
    independence_test as independence_test,
)
from .evaluation.predictors.comparing import compare_predictors as compare_predictors
from .evaluation.versus.result import VersusScls as VersusScls
from .files.opening import read_table as read_table
from .inference.diagnostics import Diagnostics as Diagnostics
from .model.prior.hyperparameters import LogNormal as LogNormal
from .point.absolute import median_regression as median_regression
from .point.divergence import tflr as tflr
from .point.least_squares import scls as scls
from .point.result import PointFit as PointFit
from .point.spatial_median import spatial_median_regression as spatial_median_regression
from .simplex.measures import entropy as entropy, jsd as jsd, kld as kld
from .simplex.regions import Region as Region
from .simplex.transforms import (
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
from .storage.netcdf import load as load, save as save
from .tasks.election.projecting import project as project
from .tasks.election.result import Projection as Projection
from .tasks.forecast.forecaster import forecast as forecast
from .tasks.forecast.plots import plot_forecast as plot_forecast
from .tasks.forecast.result import Forecast as Forecast
from .tasks.matrix.result import ReadyMatrix as ReadyMatrix, from_matrix as from_matrix
from .tasks.transfers.estimation import transfers as transfers
from .tasks.transfers.plots import (
    plot_sensitivity as plot_sensitivity,
    plot_support as plot_support,
    plot_tomography as plot_tomography,
    plot_units as plot_units,
)
from .tasks.transfers.result import Transfers as Transfers
