"""The ``bayescoda`` command. Heavy libraries load inside the commands, so that ``--help`` is quick."""

import atexit
import gc
import io
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple, NoReturn

from bayescoda.core.errors import BayescodaWarning, InputError
from bayescoda.core.notes import heard

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

_BAD_INPUT = 2  # the exit status


class _Switch(NamedTuple):
    """A switch that values may follow. Typer has no such flag, so a hidden one takes the values."""

    hidden_flag: str
    values: str  # a regular expression
    commands: tuple[str, ...]


_SWITCHES = {
    "--yields": _Switch("--known-yields", r"[^\-].*=.*|[\d.][\d.eE+\-]*(,.+)?", ("fit", "cv")),
    "--smooth": _Switch("--smooth-over", r"[A-Za-z][A-Za-z, ]*", ("fit", "cv", "test")),
    "--non-voters": _Switch("--non-voting-parts", r"[^\-].*", ("transfers",)),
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


class _Redirected(io.FileIO):
    """A file or a pipe that takes output. A failure waits for the end, so ``--out`` is still written."""

    failure: OSError | None = None

    def write(self, content: "ReadableBuffer", /) -> int:
        if self.failure is None:
            try:
                return super().write(content)
            except OSError as error:
                self.failure = error
        return memoryview(content).nbytes


@contextmanager
def _standard_stream(name: str) -> Iterator[None]:
    """Make ``sys.stdout`` or ``sys.stderr`` UTF-8 if it is redirected, and fail if results were lost."""
    stream = getattr(sys, name)
    if hasattr(stream, "reconfigure"):  # a label that the terminal cannot encode must not lose the result
        stream.reconfigure(errors="backslashreplace")
    if stream is None or stream is not getattr(sys, f"__{name}__") or stream.isatty():
        yield
        return
    file = _Redirected(stream.fileno(), "w", closefd=False)
    text = io.TextIOWrapper(io.BufferedWriter(file), "utf-8", "backslashreplace", line_buffering=True)
    setattr(sys, name, text)
    try:
        yield
    finally:
        text.flush()
        setattr(sys, name, stream)
        has_read_enough = isinstance(file.failure, BrokenPipeError)  # as head has
        if name == "stdout" and file.failure is not None and not has_read_enough:
            _fail(f"standard output: cannot write there ({file.failure.strerror}).")


def main(arguments: list[str] | None = None) -> None:
    """Run a command line, by default the process's own, and exit with its status."""
    from bayescoda.cli.commands import app
    from bayescoda.cli.options import COMMAND_LINE

    atexit.register(gc.freeze)  # Python would otherwise spend a second on what compiling has left behind
    typed = sys.argv[1:] if arguments is None else arguments
    COMMAND_LINE.set(tuple(typed))
    words = _with_hidden_flags(typed)
    # A command reads files before it calls the library, and ``heard`` brings their cautions to the result.
    with _standard_stream("stderr"), _standard_stream("stdout"), warnings.catch_warnings(), heard():
        warnings.simplefilter("default", BayescodaWarning)
        warnings.showwarning = _show_warning
        try:
            app(words, prog_name="bayescoda")
        except InputError as error:
            _fail(error)
        except MemoryError:
            _fail("out of memory. Use fewer rows, parts or draws.")
