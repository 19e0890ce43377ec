from pathlib import Path

import click

import pnlab
from pnlab.cli import options
from pnlab.sim.virtual_clock import DEFAULT_SPEED

_SPEED = "Simulated seconds in each real second that a program waits."
_FAULT = "Bring on a fault, at once or at the Nth bus transaction."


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


@sim.command()
@options.device
@click.option("--port", type=int, help="The first port; 0 for any free ones.  [default: 5025]")
@click.option("--seed", default=0, show_default=True, help="Seed of the noise.")
@click.option("--speed", default=DEFAULT_SPEED, show_default=True, help=_SPEED)
@click.option("--fault", "faults", multiple=True, callback=_faults, metavar="NAME[@N]", help=_FAULT)
@click.option("--write-bench", type=options.PATH, help="Write a bench file for `pnlab run`.")
def serve(
    device: Path | None,
    port: int | None,
    seed: int,
    speed: float,
    faults: list[tuple[str, int | None]],
    write_bench: Path | None,
) -> None:
    """Put every simulated instrument on a loopback socket, until Ctrl-C."""
    bench = pnlab.sim.SimulatedBench(device, seed, speed=speed)
    for fault, at in faults:
        bench.inject(fault, at=at)
    server = pnlab.sim.Server(bench, port=port)
    if write_bench:
        server.write_bench(write_bench)
    rows = [f"{model:17}{resource}" for model, resource in server.resources.items()]
    click.echo("\n".join([*rows, "These instruments are simulated. Ctrl-C stops them."]))
    server.serve()
