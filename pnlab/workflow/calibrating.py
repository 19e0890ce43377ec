"""From a file to a saved calibration, and from there into a temperature controller."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import pnlab
from pnlab.core.disk import PathLike, read_text, unused_path, write_text
from pnlab.core.errors import InputError
from pnlab.core.notice import code_of
from pnlab.core.result import Result
from pnlab.extract.calibration import Calibration, adjust_calibration, calibrate
from pnlab.extract.calibration.as_result import summarise
from pnlab.extract.thermometer.input_checks import constant_current
from pnlab.files.calibration import as_340, controller_curve, save_calibration, stored_calibration
from pnlab.files.reading import read
from pnlab.workflow.sweep_conditions import conditions_of

if TYPE_CHECKING:
    from pnlab.drivers.lakeshore import LakeShore
    from pnlab.measure.open_bench import Bench

OUTPUTS = ("calibration.json", "calibration.340", "report.html")

# The keyword of `calibrate` that each instrument's data sheet fills in.
_DATA_SHEETS = {
    "reference_uncertainty": ("temperature", "temperature"),
    "voltage_uncertainty": ("smu", "voltage"),
    "current_uncertainty": ("smu", "current"),
}
_LABELS = {"sensor", "serial", "current"}


def calibrate_file(
    path: PathLike,
    *,
    points: Sequence[tuple[float, float]] = (),
    columns: str | None = None,
    units: str | None = None,
    **options: Any,
) -> tuple[Calibration, Result]:
    """The calibration that a file holds or its readings give, adjusted to any `points`.

    `options` are those of `calibrate`; None leaves one open.
    """
    options = {name: value for name, value in options.items() if value is not None}
    if calibration := stored_calibration(path):
        calibration = _relabelled(calibration, path, options)
        result = replace(summarise(calibration), source={"file": str(path)})
    else:
        calibration, result = _fitted(path, columns, units, options)
    if points:
        calibration, result = _adjusted(calibration, result, points)
    return replace(calibration, result=result), result


def write_calibration(folder: Path, calibration: Calibration, result: Result) -> Path | None:
    """Write the outputs. Any earlier ones are first copied to a subfolder, which is returned."""

    kept = None
    if earlier := [name for name in OUTPUTS if (folder / name).is_file()]:
        kept = unused_path(folder / f"earlier-{number}" for number in count(1))
        for name in earlier:
            write_text(kept / name, read_text(folder / name))
    *curves, report = (folder / name for name in OUTPUTS)
    for path in curves:
        save_calibration(path, calibration)
    pnlab.write_report(report, result)
    return kept


def upload_calibration(
    calibration: Calibration,
    bench: Bench,
    slot: int,
    *,
    overwrite: bool = False,
    backup_folder: PathLike = ".",
) -> Path | None:
    """Write the calibration into a Lake Shore user curve, and check it by reading it back.

    Parameters
    ----------
    bench : from `open_bench`. No input of its controller is switched to the new curve
    slot : the number of the user curve. One that holds another curve is refused
    overwrite : replace that curve, once it is saved as a .340 file in `backup_folder`

    Returns
    -------
    The path of that file, if there is one.
    """
    from pnlab.drivers.roles import UserCurve

    controller = cast("LakeShore", bench.temperature)
    if not (slots := controller.model.user_curves):
        raise InputError(f"the {controller.model.title} has no user curves to upload to.")
    if not slots[0] <= slot <= slots[1]:
        raise InputError(
            f"the {controller.model.title} keeps user curves in slots {slots[0]} to {slots[1]}, "
            f"and not in {slot}."
        )
    curve = UserCurve(**controller_curve(calibration))
    held, backup = controller.read_curve(slot), None
    if held == curve:
        return None
    if held and not overwrite:
        raise InputError(
            f'slot {slot} of {controller.resource} holds the curve "{held.name}" (serial '
            f'"{held.serial}"), and was left as it is. Choose another slot, or add --overwrite.'
        )
    if held and held.points:
        names = (Path(backup_folder, f"slot-{slot}-replaced-{number}.340") for number in count(1))
        backup = unused_path(names)
        write_text(backup, as_340(**asdict(held)))
    try:
        controller.write_curve(slot, curve)
    except BaseException as error:
        kept = f" What it held before is in {backup}." if backup else ""
        error.add_note(f"Slot {slot} may hold part of a curve: do not use it as it is.{kept}")
        raise
    return backup


def _fitted(
    path: PathLike, columns: str | None, units: str | None, options: Mapping[str, Any]
) -> tuple[Calibration, Result]:
    sweep = read(path, kind="thermometer", columns=columns, units=units)
    (conditions,) = conditions_of([sweep], None, None, None)
    instruments = (sweep.run or {}).get("instruments", {})
    known = {
        name: instruments.get(role, {}).get("accuracy", {}).get(quantity) or None
        for name, (role, quantity) in _DATA_SHEETS.items()
    }
    known |= {"current": sweep.current, "sensor": Path(path).resolve().stem}
    with conditions.named_in_errors():
        temperature, voltage = conditions.readings("temperature", "voltage")
        calibration = calibrate(temperature, voltage, flagged=sweep.flagged, **{**known, **options})
    result = conditions.describe(cast(Result, calibration.result))
    if known["reference_uncertainty"] and "reference_uncertainty" not in options:
        alone = (
            "The reference term is the controller's data sheet alone. "
            "Give --reference-uncertainty to include its sensor's certificate."
        )
        result = replace(result, assumptions=(*result.assumptions, alone))
    return calibration, result


def _adjusted(
    standard: Calibration, read_in: Result, points: Sequence[tuple[float, float]]
) -> tuple[Calibration, Result]:
    try:
        adjusted = adjust_calibration(standard, points)
    except InputError as error:
        raise InputError(f"{read_in.source['file']}: {error}") from None
    result, of_budget = cast(Result, adjusted.result), summarise(standard).warning_codes
    warnings = (*(w for w in read_in.warnings if code_of(w) not in of_budget), *result.warnings)
    return adjusted, replace(result, source=read_in.source, warnings=warnings)


def _relabelled(calibration: Calibration, path: PathLike, options: dict[str, Any]) -> Calibration:
    if others := sorted(options.keys() - _LABELS):
        raise InputError(
            f"{path}: this is a finished curve, so --{others[0].replace('_', '-')} has nothing "
            "to act on. Calibrate from the readings instead."
        )
    current = constant_current(options.get("current", calibration.current))
    return replace(calibration, **{**options, "current": current})
