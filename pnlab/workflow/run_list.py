"""The runs under a folder, a row each."""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from pnlab.core.disk import PathLike, read_text
from pnlab.core.errors import InputError
from pnlab.core.kinds import KINDS
from pnlab.files.runfolder import RECORD, read_record
from pnlab.files.runfolder.writer import is_being_written

_COPIED = ("sample", "note", "started", "finished", "status", "simulated", "readings", "error")
_DEAD = {
    "status": "interrupted",
    "error": "Its process has ended without a shutdown. Check the outputs, or use `pnlab off`.",
}
_NEVER_RUNS = ("__pycache__", "node_modules", "site-packages")


def list_runs(folder: PathLike = ".") -> list[dict[str, Any]]:
    """What `pnlab runs` prints: the runs under `folder`, at any depth, oldest first.

    Returns
    -------
    For each run its `path` and `kind`, and from run.json its `sample`, `note`, `started`,
    `finished`, `status`, `simulated`, `readings` and `error`. From result.json come its main
    `parameters`, and whether it `passed` its spec. What is not known is None. A run that cannot
    be read has the status "damaged". One whose process has died is "interrupted".

    Examples
    --------
    >>> with pnlab.open_bench() as bench:
    ...     _ = pnlab.run({"kind": "iv"}, bench, sample="D1", progress=False, analyse=False)
    >>> [(run["sample"], run["kind"], run["status"]) for run in list_runs("runs")]
    [('D1', 'iv', 'complete')]
    """
    if not Path(folder).is_dir():
        raise InputError(f"{folder}: no such folder.")
    return sorted(map(_row, _run_folders(folder)), key=lambda row: (_time(row), row["path"]))


def stored_procedure(folder: PathLike) -> dict[str, Any]:
    """The procedure with which a run is resumed or repeated."""
    return dict(read_record(Path(folder))["procedure"])


def _run_folders(top: PathLike) -> Iterator[Path]:
    for folder, inside, files in os.walk(top):
        inside[:] = [name for name in inside if name[0] != "." and name not in _NEVER_RUNS]
        if RECORD in files:
            yield Path(folder)


def _row(folder: Path) -> dict[str, Any]:
    try:
        record = _present_record(folder)
    except InputError as error:
        record = {"status": "damaged", "error": str(error), "procedure": {"kind": None}}
    row = {"path": str(folder), "kind": record["procedure"]["kind"]}
    row |= {key: record.get(key) for key in _COPIED} | {"parameters": {}, "passed": None}
    # The results only add to the row, so a missing or edited file costs nothing more.
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        row |= _main_results(json.loads(read_text(folder / "result.json")))
    return row


def _present_record(folder: Path) -> dict[str, Any]:
    """run.json, which still says "running" after a power cut, or a kill with no guardian."""
    record = read_record(folder)
    if record["status"] != "running" or is_being_written(folder):
        return record
    record = read_record(folder)  # the run may have ended in the meantime
    return record | _DEAD if record["status"] == "running" else record


def _main_results(stored: Any) -> dict[str, Any]:
    results = stored if isinstance(stored, list) else [stored]
    verdicts = [result["spec"]["passed"] for result in results if "spec" in result]
    parameters = {
        name: {
            "value": float(entry["value"]),
            "stderr": entry["stderr"] and float(entry["stderr"]),
            "unit": str(entry["unit"]),
        }
        for result in results[::-1]  # of repeated sweeps, the first
        for name in KINDS[result["kind"]].headline
        if name in result["parameters"]
        and (entry := result["parameters"][name])["value"] is not None
    }
    return {"parameters": parameters, "passed": all(verdicts) if verdicts else None}


def _time(row: dict[str, Any]) -> float:
    try:
        return datetime.fromisoformat(row["started"]).timestamp()
    except (TypeError, ValueError, OverflowError, OSError):
        return 0.0
