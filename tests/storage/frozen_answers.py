"""The questions that each frozen file must answer as the release that wrote it did.

``frozen_answers.json`` holds that release's answers. All the data are simulated. Never write a frozen
file again.
"""

import bayescoda as bc

FARMS = bc.examples.harvests(3)[::2]
LIVE = bc.examples.election_night(40, reported=0.5)

QUESTIONS = {
    # A robust fit of FARMS, smooth over the year, with two chains of 10 draws.
    "format-3-smooth.nc": lambda fit: [
        fit.summary(),
        fit.coef_at(year=[2012, 2050]),
        fit.predict(),
        fit.variation,
    ],
    # The same with estimated yields that vary by region, and no surface.
    "format-3-yields.nc": lambda fit: [fit.summary(), fit.yields_at(region="R02"), fit.predict(), fit.yields],
    # SCLS of FARMS, with estimated yields.
    "format-3-point-yields.nc": lambda fit: [fit.coef, fit.yields, fit.predict(data=FARMS)],
    # bc.project of LIVE, by district and with seats. One of its units looks mistyped.
    "format-3-projection.nc": lambda night: [
        night.summary(),
        night.regions(),
        night.seats(),
        night.units(),
        night.outliers(),
    ],
    # A Dirichlet fit of the reported rows of LIVE, which dropped the others and one whose x is all zero.
    "format-3-dropped.nc": lambda fit: [fit.summary(), fit.predict()],
}


def numbers(table):
    return (
        table.to_frame().to_numpy().ravel()
        if table.ndim == 1
        else table.select_dtypes("number").to_numpy(float).ravel()
    )
