"""The command `pnlab sim`."""

import sys
from collections.abc import Callable, Iterable
from functools import reduce
from pathlib import Path
from typing import Any

import click

import pnlab
from pnlab.cli import options
from pnlab.sim.virtual_clock import DEFAULT_SPEED

_SPEED = "Simulated seconds in each real second that a program waits."
_DEVICE = 'A device file, or its keys, like "Is=2.5 nA, n=1.75".'
_INSTRUMENT = "Simulate only these. A served one at TCPIP0::127.0.0.1::PORT::SOCKET keeps its port."
_FAULT = "Start a fault, at once or at the Nth bus transaction."


@click.group()
def sim() -> None:
    """Offer the simulated instruments to other programs."""


def _faults(
    _context: click.Context, _option: click.Parameter, typed: tuple[str, ...]
) -> list[tuple[str, int | None]]:
    parts = [each.partition("@") for each in typed]
    if any(sign and not at.isdecimal() for _, sign, at in parts):
        raise click.BadParameter('write a fault as "timeout", or as "timeout@40".')
    return [(fault, int(at) if at else None) for fault, _, at in parts]


def _pairs(texts: Iterable[str], example: str) -> dict[str, str]:
    parts = [text.partition("=") for text in texts]
    pairs = {key.strip(): value.strip(" \"'") for key, sign, value in parts if sign}
    if len(pairs) < len(parts):
        raise click.BadParameter(f'write each once, and like "{example}".')
    return pairs


def _device(_context: click.Context, _option: click.Parameter, typed: str | None) -> object:
    inline = typed and "=" in typed and not Path(typed).suffix[1:].isalpha()
    return _pairs(str(typed).split(","), "Is=2.5 nA") if inline else typed


def _instruments(_context: click.Context, _option: click.Parameter, typed: list[str]) -> object:
    return _pairs(typed, "GPIB0::5::INSTR=keithley-2400") or None


_BENCH_OPTIONS = [
    click.option("--device", callback=_device, metavar="FILE|KEYS", help=_DEVICE),
    click.option(
        "--instrument",
        "instruments",
        multiple=True,
        callback=_instruments,
        metavar="RESOURCE=MODEL",
        help=_INSTRUMENT,
    ),
    click.option("--resistor", metavar="R", help='In series with the diode, like "1 kohm".'),
    click.option("--seed", default=0, show_default=True, help="Seed of the noise."),
    click.option("--speed", default=DEFAULT_SPEED, show_default=True, help=_SPEED),
    click.option(
        "--fault", "faults", multiple=True, callback=_faults, metavar="NAME[@N]", help=_FAULT
    ),
]


def _bench_options(command: Callable[..., None]) -> Callable[..., None]:
    return reduce(lambda inner, option: option(inner), reversed(_BENCH_OPTIONS), command)


def _bench(
    resistor: str | None, faults: list[tuple[str, int | None]], **settings: Any
) -> "pnlab.sim.SimulatedBench":
    bench = pnlab.sim.SimulatedBench(**settings)
    if resistor:
        bench.connect_resistor(resistor)
    for fault, at in faults:
        bench.inject(fault, at=at)
    return bench


@sim.command(context_settings={"allow_interspersed_args": False})
@_bench_options
@click.argument("program", type=click.Path(exists=True, dir_okay=False))
@click.argument("arguments", nargs=-1)
def run(program: str, arguments: tuple[str, ...], **settings: Any) -> None:
    """Run a Python program, unchanged, with PyVISA connected to simulated instruments.

    The exit status is the program's own, or 1 if that is 0 and an instrument refused a command.
    """
    bench = _bench(**settings)
    status = bench.run_program(program, *arguments)
    for refusal in bench.refusals:
        click.echo(f"Refused by {refusal}", err=True)
    if left_on := bench.outputs_on + ["the heater"] * bench.heater_on:
        click.echo(f"Left on: {', '.join(left_on)}", err=True)
    if bench.destroyed:
        click.echo(f"The diode was destroyed, by {bench.stress.power:.2g} W.", err=True)
    # As in a shell, a signal's status is 128 more than its number.
    sys.exit(128 - status if status < 0 else status or int(bool(bench.refusals)))


@sim.command()
@_bench_options
@click.option("--port", type=int, help="The first port; 0 for any free ones.  [default: 5025]")
@click.option("--write-bench", type=options.PATH, help="Write a bench file for `pnlab run`.")
def serve(port: int | None, write_bench: Path | None, **settings: Any) -> None:
    """Put simulated instruments on loopback sockets, until Ctrl-C."""
    server = pnlab.sim.Server(_bench(**settings), port=port)
    if write_bench:
        server.write_bench(write_bench)
    served = {**server.resources, "control": server.control_url}
    rows = [f"{name:18} {address}" for name, address in served.items()]
    click.echo("\n".join([*rows, "These instruments are simulated. Ctrl-C stops them."]))
    server.serve()
