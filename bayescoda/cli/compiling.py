"""The ``compile`` command."""

from itertools import product
from typing import Annotated, Any, get_args

from typer import Option

import bayescoda as bc
from bayescoda.core.aliases import LikelihoodName
from bayescoda.core.notes import quiet

_LIKELIHOODS = [name for name in get_args(LikelihoodName) if name != "auto"]
_PRIORS = (1, "learned")
_FEW_ROWS = 200  # enough to show that both of two predictors move a label
_MANY_ROWS = 20_000  # for the model that a long table gets


def compile_models(
    likelihood: Annotated[list[str] | None, Option(help="Only these likelihoods.")] = None,
    everything: Annotated[
        bool,
        Option("--all", help="Also for yields, a B that varies, several predictors, labels and many rows."),
    ] = False,
) -> None:
    """Fill the cache of machine code ahead of time, as for a container image."""
    import numpy as np

    from bayescoda.inference.compiled.c_density import lifting_code

    # Simulated counts. Only the model's structure matters, so each fit is as brief as it can be.
    rng = np.random.default_rng(0)
    all_x = rng.multinomial(200, rng.dirichlet([2, 2], (4, _MANY_ROWS)))
    all_y = all_x[0] + all_x[3]
    x = all_x[:, :_FEW_ROWS]
    y = all_y[:_FEW_ROWS]
    briefly: dict[str, Any] = {"draws": 20, "tune": 50, "chains": 1, "random_seed": 0}
    briefly |= {"checks": False, "progressbar": False}
    structures: list[dict[str, Any]] = [{"y": y, "x": x[0]}]
    if everything:
        structures += [
            {"y": y, "x": x[0], "covariates": np.arange(_FEW_ROWS)},
            {"y": all_y, "x": all_x[0]},
            {"y": y, "x": {"x0": x[0], "x3": x[3]}},  # both matter, so their ridge is pinned
            {"y": y, "x": {"x0": x[0], "x1": x[1], "x2": x[2]}},
            {"y": y, "x": x[0], "yields": True},
        ]
    names = likelihood or _LIKELIHOODS
    with quiet():
        for name, prior, structure in product(names, _PRIORS, structures):
            arguments = structure | briefly | {"prior": prior, "likelihood": name}
            if everything or name != "robust" or prior == "learned":
                bc.fit(**arguments)
        if everything:
            lifting_code()  # only a fit with several modes would ask for it
            # A full covariance and a response of labels have machine code of their own.
            for prior, structure in product(_PRIORS, structures):
                arguments = structure | briefly | {"prior": prior}
                if "gaussian" in names:
                    bc.fit(**arguments, likelihood="gaussian", covariance="full")
                if "dirichlet_multinomial" in names:
                    arguments["y"] = np.eye(2)[structure["y"].argmax(axis=1)]
                    bc.fit(**arguments)
        if likelihood is None:
            bc.transfers(y=x[1], x=x[0], **briefly)
    print("The cache is ready.")
