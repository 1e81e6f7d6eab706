"""The ``compile`` command."""

from collections.abc import Sequence
from itertools import product
from typing import Annotated, Any

from typer import Option

import bayescoda as bc
from bayescoda.core.notes import quiet

_LIKELIHOODS = ("dirichlet", "gaussian", "dirichlet_multinomial", "robust")


def _rarer_likelihoods(names: Sequence[str], arguments: dict[str, Any]) -> None:
    """The variants that have machine code of their own."""
    if "gaussian" in names:
        bc.fit(**arguments, likelihood="gaussian", covariance="full")
    if "dirichlet_multinomial" in names:
        bc.fit(**arguments | {"y": 1.0 * (arguments["y"][:, :1] % 2 == [0, 1])})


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

    rng = np.random.default_rng(0)
    x = rng.multinomial(200, rng.dirichlet([2, 2], (4, 20_000)))
    y = x[0] + x[3]
    few = 60
    forms: list[dict[str, Any]] = [{"y": y[:few], "x": x[0, :few]}]
    if everything:
        forms += [forms[0] | {"covariates": np.arange(few)}, {"y": y, "x": x[0]}]
        forms += [{"y": y[:few], "x": {f"x{m}": x[m, :few] for m in range(count)}} for count in (2, 3)]
        forms.append(forms[0] | {"yields": True})
    briefly: dict[str, Any] = {"draws": 20, "tune": 50, "chains": 1, "random_seed": 0, "checks": False}
    briefly["progressbar"] = False
    with quiet():
        for name, prior, form in product(likelihood or _LIKELIHOODS, (1, "learned"), forms):
            if everything or name != "robust" or prior == "learned":
                bc.fit(**form, likelihood=name, prior=prior, **briefly)
        if everything:
            lifting_code()  # only a fit with several modes would ask for it
            for prior, form in product((1, "learned"), forms):
                _rarer_likelihoods(likelihood or _LIKELIHOODS, form | briefly | {"prior": prior})
        if likelihood is None:
            bc.transfers(y=x[1, :few], x=x[0, :few], **briefly)
    print("The cache is ready.")
