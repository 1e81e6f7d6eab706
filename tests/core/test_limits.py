"""Each limit of docs/reference/input.md, passed by a small file in a process that may have 2 GB."""

import gzip
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces the cap.")
CAP = 2 * 10**9
SIDES = "--x x* --y y*"
# It imports the package once, and runs each command line in a fresh fork that inherits the cap.
CAPPED = f"""
import json, os, resource, sys
resource.setrlimit(resource.RLIMIT_AS, ({CAP}, {CAP}))
import bayescoda as bc
from bayescoda.cli import commands, main
bc.read_table, bc.scls, bc.fit
for line in sys.stdin:
    arguments, log = json.loads(line)
    if not os.fork():
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT), 2)
        main(arguments)
        sys.exit()
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


@pytest.fixture(scope="module")
def run_capped():
    """Return a function that runs a command line under the cap, and gives its status and its errors."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", CAPPED], **pipes) as parent:

        def run(arguments, log):
            print(json.dumps([arguments, str(log)]), file=parent.stdin, flush=True)
            return int(parent.stdout.readline()), log.read_text()

        yield run


def counts(rows, parts, **more):
    def write(path):
        values = np.random.default_rng(0).integers(1, 9, (rows, 2 * parts))
        names = [f"{side}{k}" for side in "xy" for k in range(parts)]
        pd.DataFrame(values, columns=names).assign(**more).to_parquet(path)

    return write


def gzipped(start, block, times):
    return lambda path: path.write_bytes(gzip.compress(start) + gzip.compress(block) * times)


def long_parquet(path):
    piece = pa.table({name: np.ones(10**6) for name in ("x1", "x2", "y1", "y2")})
    with pq.ParquetWriter(path, piece.schema) as writer:
        for _ in range(32):
            writer.write_table(piece)


def sparse_sheet(path):
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [["x1", "x2", "y1", "y2"], [1, 2, 3, 4], *[[]] * 3200, [None] * 16_000 + [1]]:
        sheet.append(row)
    book.save(path)


def long_table(path):
    pd.DataFrame({"unit": range(12_000), "part": range(12_000), "y": 1}).to_csv(path, index=False)


def r_sequence(path):
    path.write_bytes((Path(__file__).parents[1] / "files/formats/sequence.rds").read_bytes())


HEAD, ROWS = b"x1,x2,y1,y2\n", b"1,2,3,4\n" * 10**6
HELD = "A file held in memory, unpacked"
CASES = [
    ("Parts a side, after pooling", counts(9, 501), f"fit {SIDES}", "501 parts.*--pool"),
    ("Sampled coefficients", counts(300, 101), f"fit {SIDES}", "10,201 coefficients"),
    (
        "Coefficients, with `offered` or unmeasured parts",
        counts(300, 31, y0=np.arange(300) % 2),
        f"fit {SIDES} --offered nonzero",
        "31 x 31 coefficients",
    ),
    (
        "Numbers in one set of draws",
        counts(30, 3),
        f"fit {SIDES} --draws 100000000",
        "The posterior would hold",
    ),
    (
        "Numbers in one set of draws",
        counts(20_000, 3, g=range(20_000)),
        f"fit {SIDES} --vary-by g --likelihood auto",
        "The posterior would hold",
    ),
    (
        "Numbers in the information of a B that varies",
        counts(300, 100, g=np.arange(300) % 2),
        f"fit {SIDES} --vary-by g",
        "The effects' information would hold",
    ),
    ("Resamples", counts(30, 3), f"test {SIDES} --n-resamples 10000001", "the limit is 10,000,000"),
    (
        "Response cells in a median regression",
        counts(101_000, 10),
        f"fit {SIDES} --method median",
        "limited to",
    ),
    (HELD, gzipped(HEAD, ROWS, 130), f"fit {SIDES} --pool 0.01", "unpacks to more than the limit of 1 GB"),
    (HELD, long_parquet, f"fit {SIDES} --pool 0.01", "unpack to more than the limit of 1 GB"),
    (HELD, r_sequence, "inspect", "unpacks to more than the limit of 1 GB"),
    (HELD, long_table, "inspect --pivot part --values y --on unit", "make more than the limit of 1 GB"),
    ("Columns of a text file", gzipped(b"", b"1," * 10**6 + b"1\n", 30), "inspect", "1,000,001 cells"),
    ("A line of text", gzipped(HEAD, b"1" * 10**6, 500), "inspect", "longer than the limit of 20 MB"),
    ("The extent of a sheet", sparse_sheet, "inspect", "past the limit of 50,000,000 cells"),
    ("Memory", gzipped(HEAD, ROWS, 100), f"fit {SIDES} --pool 0.01", "would need .* GB of memory"),
    (
        "Memory",
        counts(10**6, 2, g=[f"g{k}" for k in range(400)] * 2500),
        "fit --x g --y y*",
        "400 labels would need",
    ),
    (
        "Memory",
        counts(50_000, 20, g=np.arange(50_000) % 2),
        f"fit {SIDES} --vary-by g",
        "50,000 rows would need",
    ),
]


def test_every_documented_limit_is_tried():
    section = (
        (Path(__file__).parents[2] / "docs/reference/input.md")
        .read_text()
        .split("## Limits")[1]
        .split("\n## ")[0]
    )
    assert set(re.findall(r"^\| (.+?) \|", section, re.MULTILINE)[2:]) == {case[0] for case in CASES}


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "write", "command", "refusal"), CASES, ids=[case[0] for case in CASES])
def test_a_small_file_past_a_limit_is_refused(limit, write, command, refusal, run_capped, tmp_path):
    write(path := tmp_path / "table")
    verb, *flags = command.split()
    status, errors = run_capped([verb, str(path), *flags], tmp_path / "errors.txt")
    assert path.stat().st_size < 5e6
    assert status == 2 and re.search(refusal, errors), errors
