"""The public Bayesian fit: ``Model``, ``fit`` and ``BayesFit``, and the choice that "auto" makes.

Start with ``fitting``. The model itself is defined in ``model.reference``, and sampled by ``inference``.
"""
