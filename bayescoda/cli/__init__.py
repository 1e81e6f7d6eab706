"""The ``bayescoda`` command. Heavy libraries load inside the commands, so that ``--help`` is quick."""

import atexit
import gc
import os
import re
import sys
import warnings
from itertools import pairwise
from typing import Any

from bayescoda.core.errors import BayescodaWarning, InputError


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


# Switches that values may follow: the hidden flag that takes those, what they look like, and the commands.
_WITH_VALUES = {
    "--yields": ("--known-yields", r"[^\-].*=.*|[\d.][\d.eE+\-]*(,.+)?", ("fit", "cv")),
    "--smooth": ("--smooth-over", r"[A-Za-z][A-Za-z, ]*", ("fit", "cv", "test")),
}


def _with_values(words: list[str]) -> list[str]:
    """Typer has no flag that is a switch unless values follow it."""
    words = list(words)
    for k, (word, after) in enumerate(pairwise([*words, ""])):
        flag, equals, values = word.partition("=")
        if flag not in _WITH_VALUES or words[0] not in _WITH_VALUES[flag][2]:
            continue
        hidden, pattern, _ = _WITH_VALUES[flag]
        if equals or (re.fullmatch(pattern, after) and not os.path.isfile(after)):
            words[k] = hidden + equals + values
    return words


def main(arguments: list[str] | None = None) -> None:
    from bayescoda.cli.commands import app

    atexit.register(gc.freeze)  # Python would otherwise spend a second on what compiling has left behind
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a label that the terminal cannot encode must not lose the result
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", BayescodaWarning)
        warnings.showwarning = _show_warning
        try:
            app(_with_values(sys.argv[1:] if arguments is None else arguments), prog_name="bayescoda")
        except (InputError, MemoryError) as error:
            cause = (
                error if isinstance(error, InputError) else "out of memory. Use fewer rows, parts or draws."
            )
            print(f"Error: {cause}", file=sys.stderr)
            sys.exit(2)
