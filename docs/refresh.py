"""Run the manual's examples, and write what they print and draw into it: ``make pictures``.

A ``text`` block right after an example gets its output. A picture right after either gets its last figure.
"""

import contextlib
import io
import re
import shlex
import sys
import tempfile
from functools import partial
from pathlib import Path

import matplotlib
import pandas as pd
from matplotlib import pyplot

from bayescoda.cli import main

DOCS = Path(__file__).resolve().parent
EXAMPLE = re.compile(
    r"(?P<start>```(?P<language>python|sh)\n(?P<code>.*?)```\n)"
    r"(?P<output>\n```text\n.*?```\n)?(?P<picture>\n!\[[^\]]*\]\((?P<path>[^)]+)\))?",
    re.DOTALL,
)


def run(language: str, code: str, namespace: dict) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if language == "python":
            exec(code, namespace)
        for line in re.findall(r"^bayescoda (.*)", code.replace("\\\n", ""), re.MULTILINE):
            with contextlib.suppress(SystemExit):
                main(shlex.split(line, comments=True))
    return "\n".join(line.rstrip() for line in printed.getvalue().splitlines())


def refreshed(example: re.Match, folder: Path, namespace: dict) -> str:
    printed = run(example["language"], example["code"], namespace)
    if example["picture"]:
        pyplot.savefig(folder / example["path"], dpi=100)
    pyplot.close("all")
    output = f"\n```text\n{printed}\n```\n" if example["output"] else ""
    return example["start"] + output + (example["picture"] or "")


if __name__ == "__main__":
    matplotlib.use("Agg")
    pd.set_option("display.width", 100, "display.max_columns", 20)
    for page in [Path(name).resolve() for name in sys.argv[1:]] or [
        DOCS.parent / "README.md",
        *DOCS.rglob("*.md"),
    ]:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            text = EXAMPLE.sub(partial(refreshed, folder=page.parent, namespace={}), page.read_text("utf-8"))
        page.write_text(text, "utf-8")
