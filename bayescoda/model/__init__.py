"""The model: its priors, likelihoods and coordinates, and the ``Problem`` that a sampler is given.

Start with ``reference``, which defines it in stock PyMC. ``graph`` builds the same posterior for speed.
"""
