"""Running the command line in this process."""

import re

from click.testing import CliRunner

from gravgrid.cli.main import cli


def run(*arguments, fails=False):
    """What the command printed."""
    result = CliRunner().invoke(cli, [str(part) for part in arguments], catch_exceptions=False)
    assert (result.exit_code != 0) == fails, result.output
    return result.output


def verified(said):
    """How many points `--verify` checked, and their worst error."""
    points, error = re.search(r"Worst error at (\d+) exactly computed points: (\S+)", said).groups()
    return int(points), float(error)
