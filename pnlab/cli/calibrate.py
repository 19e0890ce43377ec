from pathlib import Path
from typing import Any

import click

import pnlab
from pnlab.cli import options
from pnlab.cli.options import PATH, Quantity
from pnlab.core.disk import refuse_to_overwrite


@click.command(short_help="Make a thermometer calibration that a controller can load.")
@click.argument("file", type=PATH)
@click.option("--out", type=PATH, metavar="DIR", help="Folder to write. Default: NAME-calibration.")
@click.option(
    "--kind", type=click.Choice(["spline", "chebyshev"]), help="Default: by cross-validation."
)
@click.option("--order", type=int, help="3 to 5 for a spline, 1 to 14 for Chebyshev series.")
@click.option("--current", type=Quantity("A"), metavar="I", help='The diode\'s, like "10 uA".')
@click.option("--reference-uncertainty", metavar="U", help='Of the reference sensor, like "20 mK".')
@click.option("--voltage-uncertainty", metavar="U", help='Of the voltmeter, like "50 uV".')
@click.option("--current-uncertainty", metavar="U", help='Of the current source, like "0.05 %".')
@click.option("--thermal-resistance", metavar="R", help="From the diode to its mount, in K/W.")
@click.option(
    "--point",
    "points",
    type=(Quantity("K"), Quantity("V")),
    multiple=True,
    metavar="T V",
    help="Take FILE as a standard curve, and adjust it to this reading. May be repeated.",
)
@click.option("--sensor", metavar="NAME", help="The curve's name. Default: the file's.")
@click.option("--serial", metavar="TEXT", help="The sensor's serial number.")
@click.option("--upload", "slot", type=int, metavar="SLOT", help="Lake Shore user curve to write.")
@click.option("--overwrite", is_flag=True, help="Replace the curve in SLOT, and keep a copy of it.")
@options.bench
@options.columns
@options.units
@options.as_json
def calibrate(
    file: Path,
    out: Path | None,
    slot: int | None,
    overwrite: bool,
    bench: Path | None,
    as_json: bool,
    **fitting: Any,
) -> None:
    """Make a calibration from voltage to temperature, with its uncertainty budget.

    FILE holds readings of T and V, or is a run folder or a finished curve (calibration.json,
    .340, .cof). Writes calibration.json, calibration.340 and report.html. Uncertainties are one
    standard deviation.
    """
    from pnlab.workflow.calibrating import OUTPUTS, calibrate_file, write_calibration

    if slot is None and (overwrite or bench):
        raise click.UsageError("--bench and --overwrite go with --upload SLOT.")
    out = out or Path(f"{file.resolve().stem}-calibration")
    refuse_to_overwrite([file, file / "report.html"], [out / name for name in OUTPUTS])
    calibration, result = calibrate_file(file, **fitting)
    kept = write_calibration(out, calibration, result)
    options.present([result], as_json, None)
    click.echo(f"Wrote {', '.join(OUTPUTS)} in {out}", err=as_json)
    if kept:
        click.echo(f"The calibration that was there before is in {kept}", err=as_json)
    if slot is None:
        return

    with pnlab.open_bench(bench) as opened:
        backup = pnlab.upload_calibration(
            calibration, opened, slot, overwrite=overwrite, backup_folder=out
        )
        controller = "simulated controller" if opened.simulated else "controller"
    if backup:
        click.echo(f"The curve that was replaced is in {backup}", err=as_json)
    click.echo(
        f"User curve {slot} of the {controller} holds the calibration, and was read back. "
        "Select it for an input there.",
        err=as_json,
    )
