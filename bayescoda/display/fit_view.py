"""How a fit is shown: a point estimate, with any bootstrap, or a posterior."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescoda.core import rounding
from bayescoda.core.notes import Note, Verdict
from bayescoda.core.rounding import percent
from bayescoda.display.effects import effects_of
from bayescoda.display.paper import fit_methods
from bayescoda.display.paper.estimates import Estimates
from bayescoda.display.paper.fit_table import FitTable
from bayescoda.display.paper.methods import software
from bayescoda.display.views import Line, Opening, Section, View, interval_table, json_rows, view_of
from bayescoda.point.estimate import Estimate, PointEstimate
from bayescoda.point.result import record_of
from bayescoda.simplex.arrays import Array, largest
from bayescoda.simplex.naming import Naming
from bayescoda.storage.kinds import Result

if TYPE_CHECKING:
    from bayescoda.display.sections import Sections
    from bayescoda.evaluation.bootstrap import Bootstrap
    from bayescoda.posterior.record import Posterior

# A table of shares that is larger than this is cut to its commonest parts.
_MOST_ROWS = 30
_MOST_PARTS = 15
_PRINTED_COLUMNS = ["mean", "sd", "lower", "upper", "scls", "ess_bulk", "r_hat", "narrowing"]


def share_matrix(fit: Estimate, summary: pd.DataFrame | None) -> pd.DataFrame:
    """Return B in percent, with the intervals of a summary. A large B is cut to its commonest parts."""
    weights = fit.design.moments.xy
    row_labels, column_labels = Naming.of_layout(fit.layout).axes
    rows = largest(weights.sum(axis=1), _MOST_ROWS)
    columns = largest(weights.sum(axis=0), _MOST_PARTS)
    cells = pd.DataFrame({"mean": fit.coefficients.ravel()})
    if summary is not None:
        cells[["lower", "upper"]] = summary[["lower", "upper"]].to_numpy()
    shown = np.add.outer(np.multiply(rows, len(column_labels)), columns).ravel()
    table = rounding.matrix(cells.iloc[shown], row_labels[rows], column_labels[columns])
    unidentified = fit.unidentified
    table.iloc[[fit.layout.row_keys[row] in unidentified for row in rows]] = "undetermined"
    return table


def share_caption(fit: Estimate, intervals: str | None) -> str:
    """Return the caption of a ``share_matrix``. ``intervals`` says what stands in its brackets."""
    what = "each row's part" if fit.log_yields is None else "the output of each row's part"
    text = f"How {what} is shared out" if fit.layout.has_x else "The mean of y in a typical row"
    text += ", in percent" + (f", with {intervals}" if intervals else "")
    if fit.context is not None and fit.layout.has_x:
        text += ". B varies, and this is the common one"
    if fit.design.has_offers:
        text += ". This is where every part is on offer"
    if fit.layout.shape[0] > _MOST_ROWS or fit.layout.shape[1] > _MOST_PARTS:
        text += ". Only the commonest parts are shown"
    return text


@dataclass(frozen=True, eq=False)
class FitView(View[Result]):
    """The view of a point estimate or of a posterior."""

    given_bootstrap: "Bootstrap | None" = None

    @property
    def _fit(self) -> "PointEstimate | Posterior":
        return record_of(self.result)

    @property
    def heading(self) -> str:
        return self._fit.heading

    @property
    def naming(self) -> Naming:
        return Naming.of_layout(self._fit.layout)

    @property
    def data_notes(self) -> tuple[Note, ...]:
        return self._fit.design.notes

    def _yields(self) -> pd.DataFrame:
        """Return each predictor part's yield, with its posterior if it has one."""
        fit = self._fit
        table = pd.DataFrame({"yield": np.exp(fit.typical_log_yields)}, fit.layout.row_index)
        if isinstance(fit, PointEstimate) or not fit.estimates_yields:
            return table
        return table.join(fit.yields_table(None, self.ci_prob))

    def lines(self) -> Iterator[Line]:
        fit = self._fit
        naming = self.naming
        yield fit.heading
        if isinstance(fit, PointEstimate):
            yield naming.table(fit.layout.frame(fit.coefficients))
        else:
            summary = fit.summary(ci_prob=self.ci_prob)
            yield share_caption(fit, f"{percent(self.ci_prob)} intervals")
            yield share_matrix(fit, summary)
            yield f"Each cell, beside {'SCLS and ' if fit.layout.has_x else ''}the sampler's diagnostics"
            yield naming.table(summary[_PRINTED_COLUMNS].drop(columns=[] if fit.layout.has_x else "scls"))
        if effects := effects_of(fit):
            yield effects.caption
            yield naming.table(effects.table(self.ci_prob))
        if fit.log_yields is not None:
            yield naming.table(self._yields().drop(columns="mean", errors="ignore"))
        if fit.layout.several:
            yield fit.mixture.dropna(axis=1)
        yield from fit.remarks
        if not isinstance(fit, PointEstimate):
            yield from (fit.verdict.headline, *fit.verdict.scope)

    def _by_part(self, coefficients: Array) -> object:
        """Return B as a JSON object, from predictor part to response part to value."""
        layout = self._fit.layout
        return layout.frame(coefficients).set_axis(layout.row_names).to_dict("index")

    def as_json(self) -> dict[str, object]:
        fit = self._fit
        members = {
            "method": fit.method if isinstance(fit, PointEstimate) else "bayes",
            "coef": self._by_part(fit.coefficients),
            "n_rows": fit.design.n_rows,
            "converged": bool(fit.converged),
            "unidentified": [":".join(key) if isinstance(key, tuple) else key for key in fit.unidentified],
            **self._judgement(),
            "mixture": fit.mixture.to_dict("index"),
            "weight_kind": (fit.design.weight_kind or "frequency") if fit.design.weighted else None,
        }
        if fit.log_yields is not None:
            yields = self._yields().set_axis(fit.layout.row_names)
            members["yields"] = yields["yield"].to_dict()
            members["yield_summary"] = yields.to_dict("index")
        if isinstance(fit, PointEstimate):
            return members | {"loss": fit.loss}
        from bayescoda.model.prior.listing import priors_in_words

        members |= {
            "priors": None if fit.run.changed else priors_in_words(fit.problem),
            "likelihood": fit.problem.likelihood.name,
            "scls": self._by_part(fit.point.coefficients),
            "ci_prob": self.ci_prob,
            "summary": json_rows(fit.summary(ci_prob=self.ci_prob)),
            "settings": asdict(fit.run.settings),
            "concentration": fit.concentration,
            "choice": fit.problem.choice,
        }
        if fit.context is not None:
            members["variation"] = fit.variation.to_dict("index")
        if effects := effects_of(fit):
            members["effects"] = json_rows(effects.table(self.ci_prob))
        members["diagnostics"] = asdict(fit.diagnostics) | {"misfit": fit.diagnostics.misfit}
        return members

    def tables(self) -> dict[str, pd.DataFrame]:
        fit = self._fit
        tables = {"coefficients.csv": fit.layout.frame(fit.coefficients), "intervals.csv": self.intervals()}
        if fit.log_yields is not None:
            tables["yields.csv"] = self._yields()[["yield"]]
        return tables

    def intervals(self) -> pd.DataFrame:
        """Return a row for each cell of B, with its interval: a posterior's, or else any bootstrap's."""
        fit = self._fit
        if not isinstance(fit, PointEstimate):
            summary = fit.summary(ci_prob=self.ci_prob)
            kind = "credible"
        elif self.bootstrap is not None:
            summary = self.bootstrap.summary(ci_prob=self.ci_prob)
            if fit.layout.several:  # the sd of one solution among equal ones is too small
                summary["sd"] = np.nan
            kind = "bootstrap"
        else:
            summary = pd.DataFrame(np.nan, fit.layout.cell_index, ["sd", "lower", "upper"])
            kind = "none"
        table = interval_table(fit.coefficients.ravel(), summary, self.ci_prob, kind)
        return table.assign(undetermined=np.repeat(fit.loose_rows, fit.layout.shape[1]))

    @cached_property
    def _report(self) -> "Sections":
        """The report's sections. Rows that are not in memory are not fetched for it: it shows their sample.

        Its test and its leave-one-out scores would be slow on all of them.
        """
        from bayescoda.display.sections import Sections

        fit = self._fit
        return Sections(fit if fit.design.fetch is None else fit.on_rows(replace(fit.design, fetch=None)))

    def opening(self) -> Opening:
        return self._report.opening()

    def sections(self) -> list[Section]:
        return self._report.contents()

    @cached_property
    def bootstrap(self) -> "Bootstrap | None":
        """What gives a point estimate its intervals: the user's bootstrap, or else the report's, if any."""
        if self.given_bootstrap is not None or not isinstance(self._fit, PointEstimate):
            return self.given_bootstrap
        from bayescoda.display.resampling import Resampling

        return Resampling(self._fit).bootstrap

    @property
    def verdict(self) -> Verdict:
        return self.result.verdict if self.bootstrap is None else self.bootstrap.verdict

    @property
    def _described(self) -> "PointEstimate | Posterior":
        """The fit as a paper describes it. A bootstrap's copy knows what its weights were taken to be."""
        return self._fit if self.bootstrap is None else record_of(self.bootstrap.fit)

    def estimates(self) -> Estimates:
        return FitTable(self._described, self.bootstrap, self.ci_prob).estimates()

    def _method_sentences(self) -> Iterator[str]:
        fit = self._described
        if isinstance(fit, PointEstimate):
            return fit_methods.point_sentences(fit, self.bootstrap)
        return fit_methods.posterior_sentences(fit)

    def _software(self) -> str:
        fit = self._fit
        if isinstance(fit, PointEstimate):
            return software(fit.versions)
        return fit_methods.software_that_sampled(fit)


def view_for_paper(result: Result) -> View[Result]:
    """Return the view that gives a result's table and methods. A bootstrap has those, though no report."""
    from bayescoda.evaluation.bootstrap import Bootstrap

    return FitView(result.fit, given_bootstrap=result) if isinstance(result, Bootstrap) else view_of(result)
