"""The jobs that are built on a fit. Each folder holds one job, with its report, plots and saved form."""

# The most rows of a long table that a job prints, and that its report shows.
ROWS_PRINTED = 40
ROWS_REPORTED = 400
