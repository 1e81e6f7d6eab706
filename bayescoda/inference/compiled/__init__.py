"""The log density as machine code: making it, keeping it, and handing it to nutpie."""
