"""`stagewise validate`."""

import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import click

from stagewise.service.validation import catalogue, installation
from stagewise.service.validation.report import WRITERS, Report
from stagewise.service.validation.running import run


@click.command()
@click.option(
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    default="stagewise-validation.html",
    show_default=True,
    help="The report. Its suffix picks the format: .html, .pdf or .json.",
)
def validate(output: Path) -> None:
    """Check this installation against published and independently computed values, and write a report.

    It needs no server, database or network. The exit status is 0 only if every value agrees.
    """
    write = WRITERS.get(output.suffix.lower())
    if write is None:
        raise click.BadParameter(f"must end in one of {', '.join(WRITERS)}", param_hint="--output")
    _check_writable(output)
    try:
        cases = catalogue.load()
    except catalogue.CatalogueError as error:
        raise click.ClickException(f"{error}. Install Stagewise again.") from None

    click.echo(f"Running {len(cases)} cases. Kernels that are not yet compiled add a few minutes.", err=True)
    started, clock, installed = datetime.now(UTC), time.monotonic(), installation.describe()
    with click.progressbar(cases, show_eta=False, file=sys.stderr, hidden=not sys.stderr.isatty()) as shown:
        outcomes = list(run(shown))
    report = Report(started=started, seconds=time.monotonic() - clock, installation=installed, outcomes=outcomes)

    for line in (*report.differences(), report.verdict):
        click.echo(line)
    try:
        output.write_bytes(write(report))
    except OSError as error:
        raise click.ClickException(f"The report could not be written to {output}: {error.strerror}.") from None
    click.echo(f"Report: {output}")
    sys.exit(0 if report.passed else 1)


def _check_writable(output: Path) -> None:
    """Leaves an earlier report as it is, in case this run is interrupted."""
    try:
        existed = output.exists()
        output.open("ab").close()
        if not existed:
            output.resolve().unlink()
    except OSError as error:
        problem = f"cannot write {output.absolute()}: {error.strerror}. Name a file in a writable folder."
        raise click.BadParameter(problem, param_hint="--output") from None
