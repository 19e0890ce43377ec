"""The command `pnlab extract`."""

from pathlib import Path
from typing import Any

import click

import pnlab
from pnlab.cli import options
from pnlab.core.errors import SpecError
from pnlab.core.kinds import MEASURED


@click.command()
@click.argument("kind", type=options.KindChoice([*MEASURED, "auto"]))
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=options.PATH)
@click.option(
    "--temperature",
    type=options.Quantity("K"),
    metavar="T",
    multiple=True,
    help='Kelvin, or like "25 C". Give it once for all sweeps, or once for each.',
)
@options.of_extraction
@click.option(
    "--current", type=options.Quantity("A"), metavar="I",
    help='ivt: give dV/dT at this current, like "10 uA". thermometer: the current that was used.',
)  # fmt: skip
@options.as_json
@options.report
@click.option(
    "--curves", type=options.PATH, metavar="FILE.csv",
    help="Write each reading with the fit, its terms and the residual.",
)  # fmt: skip
@click.option("--spice", type=options.OUTPUT_FILE, help="Write a SPICE model.")
@click.option("--figures", type=options.PATH, help="Save each plot in this folder.")
@click.option(
    "--figure-format", type=click.Choice(["svg", "pdf", "png"]), default="pdf", show_default=True
)
def extract(
    kind: str,
    files: tuple[Path, ...],
    as_json: bool,
    report: Path | None,
    spice: Path | None,
    figures: Path | None,
    figure_format: str,
    **choices: Any,
) -> None:
    """Extract parameters from files or run folders.

    With `auto`, each file is taken for what it holds, so that one diode's I-V, C-V and
    temperature files give one report and one SPICE model.
    """
    inputs = [*files, choices["device"], choices["stray"], choices["spec"]]
    options.check_outputs(inputs, report, spice, choices["curves"])
    results = pnlab.analyse(kind, *files, **choices)
    options.present(results, as_json, report)
    if choices["curves"]:
        click.echo(f"Curves: {choices['curves']}", err=as_json)
    if spice:
        for warning in pnlab.write_spice(spice, results):
            options.warn(warning)
        click.echo(f"SPICE model: {spice}", err=as_json)
    if figures:
        from pnlab.report.figure_files import save_figures

        save_figures(figures, results, figure_format)
        click.echo(f"Figures: {figures}", err=as_json)
    if any(result.passed is False for result in results):
        from pnlab.report.result_text import spec_sentence

        raise SpecError(f"{spec_sentence(results)}.")
