"""Runs a job under this checkout and under release 39e3bc0, each in a process of its own on one thread."""

import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

RELEASE, ROOT = "39e3bc0", Path(__file__).resolve().parents[2]
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@contextmanager
def release():
    """A folder that holds the released source."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)


def _process(source, job, arguments):
    command = [sys.executable, "-W", "ignore", "-c", job, *map(str, arguments)]
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(source)}
    return {"args": command, "cwd": source, "env": environment, "stdout": subprocess.PIPE, "text": True}


def printed(source, job, *arguments):
    """What the Python text `job` prints, with the emilab in the folder `source`."""
    return subprocess.run(check=True, **_process(source, job, arguments)).stdout


@contextmanager
def answering(source, job, *arguments):
    """A function that sends a line to the running `job`, and returns the line that it prints."""
    with subprocess.Popen(stdin=subprocess.PIPE, **_process(source, job, arguments)) as process:

        def ask(line):
            print(line, file=process.stdin, flush=True)
            return process.stdout.readline()

        yield ask
