"""The options that several commands share, and the output that --json and --report choose."""

import io
import sys
from collections.abc import Callable, Iterable, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import click

import pnlab
from pnlab.core.disk import refuse_to_overwrite, require_replaceable
from pnlab.core.errors import InputError, printable
from pnlab.core.notice import Notice
from pnlab.core.units import parse_quantity

# Unchecked here: the code that opens a path gives the better message.
PATH = click.Path(path_type=Path)
OUTPUT_FILE = click.Path(dir_okay=False, path_type=Path)


class Quantity(click.ParamType):  # type: ignore[type-arg]  # not generic in click 8.2
    """A bare number in `unit`, or a number with any unit of its kind."""

    def __init__(self, unit: str) -> None:
        self.unit = unit
        self.name = unit or "number"

    def convert(
        self, value: object, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            return parse_quantity(value, self.unit)
        except InputError as error:
            self.fail(str(error), param, ctx)


class KindChoice(click.Choice[str]):
    """The first argument, which new users leave out."""

    def __init__(self, kinds: Iterable[str]) -> None:
        super().__init__(list(kinds), case_sensitive=False)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        try:
            return super().convert(value, param, ctx)
        except click.BadParameter:
            raise click.UsageError(
                f'the kind of data comes first, and then the files. "{value}" is not one of the '
                f"kinds: {', '.join(self.choices)}.",
                ctx,
            ) from None


def warn(warning: str) -> None:
    """Print a warning that belongs to no result."""
    click.echo(printable(f"Warning: {warning}"), err=True)


def check_outputs(
    inputs: Iterable[object],
    report: Path | None,
    spice: Path | None = None,
    curves: Path | None = None,
) -> None:
    """Refuse the names under which a file would be lost, and warn of those that mislead."""
    outputs = [path for path in (curves, report, spice) if path]  # in the order of writing
    refuse_to_overwrite(inputs, outputs)
    if report:
        require_replaceable(report, "a report", b"^<")
    if spice:
        require_replaceable(spice, "a SPICE model", rb"^\*")
    if report and report.suffix.lower() == ".pdf":
        sentence = f"{report} will hold HTML. Name it .html, and print it as PDF from a browser."
        warn(Notice("report-not-pdf", sentence))
    for first, second in combinations(outputs, 2):
        if first.resolve() == second.resolve():
            sentence = f"Two outputs are named {second}, and only the last is kept. Rename one."
            warn(Notice("outputs-share-name", sentence))


def present(results: Sequence["pnlab.Result"], as_json: bool, report: Path | None) -> None:
    """Print tables or JSON, and write the report if one was asked for."""
    if as_json:
        from pnlab.core import result

        click.echo(result.as_json(results))
    else:
        from pnlab.report.terminal import show

        show(results)
    if report:
        pnlab.write_report(report, results)
        click.echo(f"Report: {report}", err=as_json)


def print_csv_as_utf8() -> None:
    """As in a file. A redirected stream on Windows would turn Ω, or a file's name, into "?"."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")


as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON, and nothing else.")
bench = click.option("--bench", type=PATH, help="Bench file. Without one, the simulated bench.")
device = click.option("--device", type=PATH, help="Device file that describes the diode.")
report = click.option("--report", type=OUTPUT_FILE, help="Write an HTML report to this file.")
temperature = click.option(
    "--temperature", type=Quantity("K"), metavar="T", help='Temperature: kelvin, or like "25 C".'
)
columns = click.option(
    "--columns", metavar="A,B", help="The columns to take, by name or by number from 1, like 1,2."
)
units = click.option("--units", metavar="U,U", help="The units of those columns, like V,mA.")
sample = click.option("--sample", metavar="NAME", help="The diode's name, for reports and tables.")
note = click.option("--note", metavar="TEXT", help="A remark to keep with the results.")
spec = click.option("--spec", type=PATH, help="File of limits. Exit with 3 unless all are kept.")


def _fixed_values(
    ctx: click.Context, param: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, str] | None:
    if not all("=" in pair for pair in pairs):
        raise click.BadParameter("write NAME=VALUE, like n=1.")
    return dict(pair.split("=", 1) for pair in pairs) or None


_OF_EXTRACTION = (
    click.option(
        "--area", type=Quantity("cm^2"), metavar="A", help='Junction area: cm², or like "0.1 mm^2".'
    ),
    device,
    columns,
    units,
    click.option(
        "--shunt", type=Quantity("ohm"), metavar="R",
        help='The current is logged as the voltage across this resistor, like "100 ohm".',
    ),
    click.option(
        "--window", type=(Quantity("V"), Quantity("V")), metavar="V V",
        help="iv, cv: fit only this range, like 0.3 0.6.",
    ),
    click.option("--model", help="iv: force a model, like single-diode or two-diode."),
    click.option(
        "--fix", "fixed", metavar="NAME=VALUE", multiple=True, callback=_fixed_values,
        help="iv: hold a parameter at a value, like n=1.5.",
    ),
    click.option(
        "--at", metavar="QUANTITY", multiple=True, callback=lambda ctx, param, typed: typed or None,
        help='iv: the figures at a current or a voltage, like "10 mA" or -20V. Repeat for more.',
    ),
    click.option(
        "--cells",
        type=click.IntRange(min=1),
        metavar="N",
        help="iv: a module's cells in series, like 36.",
    ),
    # Left as text: the fit tells a bare 1000 from "1000 W/m^2".
    click.option(
        "--irradiance", metavar="E", help='iv: for the efficiency. W/cm², or like "1000 W/m^2".'
    ),
    click.option(
        "--junction", type=click.Choice(["pn", "schottky"], case_sensitive=False),
        help="With schottky, the barrier is given too. It needs the area.",
    ),
    click.option("--material", help="The semiconductor, like 4H-SiC, if it is not silicon."),
    click.option(
        "--permittivity", type=Quantity(""), metavar="EPS",
        help="cv: the relative permittivity, like 11.7. ND and Vbi then need no material.",
    ),
    click.option(
        "--stray", metavar="C|FILE",
        help='cv: the fixture\'s capacitance, like "0.3 pF", or a sweep of it with no diode.',
    ),
    click.option(
        "--series-resistance", type=Quantity("ohm"), metavar="R",
        help='cv: correct for this, like "5 ohm".',
    ),
    sample,
    note,
    spec,
)  # fmt: skip


def of_extraction(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options that `extract` and `batch` share."""
    for option in reversed(_OF_EXTRACTION):
        command = option(command)
    return command
