"""The command `pnlab sim`."""

from collections.abc import Iterable
from pathlib import Path

import click

import pnlab
from pnlab.cli import options
from pnlab.sim.virtual_clock import DEFAULT_SPEED

_SPEED = "Simulated seconds in each real second that a program waits."
_DEVICE = 'A device file, or its keys, like "Is=2.5 nA, n=1.75".'
_INSTRUMENT = "Serve only these. One at TCPIP0::127.0.0.1::PORT::SOCKET keeps its port."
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


@sim.command()
@click.option("--device", callback=_device, metavar="FILE|KEYS", help=_DEVICE)
@click.option(
    "--instrument",
    "instruments",
    multiple=True,
    callback=_instruments,
    metavar="RESOURCE=MODEL",
    help=_INSTRUMENT,
)
@click.option("--resistor", metavar="R", help='In series with the diode, like "1 kohm".')
@click.option("--port", type=int, help="The first port; 0 for any free ones.  [default: 5025]")
@click.option("--seed", default=0, show_default=True, help="Seed of the noise.")
@click.option("--speed", default=DEFAULT_SPEED, show_default=True, help=_SPEED)
@click.option("--fault", "faults", multiple=True, callback=_faults, metavar="NAME[@N]", help=_FAULT)
@click.option("--write-bench", type=options.PATH, help="Write a bench file for `pnlab run`.")
def serve(
    device: str | dict[str, str] | None,
    instruments: dict[str, str] | None,
    resistor: str | None,
    port: int | None,
    seed: int,
    speed: float,
    faults: list[tuple[str, int | None]],
    write_bench: Path | None,
) -> None:
    """Put simulated instruments on loopback sockets, until Ctrl-C."""
    bench = pnlab.sim.SimulatedBench(device, seed, instruments=instruments, speed=speed)
    if resistor:
        bench.connect_resistor(resistor)
    for fault, at in faults:
        bench.inject(fault, at=at)
    server = pnlab.sim.Server(bench, port=port)
    if write_bench:
        server.write_bench(write_bench)
    served = {**server.resources, "control": server.control_url}
    rows = [f"{name:18} {address}" for name, address in served.items()]
    click.echo("\n".join([*rows, "These instruments are simulated. Ctrl-C stops them."]))
    server.serve()
