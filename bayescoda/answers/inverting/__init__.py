"""What was x? The shares of sources in a mixture, the class of a row, or the classes in a batch."""
