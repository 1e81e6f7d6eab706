"""A signature or a confusion matrix that was published, to use without any paired rows."""
