"""Files whose columns have types: Parquet, Stata, SPSS and R."""
