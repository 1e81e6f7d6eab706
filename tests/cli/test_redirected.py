"""Standard output that goes to a file or a pipe."""

import os
import subprocess
import sys

import pytest

from tests.data.votes import wards, written


def inspect_towns(folder, output, **settings):
    path = written(wards().assign(ward="Łódź"), folder)
    command = [sys.executable, "-m", "bayescoda", "inspect", path]
    return subprocess.run(command, env=os.environ | settings, stdout=output, stderr=subprocess.PIPE)


@pytest.mark.parametrize("encoding", ["cp1252", "cp1250"])  # one lacks the letters, and one has them
def test_it_is_utf8_whatever_the_locale(encoding, tmp_path):
    assert "Łódź" in inspect_towns(tmp_path, subprocess.PIPE, PYTHONIOENCODING=encoding).stdout.decode()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="Only Linux has a device that is always full.")
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_full_disk_gets_one_message(unbuffered, tmp_path):
    with open("/dev/full", "w") as output:
        done = inspect_towns(tmp_path, output, PYTHONUNBUFFERED=unbuffered)
    assert done.returncode == 2
    assert done.stderr == b"Error: standard output: cannot write there (No space left on device).\n"


def test_a_reader_that_has_left_is_no_error(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as output:
        done = inspect_towns(tmp_path, output)
    assert (done.returncode, done.stderr) == (0, b"")
