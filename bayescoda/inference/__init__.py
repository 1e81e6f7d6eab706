"""From a model to judged draws: samplers, retries, convergence and the machine-code cache."""
