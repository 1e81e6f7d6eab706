"""The posterior: its PyMC definition, the fast path that samples it, and its diagnostics."""
