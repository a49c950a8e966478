"""Running the command line in this process."""

from click.testing import CliRunner

from gravgrid.cli.main import cli


def run(*arguments, fails=False):
    """What the command printed."""
    result = CliRunner().invoke(cli, [str(part) for part in arguments], catch_exceptions=False)
    assert (result.exit_code != 0) == fails, result.output
    return result.output
