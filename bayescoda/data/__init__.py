"""From files and tables to one validated, labelled design."""
