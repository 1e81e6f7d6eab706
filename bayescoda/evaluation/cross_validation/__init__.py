"""Cross-validation: the methods that take part, the run over the folds, and the table of scores."""
