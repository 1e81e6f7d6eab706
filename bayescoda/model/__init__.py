"""The model: its PyMC graph, priors, likelihoods and coordinates. Start with ``graph``."""
