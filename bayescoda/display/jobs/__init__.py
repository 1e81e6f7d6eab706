"""The plots and the report sections of each job that has a door of its own."""
