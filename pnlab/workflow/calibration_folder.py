"""Writing each diode's calibration files and certificate."""

from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path

from pnlab.core.disk import (
    PathLike,
    portable_name,
    read_text,
    refuse_to_overwrite,
    unused_path,
    write_text,
)
from pnlab.core.result import Result
from pnlab.extract.calibration import Calibration
from pnlab.extract.calibration.as_result import summarise
from pnlab.files.calibration import calibration_text

OUTPUTS = ("calibration.json", "calibration.340", "calibration.crv", "report.html")


def result_of(calibration: Calibration) -> Result:
    """The calibration's figures, also of one that was loaded from a file."""
    return calibration.result or summarise(calibration)


def write_calibrations(
    out: Path, calibrations: Mapping[str, Calibration], inputs: Sequence[PathLike | None] = ()
) -> dict[str, tuple[Path, Path | None]]:
    """Write each one's outputs: in `out`, or with several diodes in a subfolder of its name.

    Returns each one's folder, and the subfolder in which any earlier outputs were kept.
    """
    from pnlab.report.certificate import write_certificate

    folders: dict[str, Path] = {}
    for name, calibration in calibrations.items():
        several = len(calibrations) > 1 or "diode-skipped" in result_of(calibration).warning_codes
        plain = portable_name(name) or "diode"
        taken = {folder.name.lower() for folder in folders.values()}
        names = (f"{plain}-{number}" if number > 1 else plain for number in count(1))
        folders[name] = out / next(x for x in names if x.lower() not in taken) if several else out
    kept_inputs = [*inputs, *(Path(path, "report.html") for path in inputs if path)]
    refuse_to_overwrite(kept_inputs, [f / name for f in folders.values() for name in OUTPUTS])
    texts = {
        folder / file: calibration_text(folder / file, calibrations[name])
        for name, folder in folders.items()
        for file in OUTPUTS[:-1]
    }
    written = {name: (folder, _keep_earlier(folder)) for name, folder in folders.items()}
    for path, text in texts.items():
        write_text(path, text)
    for name, folder in folders.items():
        write_certificate(folder / OUTPUTS[-1], result_of(calibrations[name]))
    return written


def _keep_earlier(folder: Path) -> Path | None:
    if not (earlier := [name for name in OUTPUTS if (folder / name).is_file()]):
        return None
    kept = unused_path(folder / f"earlier-{number}" for number in count(1))
    for name in earlier:
        write_text(kept / name, read_text(folder / name))
    return kept
