"""The priors: as a user states them, as the model reads them, and as an earlier fit leaves them."""
