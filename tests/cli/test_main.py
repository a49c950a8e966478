import subprocess
import sys
import warnings

import click
import pytest
from click.testing import CliRunner

import gravgrid
from gravgrid.cli.main import cli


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


def test_each_warning_is_printed_once(run):
    def warn():
        for message in ("Voids.", "Edge.", "Voids."):
            warnings.warn(message, gravgrid.GravgridWarning, stacklevel=1)

    done = run(warn)
    assert (done.exit_code, done.stderr) == (0, "Warning: Voids.\nWarning: Edge.\n")
