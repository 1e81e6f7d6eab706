"""The ``bayescoda`` command. Heavy libraries load inside the commands, so that ``--help`` is quick."""

import sys
import warnings
from typing import Any

from bayescoda.errors import BayescodaWarning, InputError


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    from bayescoda.cli.commands import app

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a label that the terminal cannot encode must not lose the result
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", BayescodaWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="bayescoda")
        except (InputError, MemoryError) as error:
            cause = (
                error if isinstance(error, InputError) else "out of memory. Use fewer rows, parts or draws."
            )
            print(f"Error: {cause}", file=sys.stderr)
            sys.exit(2)
