"""A batch's progress and summary in a terminal."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table
from rich.text import Text

from pnlab.core.errors import printable
from pnlab.core.formatting import quantity_text
from pnlab.workflow.batching.distributions import Batch

_LINE_EVERY_SECONDS = 10.0
_WIDTH_OFF_TERMINAL = 120


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and now and then a line anywhere else. All on standard error."""
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    # No refreshing thread: the workers may be forked from this process.
    bar = Progress(
        *columns,
        console=console,
        auto_refresh=False,
        transient=True,
        disable=not console.is_terminal,
    )
    task = bar.add_task("Files", total=None)
    last_line = time.monotonic()

    def update(done: int, total: int) -> None:
        nonlocal last_line
        bar.update(task, completed=done, total=total, refresh=True)
        if bar.disable and time.monotonic() - last_line > _LINE_EVERY_SECONDS:
            console.print(f"{done} of {total} files", highlight=False)
            last_line = time.monotonic()

    with bar:
        yield update


def show_summary(batch: Batch) -> None:
    """On standard error if the table goes to standard output."""
    console = Console(stderr=batch.out is None, highlight=False)
    if not console.is_terminal:
        console.width = _WIDTH_OFF_TERMINAL

    def say(line: str, style: str = "") -> None:
        console.print(Text(printable(line), style), soft_wrap=True)

    say(f"Files: {batch.files}. Sweeps fitted: {batch.sweeps}. Failed: {batch.failed}.", "bold")
    if batch.models:
        say("Models: " + ", ".join(f"{model} {count}" for model, count in batch.models.items()))
    if batch.distributions:
        console.print(_distributions(batch))
    if batch.outliers:
        say(f"Outliers: {batch.outlying}{_listed(len(batch.outliers), batch.outlying)}", "bold")
    for outlier in batch.outliers:
        value = quantity_text(outlier.value, batch.distributions[outlier.parameter].unit, digits=3)
        say(f"  {outlier.source}: {outlier.parameter} = {value}")
    if batch.failures:
        say(f"Failed: {batch.failed}{_listed(len(batch.failures), batch.failed)}", "bold")
    for source, reason in batch.failures:
        say(f"  {source}: {reason}", "red")
    if batch.remarks:
        say("Commonest assumptions and warnings, each as on its first sweep", "bold")
    for remark, count in batch.remarks:
        say(f"  {count} × {remark}", "yellow")
    if batch.spec_yield is not None:
        rows = batch.sweeps + batch.failed
        say(f"Yield: {batch.passed} of {rows} pass ({batch.spec_yield:.1%}).", "bold")
    for name, failed in batch.failed_limits.items():
        verdict = f"{batch.sweeps - (failed or 0)} pass, {failed} fail"
        say(f"  {name}: {'not checked by this kind' if failed is None else verdict}")
    if batch.out:
        say(f"Table: {batch.out}")


def _listed(shown: int, total: int) -> str:
    return f", of which {shown} follow" if shown < total else ""


def _distributions(batch: Batch) -> Table:
    table = Table("", box=box.SIMPLE_HEAD)
    for title in ("sweeps", "least", "5%", "median", "95%", "most"):
        table.add_column(title, justify="right", overflow="fold")
    for name, (sweeps, *values, unit) in batch.distributions.items():
        table.add_row(name, str(sweeps), *(quantity_text(v, unit, digits=3) for v in values))
    return table
