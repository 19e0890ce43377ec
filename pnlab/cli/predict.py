"""The command `pnlab predict`."""

from pathlib import Path

import click

from pnlab import theory
from pnlab.cli import options

_OHMS = options.Quantity("ohm")


@click.command(short_help="Say what junction theory expects of a diode.")
@click.argument("device", type=options.PATH)
@options.temperature
@click.option(
    "--bias", type=options.Quantity("V"), metavar="V", help="Bias, forward positive. Default: 0 V."
)
@click.option(
    "--current",
    type=options.Quantity("A"),
    metavar="I",
    help="Forward current at which V and dV/dT are given. Default: 10 uA.",
)
@click.option(
    "--supply", type=options.Quantity("V"), metavar="V", help="As a Zener regulator: its supply."
)
@click.option("--resistor", type=_OHMS, metavar="R", help="The regulator's series resistor.")
@click.option("--load", type=_OHMS, metavar="R", help="The regulator's load. Default: none.")
@options.as_json
@options.report
def predict(device: Path, as_json: bool, report: Path | None, **point: float | None) -> None:
    """Say what junction theory expects of the diode in the file DEVICE."""
    options.check_outputs([device], report)
    given = {name: value for name, value in point.items() if value is not None}
    options.present([theory.predict(theory.load_device(device), **given)], as_json, report)
