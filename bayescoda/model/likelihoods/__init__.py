"""The table of likelihoods. A new one is a module, its kernel, and a row here."""

from bayescoda.model.likelihoods.base import Likelihood
from bayescoda.model.likelihoods.counts import Categorical, DirichletMultinomial
from bayescoda.model.likelihoods.dirichlet import Dirichlet
from bayescoda.model.likelihoods.gaussian import Full, Isotropic
from bayescoda.model.likelihoods.robust import Robust

# Saved fits store these keys.
LIKELIHOODS: dict[str, Likelihood] = {
    "dirichlet": Dirichlet(),
    "gaussian": Isotropic(),
    "gaussian_full": Full(),
    "dirichlet_multinomial": DirichletMultinomial(),
    "categorical": Categorical(),
    "robust": Robust(),
}
#: What the ``likelihood`` argument may be, besides "auto".
NAMES = list(dict.fromkeys(likelihood.name for likelihood in LIKELIHOODS.values()))
