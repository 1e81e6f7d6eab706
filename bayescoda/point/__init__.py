"""Point estimators of B, and what every kind of fit can do with its estimate."""
