"""A batch's progress and summary in a terminal."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from pnlab.core.formatting import quantity_text
from pnlab.report.terminal import Terminal
from pnlab.workflow.batching.distributions import Batch

_LINE_EVERY_SECONDS = 10.0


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
    out = Terminal(stderr=batch.out is None)
    say = out.line
    say(f"Files: {batch.files}. Sweeps fitted: {batch.sweeps}. Failed: {batch.failed}.", "bold")
    if batch.models:
        say("Models: " + ", ".join(f"{model} {count}" for model, count in batch.models.items()))
    if batch.distributions:
        rows = [
            [name, str(sweeps), *(quantity_text(value, unit, digits=3) for value in values)]
            for name, (sweeps, *values, unit) in batch.distributions.items()
        ]
        out.table(["", "sweeps", "least", "5%", "median", "95%", "most"], rows, "right")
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
        total = batch.sweeps + batch.failed
        say(f"Yield: {batch.passed} of {total} pass ({batch.spec_yield:.1%}).", "bold")
    for name, failed in batch.failed_limits.items():
        verdict = f"{batch.sweeps - (failed or 0)} pass, {failed} fail"
        say(f"  {name}: {'not checked by this kind' if failed is None else verdict}")
    if batch.out:
        say(f"Table: {batch.out}")


def _listed(shown: int, total: int) -> str:
    return f", of which {shown} follow" if shown < total else ""
