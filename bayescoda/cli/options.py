"""The flags that several commands share, in groups."""

import inspect
import re
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, fields, is_dataclass
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from bayescoda.core.arguments import probability
from bayescoda.core.errors import InputError
from bayescoda.point.methods import METHODS

if TYPE_CHECKING:
    from bayescoda.core.aliases import SampledLike
    from bayescoda.simplex.naming import Style

METHOD_NAMES = ", ".join(["bayes", *METHODS])
_NOT_CONVERGED = 3  # the exit status
#: The words of the command that is running, as they were typed after ``bayescoda``.
COMMAND_LINE: ContextVar[tuple[str, ...]] = ContextVar("command_line", default=())

_data = partial(Option, rich_help_panel="Data", show_default=False)
_file = partial(Option, rich_help_panel="Reading the file", show_default=False)
_shape = partial(Option, rich_help_panel="Shaping the table", show_default=False)
_time = partial(Option, rich_help_panel="Time series", show_default=False)
_model = partial(Option, rich_help_panel="Model", show_default=False)
_bayes = partial(Option, rich_help_panel="Bayesian fit", show_default=False)
_prior = partial(Option, rich_help_panel="Other priors", show_default=False)
_looks = partial(Option, rich_help_panel="Labels and colours", show_default=False)

Json = Annotated[bool, Option("--json", help="Print one JSON object instead of tables.")]
Seed = Annotated[int | None, Option("--random-seed", "--seed", help="Makes the result repeatable.")]
Level = Annotated[
    float,
    Option(help="The probability that an interval holds.", callback=lambda p: probability("--ci-prob", p)),
]
Out = Annotated[
    Path | None,
    Option(metavar="DIR", help="Write the CSV files, table, methods, fit.nc, report and command here."),
]
Memory = Annotated[float | None, _time(metavar="STEPS", help="A half-life: older rows count for less.")]
Offered = Annotated[
    list[str] | None,
    _data(
        metavar="PATTERN", help="The parts of y on offer: columns of true and false, green=no, or nonzero."
    ),
]
Saved = Annotated[str, Argument(metavar="FIT", help="A fit.nc, or the folder that holds it.")]


@dataclass(frozen=True)
class File:
    """The file of data, and the flags that say how to read it."""

    file: Annotated[str, Argument(help="Text, a workbook, Parquet, Stata, SPSS or R; - for standard input.")]
    sheet: Annotated[str | None, _file(help="A sheet's name or number.")] = None
    encoding: Annotated[str | None, _file(help="Such as utf-8 or cp1250.")] = None
    delimiter: Annotated[str | None, _file(help="One character, or 'tab'.")] = None
    decimal: Annotated[str | None, _file(help="The decimal mark: . or ,")] = None
    header: Annotated[str | None, _file(help="The line of column names, or several: 3,4 or 3-5.")] = None
    text: Annotated[list[str] | None, _file(help="A column of labels that look like numbers.")] = None
    member: Annotated[str | None, _file(help="The file in a zip archive, or the table in an R file.")] = None
    na_values: Annotated[
        list[str] | None, _file(metavar="MARK", help="A mark of a missing value, such as ***.")
    ] = None
    row_names: Annotated[bool | None, _file(help="With a name too few: is it the first column's?")] = None
    where: Annotated[
        list[str] | None, _shape(metavar="CONDITION", help="Keep rows: office=President, year>=2000.")
    ] = None
    pivot: Annotated[
        str | None, _shape(metavar="COLUMN", help="In a long table, the labels that are parts.")
    ] = None
    values: Annotated[str | None, _shape(metavar="COLUMN", help="And its numbers; by default --y.")] = None
    on: Annotated[
        list[str] | None,
        _shape(metavar="KEY", help="Names a unit, to join or pivot. A=B if the files differ."),
    ] = None
    sum_repeats: Annotated[bool, _shape("--sum-repeats", help="Add up rows that repeat a key.")] = False
    transpose: Annotated[
        bool, _shape("--transpose", help="The parts are in rows, and the samples in columns.")
    ] = False
    missing: Annotated[
        str, _data(help="What to do with blanks: raise, drop (the row), zero, or unmeasured.")
    ] = "raise"
    time: Annotated[str | None, _time(metavar="COLUMN", help="The times of a time series.")] = None
    unit: Annotated[str | None, _time(metavar="COLUMN", help="Tells the series of a panel apart.")] = None
    time_format: Annotated[str | None, _time(help="Such as %d/%m/%Y.")] = None
    freq: Annotated[
        str | None, _time(help="The step of the times: YS, 6MS, QS, MS, SMS, W, MMWR, D, B, 6h.")
    ] = None
    within_unit: Annotated[bool, _time("--within-unit", help="For units observed at different times.")] = (
        False
    )


@dataclass(frozen=True)
class Sides:
    """The flags that choose and shape y and x, and that weight and group the rows."""

    y: Annotated[
        list[str], _data(metavar="PATTERN", help="The response: 'father_*', 'a,b,c' or 'v*,!v_total'.")
    ]
    second: Annotated[
        str | None, Argument(help="A second file, with --on: x is from the first, and y from this.")
    ] = None
    x: Annotated[
        list[str] | None,
        _data(
            metavar="PATTERN",
            help="A predictor, or factors to cross (a,b). Repeat for several, as NAME=PATTERN.",
        ),
    ] = None
    lags: Annotated[int | None, _time(help="With --time: how many earlier y predict y (1 by default).")] = (
        None
    )
    pool: Annotated[
        float | None, _shape(metavar="SHARE", help="Add up parts under this share, as 'other'.")
    ] = None
    y_total: Annotated[str | None, _shape(metavar="COLUMN", help="Add what is left of this total to y.")] = (
        None
    )
    x_total: Annotated[str | None, _shape(metavar="COLUMN", help="And to x. A number will do too.")] = None
    complement: Annotated[bool, _shape("--complement", help="Take a single share with its complement.")] = (
        False
    )
    transpose_first: Annotated[
        bool, _shape("--transpose-first", help="Of two files, transpose the first.")
    ] = False
    transpose_second: Annotated[bool, _shape("--transpose-second", help="Or the second.")] = False
    checks: Annotated[bool, _data(help="Look for totals, and for a transposed table.")] = True
    weights: Annotated[str | None, _data(metavar="COLUMN", help="Row weights.")] = None
    weight_kind: Annotated[
        str | None,
        _data(
            help="frequency: 2 is two identical rows (fit's default). importance: survey weights or sizes."
        ),
    ] = None
    groups: Annotated[
        str | None, _data(metavar="COLUMN", help="Rows that are not independent; in a panel, the times.")
    ] = None
    no_groups: Annotated[bool, _data("--no-groups", help="Take a panel's rows as independent.")] = False


@dataclass(frozen=True)
class Structure:
    """The flags that constrain B, for any method."""

    mixture: Annotated[str, _model(help="estimated, equal, or weights such as 0.6,0.4.")] = "estimated"
    impossible: Annotated[
        list[str] | None,
        _model(metavar="FROM:TO", help="A cell known to be zero, a file of 0 and 1, or diagonal."),
    ] = None
    power: Annotated[float | None, _model(help="Model the response raised to this power.")] = None


@dataclass(frozen=True)
class Yielding:
    """``--yields``, as a switch or with known values."""

    yields: Annotated[
        bool,
        _model("--yields", help="Estimate how much of y each part of x gives. Or add known values: a=2,b=1."),
    ] = False
    known_yields: Annotated[str | None, _model(hidden=True)] = None  # ``main`` moves the values here


@dataclass(frozen=True)
class Sampled:
    """The flags that say that x is a sample from the true composition."""

    sampled_x: Annotated[
        bool | None,
        _data(help="x holds a sample's counts: correct for its noise. In predict, as in the fit."),
    ] = None
    sample_sizes: Annotated[
        list[str] | None,
        _data(
            metavar="COLUMN",
            help="x is a sample of this size: a column, a number or 'counts'. By predictor, NAME=COLUMN.",
        ),
    ] = None

    @property
    def _entries(self) -> list[tuple[str, bool | float | str]]:
        """Each predictor's name, which may be empty, with its sizes."""
        entries: list[tuple[str, bool | float | str]] = []
        for name, _, text in (each.rpartition("=") for each in self.sample_sizes or []):
            is_number = text.replace(".", "", 1).isdecimal()
            entries.append((name, True if text == "counts" else float(text) if is_number else text))
        return entries

    @property
    def columns(self) -> list[str]:
        """The columns that hold sizes."""
        return [sizes for _, sizes in self._entries if isinstance(sizes, str)]

    @property
    def argument(self) -> "SampledLike | None":
        """The value of ``sampled_x``."""
        named = dict(self._entries)
        if not named:
            return self.sampled_x
        if self.sampled_x is False:
            raise InputError("Give --sample-sizes or --no-sampled-x, not both.")
        if len(named) < len(self._entries) or ("" in named and len(named) > 1):
            raise InputError("--sample-sizes: give it once, or once for each predictor as NAME=COLUMN.")
        return named.get("", named)


_SMOOTH_HELP = "Let B follow a smooth surface. Add any of covariates,x,size to say over what."


@dataclass(frozen=True)
class Bayes:
    """The flags that only a Bayesian fit takes. None means that one was not given."""

    likelihood: Annotated[
        str | None,
        _bayes(help="auto (advised), robust, dirichlet (default), gaussian, dirichlet_multinomial."),
    ] = None
    prior: Annotated[
        str | None, _bayes(help="learned, a number, one for each part (a=2,b=1), a file, or a saved fit.")
    ] = None
    prior_weight: Annotated[
        float | None,
        _prior(help="The weight of each row of a saved fit in --prior: over 0, and at most 1 (1)."),
    ] = None
    prior_concentration: Annotated[
        str | None,
        _prior(help="The log-normal of a learned concentration less 0.2 (median=0.37,log_sd=1.5)."),
    ] = None
    prior_precision: Annotated[
        str | None,
        _prior(help="The precision's log-normal (median=100,log_sd=2), or its 95%: lower=10,upper=500."),
    ] = None
    prior_sigma: Annotated[
        str | None, _prior(help="The log-normal of the Gaussian's sd (median=0.05,log_sd=1.5).")
    ] = None
    prior_correlation: Annotated[float | None, _prior(help="LKJ's shape, for a full covariance (2).")] = None
    prior_mixture: Annotated[str | None, _prior(help="The concentration of each predictor's weight (1).")] = (
        None
    )
    prior_yields: Annotated[float | None, _prior(help="The largest sd of the log yields (2.5).")] = None
    prior_vary_by: Annotated[
        str | None, _prior(help="The largest sd of the groups' tilts: a number, or own=0.5,shared=2.5.")
    ] = None
    prior_covariates: Annotated[str | None, _prior(help="The largest sd of the covariates' tilts.")] = None
    prior_smooth: Annotated[str | None, _prior(help="The largest sd of a smooth surface's tilts.")] = None
    vary_by: Annotated[
        list[str] | None,
        _bayes(
            metavar="COLUMN", help="A random effect: B differs between these groups. Nest as state/county."
        ),
    ] = None
    covariates: Annotated[
        list[str] | None, _bayes(metavar="PATTERN", help="Let B change with these numbers.")
    ] = None
    covariate_parts: Annotated[
        list[str] | None, _bayes(metavar="PATTERN", help="Let B change with the shares of these counts.")
    ] = None
    smooth: Annotated[bool | None, _bayes("--smooth", help=_SMOOTH_HELP)] = None
    smooth_over: Annotated[list[str] | None, _bayes(hidden=True)] = None  # ``main`` moves the names here
    detection_limit: Annotated[
        list[str] | None, _bayes(help="A zero is a share below this: a number, a=0.01,b=0.02, or columns.")
    ] = None
    covariance: Annotated[str | None, _bayes(help="For the Gaussian: isotropic (default) or full.")] = None
    sampler: Annotated[str | None, _bayes(help="nutpie (default) or pymc.")] = None
    draws: Annotated[int | None, _bayes(help="For each chain (1000).")] = None
    tune: Annotated[int | None, _bayes(help="Tuning steps (400).")] = None
    chains: Annotated[int | None, _bayes(help="Chains (4).")] = None
    cores: Annotated[int | None, _bayes(help="Cores (all).")] = None
    target_accept: Annotated[float | None, _bayes(help="Nearer 1 takes smaller steps (0.8).")] = None
    exact: Annotated[bool | None, _bayes("--exact", help="With many rows, sample no surrogate.")] = None

    @property
    def covariate_columns(self) -> list[str]:
        """The names and patterns of all the covariates."""
        return [*(self.covariates or []), *(self.covariate_parts or [])]


def named_texts(given: list[str] | None, flag: str) -> dict[str, str]:
    """Read ``a=b,c=d``. A comma starts a pair only if an equals sign follows, so a label may hold commas."""
    pairs: dict[str, str] = {}
    for entry in (entry for text in given or [] for entry in re.split(r",(?=[^,]*=)", text)):
        part, _, value = (each.strip() for each in entry.partition("="))
        if not part or not value or part in pairs:
            raise InputError(f"{flag}: give each part once, as PART=VALUE; got {entry!r}.")
        pairs[part] = value
    return pairs


@dataclass(frozen=True)
class Looks:
    """The flags for the labels and colours of parts."""

    labels: Annotated[
        list[str] | None, _looks(metavar="PART=TEXT", help="Such as 'lab=Labour,con=Tories'.")
    ] = None
    colours: Annotated[
        list[str] | None,
        _looks("--colours", "--colors", metavar="PART=COLOUR", help="Such as 'lab=red,con=#0087dc'."),
    ] = None

    def read(self, draws: bool, prints: bool) -> "Style":
        """Return the checked style. ``draws`` says that there will be pictures, and ``prints`` tables."""
        from bayescoda.simplex.naming import Style

        labels = named_texts(self.labels, "--labels")
        colours = named_texts(self.colours, "--colours")
        if not draws and (colours or (labels and not prints)):
            flag = "--colours" if colours else "--labels"
            raise InputError(
                f"{flag}: is for a report or a plot, and none was asked for. Files keep the full names."
            )
        if not colours:
            return Style(labels)
        from bayescoda.display.plots.canvas import read_style

        return read_style(labels, colours)


def exit_unless(converged: bool) -> None:
    """End with the exit status of a fit that did not converge, if it did not."""
    if not converged:
        raise Exit(_NOT_CONVERGED)


def title_of(file: str) -> str:
    """Return the title of the report about a file of data."""
    return "bayescoda report" if file == "-" else Path(file).name


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as flags, and hand the command the dataclass."""
    declared = inspect.signature(command).parameters
    kinds: dict[str, type] = {name: parameter.annotation for name, parameter in declared.items()}
    groups = {name: kind for name, kind in kinds.items() if is_dataclass(kind)}
    flat: list[inspect.Parameter] = []
    for name, parameter in declared.items():
        members = inspect.signature(groups[name]).parameters.values() if name in groups else [parameter]
        flat += [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in members]

    @wraps(command)
    def run(**given: object) -> None:
        for name, group in groups.items():
            given[name] = group(*(given.pop(each.name) for each in fields(group)))
        command(**given)

    run.__dict__["__signature__"] = inspect.Signature(flat)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run
