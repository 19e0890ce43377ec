"""The `pnlab` command: arguments in, calls out.

Each command's module imports the rest of pnlab inside its function, so that `--help` is quick.
"""

import glob
import io
import logging
import os
import sys
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import click

from pnlab import __version__
from pnlab.cli import batch, calibrate, convert, demo, doctor, extract, off, predict, run, sim, ui
from pnlab.core.code_pages import PLAIN_SPELLING
from pnlab.core.errors import PnlabError, SpecError, explanation

_INTERRUPTED = 130
_FREE_TEXT = ("--sample", "--note", "--sensor", "--serial", "--reference-sensor", "--columns")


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


def with_wildcards_expanded(words: Sequence[str]) -> Iterator[str]:
    """What Windows' shells leave to a program. Click would read d1.csv for the file "d[1].csv"."""
    for before, word in pairwise(["", *words]):
        if before in _FREE_TEXT or word.startswith("-") or os.path.exists(word):  # noqa: PTH110
            yield word
        else:
            pattern = os.path.expanduser(word)  # noqa: PTH111
            yield from sorted(glob.glob(pattern, recursive=True)) or [pattern]  # noqa: PTH207


class _Commands(click.Group):
    def main(self, args: Sequence[str] | None = None, *others: Any, **settings: Any) -> Any:
        if args is None and os.name == "nt":
            args = list(with_wildcards_expanded(sys.argv[1:]))
        return super().main(args, *others, **settings)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # in the order of use, and not of the alphabet

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except PnlabError as error:
            _explain(str(error) if isinstance(error, SpecError) else f"Error: {error}", error)
            ctx.exit(error.exit_status)
        except KeyboardInterrupt as interrupt:
            _explain(f"Interrupted. {interrupt}".strip(), interrupt)
            ctx.exit(_INTERRUPTED)
        except OSError as error:
            if error.filename is None:
                raise
            _explain(f"Error: {error.filename}: {error.strerror}.", error)
            ctx.exit(PnlabError.exit_status)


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
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=PLAIN_SPELLING)


for _command in (
    *(demo.demo, demo.init, run.run, off.off, run.runs, extract.extract, predict.predict),
    *(calibrate.calibrate, convert.convert, batch.batch, doctor.doctor, sim.sim, ui.ui),
):
    _command.params.append(_VERBOSE)
    main.add_command(_command)
