"""Many files in, one table out."""

from __future__ import annotations

import io
import pickle
import tempfile
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import BrokenExecutor, Executor
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

from pnlab import theory
from pnlab.core.disk import PathLike, refuse_to_overwrite, replacing
from pnlab.core.errors import InputError, PnlabError, suggest
from pnlab.core.kinds import BATCHED
from pnlab.files.reading.read_options import Names, read_options
from pnlab.theory.materials import find_material
from pnlab.workflow.analysis import analyse_sweeps
from pnlab.workflow.analysis_settings import AnalysisSettings, SpecSource, Typed
from pnlab.workflow.batching.csv_table import figure_units, headings, write_table
from pnlab.workflow.batching.distributions import Batch, Tally
from pnlab.workflow.batching.input_files import input_files
from pnlab.workflow.batching.rows import rows_of
from pnlab.workflow.batching.worker_pool import rows_by_task


def batch(
    kind: str,
    *paths: PathLike | Iterable[PathLike],
    out: PathLike | None = None,
    temperature: Typed | None = None,
    area: Typed | None = None,
    device: theory.Device | PathLike | None = None,
    columns: Names = None,
    units: Names = None,
    shunt: Typed | None = None,
    at: str | Sequence[str] | None = None,
    cells: int | None = None,
    irradiance: Typed | None = None,
    sample: str | None = None,
    note: str | None = None,
    spec: SpecSource = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    on_progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Batch:
    """Extract every sweep of many files into one table, with a row for each bad file too.

    Parameters
    ----------
    kind : such as "iv" or "cv"
    paths : files, folders, and patterns like "wafer/**/*.csv"
    out : the CSV file to write. Without one, the table is kept in memory
    temperature, area, device, columns, units, shunt, sample, note : as for `analyse`
    spec : a spec file, or its keys. It adds a column for each limit, and the yield
    at, cells, irradiance, options : as for `analyse`. Each of `at` adds its columns
    jobs, executor : the number of processes, by default one a core; or an executor, left open
    on_progress : called with the number of files done, and their total

    Examples
    --------
    >>> for die, n in enumerate((1.1, 1.2, 1.3)):
    ...     voltage = np.linspace(0.3, 0.7, 41)
    ...     table = np.c_[voltage, 1e-13 * np.exp(voltage / (n * 0.025852))]
    ...     np.savetxt(f"die{die}.txt", table, header="V(V) I(A)")
    >>> round(batch("iv", "die*.txt", temperature=300).distributions["n"].median, 2)
    1.2
    """
    if kind not in BATCHED:
        raise InputError(f'a batch cannot be of the kind "{kind}". {suggest(kind, BATCHED)}')
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be 1 or more, but is {jobs}.")
    refuse_to_overwrite([device, spec, options.get("stray")], [out])
    options |= {"at": at, "cells": cells, "irradiance": irradiance}
    settings = AnalysisSettings(
        temperature, area, device, columns, units, shunt, sample, note, spec, **options
    )
    # A wrong option is one error, and not a row for every file.
    read_options(kind, columns, units, shunt)
    settings.prepare_for([kind])
    analyse_sweeps(kind, [], settings)
    if isinstance(material := options.get("material"), str):
        find_material(material)
    files, work = input_files(paths, out), partial(rows_of, kind, settings)
    tally = Tally(kind, figure_units(kind, settings), settings.spec)

    stopped: BaseException | None = None
    with ExitStack() as stack:
        stream = stack.enter_context(replacing(out, keep_beside=True)) if out else io.StringIO()
        # The rows wait on disk, since no outlier is known until all are in.
        spool, spooled = stack.enter_context(tempfile.TemporaryFile()), 0
        tasks = rows_by_task(work, files, BATCHED[kind].files_per_task, jobs, executor)
        try:
            for rows in stack.enter_context(closing(tasks)):
                spool.write(pickle.dumps(rows))
                spooled += 1
                tally.add(rows)
                if on_progress:
                    on_progress(tally.files, len(files))
        except KeyboardInterrupt as interrupt:
            stopped = interrupt
        except BrokenExecutor:
            stopped = PnlabError(
                "a worker process died, perhaps short of memory. Try fewer --jobs."
            )
        if stopped and not (out and tally.files):
            raise stopped
        spool.seek(0)
        judged = (tally.judged(row) for _ in range(spooled) for row in pickle.load(spool))
        write_table(stream, headings(kind, settings), judged)
        text = stream.getvalue() if isinstance(stream, io.StringIO) else None
    if stopped:
        stopped.add_note(f"The rows of the first {tally.files} files are in {out}.")
        raise stopped
    return tally.batch(Path(out) if out else None, text)
