"""The `pnlab` command: arguments in, calls out.

Each command's module imports the rest of pnlab inside its function, so that `--help` is quick.
"""

import io
import logging
import os
import sys
from functools import partial
from typing import Any

import click

from pnlab import __version__
from pnlab.core.errors import PnlabError, SpecError, explanation
from pnlab.core.kinds import load

_COMMANDS = (
    "demo",
    "init",
    "run",
    "off",
    "runs",
    "extract",
    "predict",
    "calibrate",
    "convert",
    "batch",
    "doctor",
    "sim",
    "ui",
)
_SHARED_MODULES = {"init": "demo"}
_INTERRUPTED = 130


def _show_log(ctx: click.Context, _: click.Parameter, count: int) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(relativeCreated)6.0f ms %(name)s: %(message)s"))
    for logger in map(logging.getLogger, ("pnlab", "pyvisa")[:count]):
        ctx.call_on_close(partial(logger.setLevel, logger.level))
        ctx.call_on_close(partial(logger.removeHandler, handler))
        logger.setLevel(logging.DEBUG)
        logger.addHandler(handler)


_VERBOSE = click.Option(
    ["-v", "--verbose"], count=True, expose_value=False, callback=_show_log,
    help="Log bus traffic and the fit's decisions to standard error. -vv adds PyVISA's log.",
)  # fmt: skip


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = load(
            f"pnlab.cli.{_SHARED_MODULES.get(cmd_name, cmd_name)}:{cmd_name}"
        )
        if _VERBOSE not in command.params:
            command.params.append(_VERBOSE)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except PnlabError as error:
            _explain(str(error) if isinstance(error, SpecError) else f"Error: {error}", error)
            ctx.exit(error.exit_status)
        except KeyboardInterrupt as interrupt:
            _explain(f"Interrupted. {interrupt}".strip(), interrupt)
            ctx.exit(_INTERRUPTED)


def _explain(message: str, error: BaseException) -> None:
    try:
        click.echo(explanation(message, error), err=True)
    except OSError:
        # The terminal is closed. What is still buffered would change the exit status.
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@click.group(
    cls=_Commands, params=[_VERBOSE], context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(__version__, prog_name="pnlab")
def main() -> None:
    """Measure a diode, extract its parameters and compare them with junction theory."""
    for stream in (sys.stdout, sys.stderr):
        # A redirected stream on Windows has a code page that may lack Ω.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
