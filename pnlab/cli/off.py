"""The command `pnlab off`."""

from pathlib import Path

import click

import pnlab
from pnlab.cli import options


@click.command(short_help="Ramp every output down, and turn the heater off.")
@options.bench
def off(bench: Path | None) -> None:
    """Ramp every output of a bench down, and turn its heater off.

    An instrument that is out of reach, or in use by a run, is named and stops none of the others.
    """
    with pnlab.open_bench(bench) as opened:
        opened.all_off(click.echo)
        if opened.simulated:
            click.echo("This bench is simulated: no real instrument was touched. See --bench.")
