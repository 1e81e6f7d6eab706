"""A Bayesian fit against SCLS: what it changed, why, and whether it predicts better."""
