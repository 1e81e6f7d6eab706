"""The ``bayescoda`` command. Heavy libraries load inside the commands, so that ``--help`` is quick."""

import os
import re
import sys
import warnings
from itertools import pairwise
from typing import Any

from bayescoda.errors import BayescodaWarning, InputError


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _with_known_yields(words: list[str]) -> list[str]:
    """``--yields`` is a switch unless values follow it, and Typer has no flag that is both."""
    if words[:1] not in (["fit"], ["cv"]):
        return words
    words = [
        word.replace("--yields=", "--known-yields=", 1) if word.startswith("--yields=") else word
        for word in words
    ]
    for k, (word, after) in enumerate(pairwise(words)):
        if (
            word == "--yields"
            and re.fullmatch(r"[^\-].*=.*|[\d.][\d.eE+\-]*(,.+)?", after)
            and not os.path.exists(after)
        ):
            words[k] = "--known-yields"
    return words


def main(arguments: list[str] | None = None) -> None:
    from bayescoda.cli.commands import app

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a label that the terminal cannot encode must not lose the result
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", BayescodaWarning)
        warnings.showwarning = _show_warning
        try:
            app(_with_known_yields(sys.argv[1:] if arguments is None else arguments), prog_name="bayescoda")
        except (InputError, MemoryError) as error:
            cause = (
                error if isinstance(error, InputError) else "out of memory. Use fewer rows, parts or draws."
            )
            print(f"Error: {cause}", file=sys.stderr)
            sys.exit(2)
