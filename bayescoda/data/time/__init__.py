"""What a column of times means. Every job asks ``calendar.read_calendar``, and a covariate asks ``clock``."""
