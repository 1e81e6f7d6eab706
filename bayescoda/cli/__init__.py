"""The ``bayescoda`` command. Heavy libraries load inside the commands, so that ``--help`` is quick."""

import atexit
import gc
import os
import re
import sys
import warnings
from itertools import pairwise
from typing import NamedTuple, NoReturn

from bayescoda.core.errors import BayescodaWarning, InputError
from bayescoda.core.notes import heard

_BAD_INPUT = 2  # the exit status


class _Switch(NamedTuple):
    """A switch that values may follow. Typer has no such flag, so a hidden one takes the values."""

    hidden_flag: str
    values: str  # a regular expression
    commands: tuple[str, ...]


_SWITCHES = {
    "--yields": _Switch("--known-yields", r"[^\-].*=.*|[\d.][\d.eE+\-]*(,.+)?", ("fit", "cv")),
    "--smooth": _Switch("--smooth-over", r"[A-Za-z][A-Za-z, ]*", ("fit", "cv", "test")),
}


def _with_hidden_flags(words: list[str]) -> list[str]:
    """Return a command line in which each switch that values follow is replaced by its hidden flag."""
    words = list(words)
    for k, (word, after) in enumerate(pairwise([*words, ""])):
        flag, equals, values = word.partition("=")
        switch = _SWITCHES.get(flag)
        if switch is None or words[0] not in switch.commands:
            continue
        if equals or (re.fullmatch(switch.values, after) and not os.path.isfile(after)):
            words[k] = switch.hidden_flag + equals + values
    return words


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _fail(cause: object) -> NoReturn:
    print(f"Error: {cause}", file=sys.stderr)
    sys.exit(_BAD_INPUT)


def main(arguments: list[str] | None = None) -> None:
    """Run a command line, by default the process's own, and exit with its status."""
    from bayescoda.cli.commands import app
    from bayescoda.cli.options import COMMAND_LINE

    atexit.register(gc.freeze)  # Python would otherwise spend a second on what compiling has left behind
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a label that the terminal cannot encode must not lose the result
            stream.reconfigure(errors="backslashreplace")
    typed = sys.argv[1:] if arguments is None else arguments
    COMMAND_LINE.set(tuple(typed))
    words = _with_hidden_flags(typed)
    # A command reads files before it calls the library, and ``heard`` brings their cautions to the result.
    with warnings.catch_warnings(), heard():
        warnings.simplefilter("default", BayescodaWarning)
        warnings.showwarning = _show_warning
        try:
            app(words, prog_name="bayescoda")
        except InputError as error:
            _fail(error)
        except MemoryError:
            _fail("out of memory. Use fewer rows, parts or draws.")
