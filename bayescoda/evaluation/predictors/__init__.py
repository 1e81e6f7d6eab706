"""Which of several predictors to keep: ``held_out`` scores each way to use them, and ``choosing`` picks."""
