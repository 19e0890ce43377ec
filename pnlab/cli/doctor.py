"""The command `pnlab doctor`."""

from pathlib import Path

import click

import pnlab
from pnlab.cli import options
from pnlab.core.errors import PnlabError

_COLOURS = {"ok": "green", "note": "yellow", "problem": "red"}


@click.command(short_help="Check a bench, with nothing switched on.")
@options.bench
@click.option("--sweep", is_flag=True, help="Also switch each source on, for a short sweep at 0 V.")
def doctor(bench: Path | None, sweep: bool) -> None:
    """Check the VISA library and each instrument of a bench, with nothing switched on."""
    from pnlab.measure.doctor import examine

    problems = 0
    with pnlab.open_bench(bench) as opened:
        for finding in examine(opened, sweep=sweep):
            verdict = click.style(f"{finding.verdict:<8}", fg=_COLOURS[finding.verdict])
            click.echo(f"{verdict} {finding.subject}: {finding.text}")
            problems += finding.verdict == "problem"
    if problems:
        raise PnlabError(f"the bench has {problems} problem{'s' * (problems > 1)}; see above.")
    click.echo("The bench is ready.")
