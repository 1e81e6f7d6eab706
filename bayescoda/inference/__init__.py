"""From a model to draws and their diagnostics. ``sampling`` is the way in."""
