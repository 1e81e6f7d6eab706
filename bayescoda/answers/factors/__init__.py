"""Bayes factors for one B, as ratios of evidences: the probabilities of the data, averaged over priors."""
