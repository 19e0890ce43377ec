"""The command `pnlab runs`."""

import json
from pathlib import Path

import click

import pnlab
from pnlab.cli import options


@click.command()
@click.argument("folder", metavar="[DIR]", type=options.PATH, default=".")
@options.as_json
def runs(folder: Path, as_json: bool) -> None:
    """List the runs under DIR, a row each."""
    from pnlab.core.result import jsonable
    from pnlab.report.terminal import show_runs

    found = pnlab.list_runs(folder)
    if as_json:
        click.echo(json.dumps(jsonable(found), indent=2))
    elif found:
        show_runs(found)
    else:
        click.echo(f"No run was found under {folder}.")
