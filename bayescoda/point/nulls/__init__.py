"""What the tests and the posterior's answers share: a null about B, and least squares' view of it."""
