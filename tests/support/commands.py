"""The command line, called in this process."""

from typer.testing import CliRunner

from lapilli.tools.cli import app


def lapilli(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result
