"""The report's plots of the sampler and of the posterior predictive check.

ArviZ's two generations share no plotting interface, so these are drawn here from its measures.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from bayescoda.data.weighting import some_rows
from bayescoda.display import canvas
from bayescoda.display.canvas import BLUE, RED, label
from bayescoda.display.plots import largest_parts
from bayescoda.simplex.arrays import Array, spaced

if TYPE_CHECKING:
    from bayescoda.posterior.record import Posterior


def plot_traces(fit: "Posterior") -> Any:
    """Trace and rank plots of the two coefficients with the smallest bulk ESS."""
    layout = fit.layout
    diverged = fit.run.statistics["diverging"]
    worst = np.argsort(fit.convergence["B"]["ess_bulk"])[:2]
    panels = canvas.panels(4, 4.2, 1.8, 2)
    for cell, trace, rank in zip(worst, panels[::2], panels[1::2], strict=True):
        j, k = divmod(cell, layout.shape[1])
        chains = fit.run.posterior["B"][..., j, k]
        ranks = chains.argsort(axis=None).argsort().reshape(chains.shape) / chains.size
        shown = spaced(chains.shape[1], 500)
        for chain, (values, ranked) in enumerate(zip(chains, ranks, strict=True)):
            trace.plot(shown, values[shown], color=canvas.colour(chain), lw=0.4, alpha=0.7)
            rank.stairs(
                *np.histogram(ranked, 10, (0, 1), density=True), color=canvas.colour(chain), baseline=None
            )
        trace.plot(np.nonzero(diverged)[1], chains[diverged], "x", color="black")
        trace.set_title(canvas.arrow(canvas.naming_of(layout), j, k, 22), size=9)
        rank.set_title("Its ranks, by chain (flat is good)", size=9)
        rank.set_ylim(0, max(2, rank.get_ylim()[1]))
    return panels[0].figure


def plot_energy(fit: "Posterior") -> Any:
    energy = fit.run.statistics["energy"]
    ax = canvas.axes(None, 6.5, 2.4)
    series = {"Energy": (energy - energy.mean(), BLUE), "Its change between draws": (np.diff(energy), RED)}
    handles = [
        ax.stairs(*np.histogram(values, 40, density=True), fill=True, alpha=0.45, color=ink, label=name)
        for name, (values, ink) in series.items()
    ]
    ax.set_yticks([])
    canvas.legend_below(ax, handles, True)
    return ax


def plot_replicates(fit: "Posterior") -> Any:
    """The sorted residuals of the largest parts, over the band that data drawn from the fit would fill."""
    from bayescoda.posterior.predictive import thin

    problem = fit.problem
    design = some_rows(fit.design, 500, fit.generator())
    draws = thin(fit.draws, 200)
    mean = problem.means(draws, design.rows.cases)
    replicated: Array = problem.likelihood.simulate(fit.generator(), mean, draws, design.rows.totals)
    centre = mean.mean(axis=0)
    quantiles = (np.arange(design.n_rows) + 0.5) / design.n_rows
    band = np.quantile(np.sort(replicated - centre, axis=1), [0.025, 0.975], axis=0)
    observed = np.sort(design.target - centre, axis=0)
    parts = largest_parts(fit, 6)
    panels = canvas.panels(len(parts), 2.7, 2.3)
    for panel, k in zip(panels, parts, strict=True):
        handles = [
            panel.fill_between(
                quantiles, *band[..., k], color=BLUE, alpha=0.25, lw=0, label="95% of replicates"
            ),
            *panel.plot(quantiles, observed[:, k], color=RED, label="Observed"),
        ]
        panel.set_title(label(canvas.naming_of(design.layout).columns[k]), size=10)
        panel.set_xticks([0, 0.5, 1], ["lowest", "median", "highest"])
    panels[0].figure.supylabel("Residual", size=10)
    canvas.legend_below(panels[0], handles, True)
    return panels[0].figure
