"""The command `pnlab convert`."""

from pathlib import Path
from typing import Any

import click

from pnlab.cli.options import PATH, print_csv_as_utf8, warn
from pnlab.core.errors import printable


@click.command(short_help="Convert a log of a thermometer's voltage to temperature.")
@click.argument("calibration", type=PATH)
@click.argument("file", type=PATH)
@click.option("--out", type=PATH, metavar="FILE.csv", help="Default: standard output.")
@click.option("--columns", metavar="V", help="The voltage's column, by name or by number from 1.")
@click.option("--units", metavar="U", help="Its unit, like mV.")
@click.option(
    "--ideality",
    type=click.FloatRange(min=0, min_open=True),
    metavar="N",
    help="For a log at two or three currents. Default: the calibration's, or 1.",
)
def convert(calibration: Path, file: Path, out: Path | None, **options: Any) -> None:
    """Write FILE as CSV, with the columns "T (K)" and "u(T) (K)" added.

    CALIBRATION is a calibration.json or its folder, or a .340, .34A, .91C, .cof or .crv. u(T) is
    its standard uncertainty. A voltage outside its range gives empty cells, and is counted.
    """
    from pnlab.workflow import voltage_to_temperature

    if not out:
        print_csv_as_utf8()
    done = voltage_to_temperature.convert(calibration, file, out, **options)
    for warning in done.warnings:
        warn(warning)
    click.echo(printable(f"{done} Wrote {out}" if out else str(done)), err=not out)
