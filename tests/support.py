"""What many tests need: the real data, programs from the system, and the command line."""

import json
import os
import shutil
import socket
import sys
import time
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import NamedTuple

import pytest

from ems.cli.app import main

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("EMS_DATA", ROOT.parent / "shared" / "data"))
EMS = [sys.executable, "-m", "ems"]


def real_data(name):
    """The path of a public data set, which is not part of the repository."""
    if not (DATA / name).exists():
        pytest.skip(f"{name} is not under {DATA}; set EMS_DATA")
    return DATA / name


def program(name):
    path = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, what, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"gave up waiting for {what}")
        time.sleep(0.02)
    return found


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


def run_ems(*arguments):
    """Run the command line in this process."""
    out, err = StringIO(), StringIO()
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return Outcome(ended.value.code or 0, out.getvalue(), err.getvalue())
