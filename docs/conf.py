"""The manual as a site: ``make docs``. It needs no network."""

from bayescoda import __version__

project, release = "bayescoda", __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["notebooks/*.html", "**/.ipynb_checkpoints"]
html_theme, html_show_copyright = "furo", False
html_static_path, html_css_files = ["static"], ["wrapping.css"]
myst_heading_anchors = 3
nb_execution_timeout, nb_execution_raise_on_error, nb_execution_in_temp = 900, True, True
nb_output_stderr = "remove"
autodoc_typehints, autodoc_member_order = "none", "bysource"
autodoc_default_options = {"members": True, "inherited-members": True}
napoleon_use_ivar, napoleon_use_param, napoleon_use_rtype = True, False, False
nitpick_ignore_regex = [("py:.*", ".*")]  # docstrings name types in plain words


def _plain_summary(_app, what, _name, _object, _options, lines):
    """Napoleon would read what stands before a colon in a property's first line as its type."""
    if what == "property" and lines:
        lines[0] = lines[0].replace(": ", " — ")


def setup(app):
    app.connect("autodoc-process-docstring", _plain_summary, priority=100)
