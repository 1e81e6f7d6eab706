"""The evidence of a model with one B: the probability of the data, averaged over the prior."""
