"""From readings or a log to a calibration for each diode."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from inspect import signature
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pnlab.core.disk import PathLike
from pnlab.core.errors import InputError, suggest
from pnlab.core.notice import Notice, code_of
from pnlab.core.sweep import Sweep
from pnlab.core.units import parse_quantity
from pnlab.extract.calibration import Calibration, adjust_calibration
from pnlab.extract.calibration import calibrate as calibrate_readings
from pnlab.extract.calibration.as_result import summarise
from pnlab.extract.calibration.interpolation_table import interpolation_table
from pnlab.extract.thermometer.input_checks import constant_current
from pnlab.files.calibration import load_calibration, stored_calibration
from pnlab.files.thermometer_columns import without_unit
from pnlab.files.thermometer_log import read_log
from pnlab.workflow.calibration_folder import result_of, write_calibrations
from pnlab.workflow.sweep_conditions import SweepConditions

# The keyword of `calibrate` that each instrument's data sheet fills in.
_DATA_SHEETS = {
    "reference_uncertainty": ("temperature", "temperature"),
    "voltage_uncertainty": ("smu", "voltage"),
    "current_uncertainty": ("smu", "current"),
}
_OF_READINGS = {
    name: keyword
    for name, keyword in signature(calibrate_readings).parameters.items()
    if keyword.kind == keyword.KEYWORD_ONLY
}
_LONGEST_LAG = 100.0  # s. Between two files, more is a delay of one clock and no time constant
_LABELS = {"sensor", "serial", "current"}
_CURRENT_IN_NAME = re.compile(r"[ _@(]*(?:at )?[\d.]+ ?[mµμun]?A\b\)?")


def calibrate(
    temperature: ArrayLike | PathLike,
    voltage: ArrayLike | None = None,
    *,
    reference: PathLike | None = None,
    **options: Any,
) -> Calibration:
    """The curve from one diode's voltage to its temperature, with its uncertainty budget.

    Parameters
    ----------
    temperature, voltage : the reference's and the diode's readings [K, V], in the order taken;
        or, in place of both, a file or a run folder
    kind, order : "spline" (3 to 5) or "chebyshev" (1 to 14). Default: by cross-validation
    current : the diode's constant current [A]
    reference_uncertainty, voltage_uncertainty, current_uncertainty : standard uncertainties
        [K, V, a fraction]. One that is not given is left out of the budget, with a warning
    thermal_resistance : from the diode to its mount [K/W], for the self-heating
    sensor, serial : labels for the files
    currents : that of each reading [A]. Of two or three levels, `current` or the first is fitted,
        and their ratio gives `n` and checks the reference
    flagged : True for each reading to leave out
    time : of each reading [s], with which the lag is fitted as a time constant and corrected for
    reference, log_options : with a file, the reference's own log, and the other keywords of
        `calibrate_log`

    Examples
    --------
    >>> round(calibrate([273.15, 373.15], [0.66, 0.46]).temperature(0.56), 2)
    323.15
    """
    options = {name: value for name, value in options.items() if value is not None}
    if not isinstance(temperature, str | os.PathLike):
        extra = ", ".join(["reference"] * bool(reference) + sorted(options.keys() - _OF_READINGS))
        if voltage is None or extra:
            problem = f"with readings, it takes no {extra}" if extra else "the voltage is missing"
            raise InputError(f"calibrate takes temperatures and voltages, or a file: {problem}.")
        return calibrate_readings(temperature, voltage, **options)
    if voltage is not None:
        raise InputError(f"{temperature}: a file holds the voltages. Give a second as `reference`.")
    out = options.pop("out", None)
    found = calibrate_log(temperature, reference=reference, **options)
    if len(found) > 1:
        raise InputError(
            f"{temperature}: the log holds {len(found)} diodes ({', '.join(found)}). "
            "Choose one with `columns`, or use calibrate_log."
        )
    if out:
        write_calibrations(Path(out), found, [temperature, reference, options.get("standard")])
    return next(iter(found.values()))


# So that help() and a notebook's completion show the keywords that `options` passes on.
*_positional, _reference, _rest = signature(calibrate).parameters.values()
calibrate.__signature__ = signature(calibrate).replace(  # type: ignore[attr-defined]
    parameters=[*_positional, *_OF_READINGS.values(), _reference, _rest.replace(name="log_options")]
)


def calibrate_log(
    path: PathLike,
    *,
    out: PathLike | None = None,
    reference: PathLike | None = None,
    reference_column: str | None = None,
    clock_offset: float | str | None = None,
    reference_sensor: str | None = None,
    standard: PathLike | None = None,
    points: Sequence[tuple[float, float]] = (),
    columns: str | None = None,
    units: str | None = None,
    **options: Any,
) -> dict[str, Calibration]:
    """A calibration for each diode in a log, a table or a run folder: `pnlab calibrate`.

    Parameters
    ----------
    path : the readings, or a finished curve
    out : a folder for calibration.json, .340, .crv and report.html. With several diodes, each
        gets a subfolder
    reference : the reference's own log, which is joined to `path` by time
    reference_column : the reference's temperature, by name or by number from 1
    clock_offset : what to add to the times in `reference` [s]
    reference_sensor : the reference's name and serial number, for the certificate
    standard : the curve that the certificate compares with. Default: DT-670
    points : (temperature [K], voltage [V]) pairs to adjust the curve to
    columns, units : the temperature and then each voltage; with `reference`, only the voltages
    options : those of `calibrate`. With several diodes, `sensor` and `serial` are lists with commas

    Returns
    -------
    The calibrations by name. A diode that fails is left out, with a warning in the others.
    """
    options = {name: value for name, value in options.items() if value is not None}
    if unknown := sorted(options.keys() - _OF_READINGS):
        known = [*signature(calibrate).parameters, *signature(calibrate_log).parameters]
        raise InputError(f'"{unknown[0]}" is not an option. {suggest(unknown[0], known)}')
    if clock_offset is not None and not reference:
        raise InputError("--clock-offset goes with --reference FILE.")
    if stored := stored_calibration(path):
        stored = _relabelled(
            stored, path, options | ({"reference": reference} if reference else {})
        )
        result = replace(summarise(stored), source={"file": str(path)})
        found, notes = {stored.sensor: replace(stored, result=result)}, list[Notice]()
    else:
        where: dict[str, Any] = {"reference": reference, "reference_column": reference_column}
        read = partial(read_log, path, columns=columns, units=units, **where)
        offset = None if clock_offset is None else parse_quantity(clock_offset, "s")
        found, notes = _each_fitted(path, *read(clock_offset=offset), options)
        lag = float(np.median([result_of(one).value("lag") or 0.0 for one in found.values()]))
        if reference and offset is None and abs(lag) > _LONGEST_LAG:
            found, notes = _each_fitted(path, *read(clock_offset=lag), options)
            sentence = (
                f"The two logs' clocks seem to differ. The reference's was moved by {lag:.0f} s."
            )
            notes.append(Notice("clock-assumed", sentence))
    if points and len(found) > 1:
        raise InputError(f"{path}: --point adjusts one curve. Choose it with --columns.")
    compared = load_calibration(standard) if standard else None
    for name, one in found.items():
        one = _adjusted(one, points) if points else one
        details: dict[str, Any] = {"reference": reference_sensor} if reference_sensor else {}
        if compared:
            details |= {"standard": str(standard), "table": interpolation_table(one, compared)}
        found[name] = _annotated(one, notes, **details)
    if out:
        write_calibrations(Path(out), found, [path, reference, standard])
    return found


def _each_fitted(
    path: PathLike, sweeps: Sequence[Sweep], day: str | None, options: Mapping[str, Any]
) -> tuple[dict[str, Calibration], list[Notice]]:
    """The calibrations that can be made, and a warning for each that cannot."""
    diodes, found, failures = _diodes(sweeps, path), {}, []
    for (name, sweep), labels in zip(diodes.items(), _labels(list(diodes), options), strict=True):
        try:
            one = _fitted(sweep, {"sensor": without_unit(name), **options, **labels})
            found[name] = _annotated(one, date=day, reference=_reference_of(sweep))
        except InputError as error:
            failures.append(error)
    if not found:
        raise failures[0] if failures else InputError(f"{path}: no column is a diode's voltage.")
    return found, [Notice("diode-skipped", f"A diode got no calibration. {e}") for e in failures]


def _diodes(sweeps: Sequence[Sweep], path: PathLike) -> dict[str, Sweep]:
    """The sweeps by name. Those of one diode at several currents become one."""
    groups: dict[str, list[Sweep]] = {}
    for sweep in sweeps:
        name = (
            sweep.name
            if sweep.current is None
            else _CURRENT_IN_NAME.sub("", sweep.name).strip(", ")
        )
        others = [one.current[0] for one in groups.get(name, []) if one.current is not None]
        if name in groups and (sweep.current is None or sweep.current[0] in others):
            name = next(x for number in count(2) if (x := f"{name} {number}") not in groups)
        groups.setdefault(name, []).append(sweep)
    diodes = {name: _one_after_another(group) for name, group in groups.items()}
    # One column of a file is called "V" or "Voltage" more often than by its diode's name.
    if len(diodes) == 1 and not (sweeps[0].run and sweeps[0].name):
        return {Path(path).resolve().stem: replace(*diodes.values(), name="")}
    return diodes


def _one_after_another(sweeps: list[Sweep]) -> Sweep:
    arrays: dict[str, Any] = {}
    for quantity in ("temperature", "voltage", "current", "time", "flagged"):
        parts = [getattr(sweep, quantity) for sweep in sweeps]
        arrays[quantity] = None if any(part is None for part in parts) else np.concatenate(parts)
    return replace(sweeps[0], **arrays)


def _labels(names: list[str], options: Mapping[str, Any]) -> Iterator[dict[str, str]]:
    """Each diode's part of the lists `sensor` and `serial`. One sensor's name may serve for all."""
    given = {key: str(options[key]).split(",") for key in ("sensor", "serial") if key in options}
    for key, parts in given.items():
        is_shared = key == "sensor" and len(parts) == 1
        if len(names) > 1 and len(parts) != len(names) and not is_shared:
            raise InputError(
                f"the log holds {len(names)} diodes ({', '.join(names)}). "
                f"Give --{key} one for each, with commas between."
            )
    for at in range(len(names)):
        yield {
            key: parts[at].strip() for key, parts in given.items() if len(parts) == len(names) > 1
        }


def _fitted(sweep: Sweep, options: Mapping[str, Any]) -> Calibration:
    conditions = SweepConditions(sweep)
    instruments = (sweep.run or {}).get("instruments", {})
    meter = instruments.get(f"thermometers.{sweep.name}")
    instruments = instruments | ({"smu": meter} if meter else {})
    known = {
        name: instruments.get(role, {}).get("accuracy", {}).get(quantity) or None
        for name, (role, quantity) in _DATA_SHEETS.items()
    }
    with conditions.named_in_errors():
        kelvin, volts = conditions.readings("temperature", "voltage")
        # A run that waited at each set point has no lag, and its times would pass for a ramp's.
        time = None if sweep.run and not sweep.run["procedure"].get("log") else sweep.time
        known |= {"current": sweep.current, "currents": sweep.current, "time": time}
        calibration = calibrate_readings(
            kelvin, volts, flagged=sweep.flagged, **{**known, **options}
        )
    result = conditions.describe(result_of(calibration))
    if known["reference_uncertainty"] and "reference_uncertainty" not in options:
        alone = (
            "The reference term is the controller's data sheet alone. "
            "Give --reference-uncertainty to include its sensor's certificate."
        )
        result = replace(result, assumptions=(*result.assumptions, alone))
    return replace(calibration, result=result)


def _reference_of(sweep: Sweep) -> str | None:
    controller = (sweep.run or {}).get("instruments", {}).get("temperature", {})
    return controller.get("identity") or sweep.columns.get("temperature")


def _annotated(one: Calibration, warnings: Sequence[str] = (), **details: Any) -> Calibration:
    result = result_of(one)
    details, warnings = {**result.details, **details}, (*result.warnings, *warnings)
    return replace(one, result=replace(result, details=details, warnings=warnings))


def _adjusted(standard: Calibration, points: Sequence[tuple[float, float]]) -> Calibration:
    read_in = result_of(standard)
    try:
        adjusted = adjust_calibration(standard, points)
    except InputError as error:
        raise InputError(f"{read_in.source['file']}: {error}") from None
    result = result_of(adjusted)
    warnings = (
        *(w for w in read_in.warnings if code_of(w) != "budget-incomplete"),
        *result.warnings,
    )
    return replace(adjusted, result=replace(result, source=read_in.source, warnings=warnings))


def _relabelled(calibration: Calibration, path: PathLike, options: dict[str, Any]) -> Calibration:
    if others := sorted(options.keys() - _LABELS):
        raise InputError(
            f"{path}: this is a finished curve, so --{others[0].replace('_', '-')} has nothing "
            "to act on. Calibrate from the readings instead."
        )
    current = constant_current(options.get("current", calibration.current))
    return replace(calibration, **{**options, "current": current})
