"""The command line inside the test's process, which spares its start."""

from click.testing import CliRunner

from stagewise.service.cli import main


def invoke(url, *arguments, stdin=None):
    environment = {"STAGEWISE_DATABASE_URL": url}
    return CliRunner().invoke(main, [*map(str, arguments)], stdin, environment, catch_exceptions=False)


def succeeds(url, *arguments, stdin=None):
    result = invoke(url, *arguments, stdin=stdin)
    assert result.exit_code == 0, result.output
    return result.output


def fails(url, *arguments, stdin=None):
    result = invoke(url, *arguments, stdin=stdin)
    assert result.exit_code == 1, result.output
    return result.output
