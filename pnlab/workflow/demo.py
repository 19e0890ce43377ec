"""`pnlab demo`, and the files that `pnlab init` copies."""

from itertools import count
from pathlib import Path

import pnlab
from pnlab.core.disk import data_folder, read_text, unused_path, write_text
from pnlab.core.errors import InputError
from pnlab.core.result import Result

_PROCEDURES = ("iv", "cv", "temperature", "thermometer")
_REPORT = "report.html"


def copy_starting_files(folder: Path) -> list[Path]:
    """Copy a bench, a device and the procedures into `folder`, unless one is there already."""
    originals = {
        "bench.toml": data_folder("sims") / "bench.toml",
        "device.toml": data_folder("sims") / "diodes" / "default.toml",
        **{file.name: file for file in sorted(data_folder("procedures").glob("*.toml"))},
    }
    _refuse_to_overwrite(folder, list(originals))
    for name, original in originals.items():
        write_text(folder / name, read_text(original))
    return [folder / name for name in originals]


def run_demo(folder: Path | None, device: Path | None) -> tuple[list[Result], Path]:
    """The four procedures on the simulated bench: their results, and the report over all."""
    from pnlab.workflow.demo_ranges import with_ranges_for_diode

    names = ("pnlab-demo" if number == 1 else f"pnlab-demo-{number}" for number in count(1))
    folder = folder or unused_path(map(Path, names))
    _refuse_to_overwrite(folder, [*_PROCEDURES, _REPORT])
    results: list[Result] = []
    with pnlab.open_bench(device=device) as bench:
        for name in _PROCEDURES:
            procedure = with_ranges_for_diode(_procedure(name), bench)
            results += pnlab.run(procedure, bench, out=folder / name).results
    pnlab.write_report(folder / _REPORT, results)
    return results, folder / _REPORT


def _procedure(name: str) -> Path:
    return data_folder("procedures") / f"{name}.toml"


def _refuse_to_overwrite(folder: Path, names: list[str]) -> None:
    if folder.is_file():
        raise InputError(f"{folder}: this is a file, and a folder is needed.")
    if taken := [name for name in names if (folder / name).exists()]:
        raise InputError(
            f"{folder} already holds {', '.join(taken)}, and nothing is overwritten. "
            "Name another folder."
        )
