"""The jobs that are built on a fit. Each folder holds one job, with its report, plots and saved form."""
