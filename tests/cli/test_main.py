import os
import signal
import subprocess
import sys
import warnings

import click
import dask
import pytest
from click.testing import CliRunner

import gravgrid
from gravgrid.cli.main import cli
from gravgrid.io.scheduling import computing

# A command that saves one chunk or none, and then stalls where KeyboardInterrupt does not reach.
STALLING = """
import hashlib, signal, sys, click, dask.array as da, numpy as np, xarray as xr, gravgrid
from gravgrid.cli.main import cli, main
def stall(*_):
    print("stalled", flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
def task(block, done=[]):
    if where == "task" or (where == "second task" and done):
        stall()
    done.append(1)
    return block
def job():
    values = da.ones((2, 512), chunks=256).map_blocks(task, meta=np.empty((0, 0)))
    grid = xr.DataArray(values, {"y": [1, 0], "x": range(512)}, attrs={"crs": "local"})
    gravgrid.write_grid(grid, "a.tif", workers=1, finish=stall)
where = sys.argv.pop()
signal.signal(signal.SIGINT, signal.default_int_handler)
cli.get_command = lambda *_: click.Command("job", callback=job)
main()
"""


@pytest.fixture
def run(monkeypatch):
    """Run a function as if it were one of the commands."""

    def run(function):
        monkeypatch.setattr(cli, "get_command", lambda *_: click.Command("job", callback=function))
        return CliRunner().invoke(cli, ["job"], catch_exceptions=False)

    return run


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "gravgrid", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "terrain" in done.stdout
    assert "numpy" not in done.stderr


def test_version():
    assert gravgrid.__version__ in CliRunner().invoke(cli, ["--version"]).stdout


def test_unknown_names():
    assert "No such command" in CliRunner().invoke(cli, ["options"]).stderr
    assert not hasattr(gravgrid, "nothing")


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [
        (gravgrid.InputError("Bad. Fix it."), 1, "Error: Bad. Fix it.\n"),
        (OSError(28, "No space left", "a.tif"), 1, "Error: a.tif: No space left.\n"),
        (KeyboardInterrupt(), 130, "Interrupted.\n"),
    ],
)
def test_failures_are_one_line(run, error, code, message):
    def fail():
        raise error

    done = run(fail)
    assert (done.exit_code, done.stdout, done.stderr) == (code, "", message)


@pytest.mark.parametrize(("workers", "is_on_workers"), [(2, True), (1, True), (2, False)])
def test_fewer_workers_are_advised_only_where_they_help(run, workers, is_on_workers):
    def fail():
        raise MemoryError

    def job():
        with computing(workers):
            (dask.delayed(fail)().compute if is_on_workers else fail)()

    said = run(job).stderr
    assert said.startswith("Error: Out of memory")
    assert ("--workers" in said) == (workers > 1 and is_on_workers)


@pytest.mark.skipif(sys.platform == "win32", reason="sends signals")
@pytest.mark.parametrize(
    ("number", "where", "chunks"),
    [(signal.SIGINT, "task", 0), (signal.SIGTERM, "second task", 1), (signal.SIGINT, "main", 2)],
)
def test_a_signal_ends_a_command_that_is_in_compiled_code(tmp_path, number, where, chunks):
    command = [sys.executable, "-c", STALLING, "job", where]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as process:
        try:
            assert process.stdout.readline() == b"stalled\n"
            process.send_signal(number)
            assert process.communicate(timeout=60) == (b"", b"Interrupted.\n")
        finally:
            process.kill()
    assert process.returncode == 130
    assert len(list(tmp_path.glob("*/chunks/*"))) == chunks
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif.gravgrid-work"][:chunks]
    assert not list(tmp_path.glob("*/scratch"))


@pytest.mark.parametrize(
    ("page", "arguments", "expected"),
    [
        ("cp1250", ["terrain", "--help"], "kg/m3"),
        ("cp1252", ["terrain", "--help"], "kg/m³"),
        ("cp874", ["ρ−5°ő³山"], r"rho-5 dego3\u5c71"),
    ],
)
def test_a_code_page_that_lacks_a_character(page, arguments, expected):
    command = [sys.executable, "-m", "gravgrid", *arguments]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": page})
    assert expected in (done.stdout + done.stderr).decode(page)


def test_each_warning_is_printed_once(run):
    def warn():
        for message in ("Voids.", "Edge.", "Voids."):
            warnings.warn(message, gravgrid.GravgridWarning, stacklevel=1)

    done = run(warn)
    assert (done.exit_code, done.stderr) == (0, "Warning: Voids.\nWarning: Edge.\n")
