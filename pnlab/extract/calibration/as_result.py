"""A calibration as a result, for the terminal and the report."""

from collections.abc import Mapping

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.constants import ROOM_TEMPERATURE
from pnlab.core.formatting import quantity_text
from pnlab.core.notice import Notice
from pnlab.core.result import Parameter, Result
from pnlab.extract.calibration.breakpoints import place_breakpoints, worst_error
from pnlab.extract.calibration.conversion import Calibration, describe
from pnlab.extract.calibration.interpolation_table import STANDARD_NAME, interpolation_table
from pnlab.extract.calibration.uncertainty_budget import TERMS
from pnlab.extract.thermometer.curve_interface import model_curves
from pnlab.extract.thermometer.extraction import landmarks


def summarise(calibration: Calibration, readings: tuple[Array, Array] | None = None) -> Result:
    """The figures of a curve and its budget, with any (T, V) `readings` to be plotted."""
    curve, span, budget = calibration.curve, calibration.voltage_range, calibration.budget
    temperature, voltage = readings or (np.empty(0), np.empty(0))
    curves = {
        "temperature": temperature,
        "voltage": voltage,
        "used": np.ones(len(voltage), dtype=bool),
        "fitted": calibration.voltage(temperature, outside="nan"),
        "residual_kelvin": temperature - calibration.temperature(voltage, outside="nan"),
        **model_curves(curve, span),
    }
    for name in filter(budget.__contains__, (*TERMS, "total")):
        values = np.interp(curves["model_temperature"], budget["temperature"], budget[name])
        curves["uncertainty_kelvin" if name == "total" else f"budget_{name}"] = values

    cold, hot = calibration.temperature_range
    reference = float(np.clip(ROOM_TEMPERATURE, cold, hot))
    table = place_breakpoints(curve, span)
    note = f"worst error that the {len(table.volts)} breakpoints of the .340 file add"
    slope = calibration.sensitivity(reference)
    parameters = {
        "Tmin": Parameter(cold, None, "K"),
        "Tmax": Parameter(hot, None, "K"),
        "dVdT": Parameter(slope, None, "V/K", note=f"at {reference:.5g} K"),
        "uncertainty": _largest(budget),
        "table_error": Parameter(worst_error(table, curve, span), None, "K", note=note),
    }
    sensitivity = landmarks(curves)
    details = {
        "sensor": calibration.sensor,
        "serial": calibration.serial,
        "current": calibration.current,
        "reference_temperature": reference,
        "voltage_range": span,
        "sensitivity": sensitivity,
        "standard": STANDARD_NAME,
        "table": interpolation_table(calibration),
        "budget": [_budget_row(budget, row["temperature"]) for row in sensitivity if budget],
    }
    missing = [cause for name, cause in TERMS.items() if name not in budget]
    sentence = f"The uncertainty is a lower limit. It leaves out {'; '.join(missing)}."
    return Result(
        kind="calibration",
        model=describe(curve),
        parameters=parameters,
        warnings=(Notice("budget-incomplete", sentence),) if missing and "total" in budget else (),
        details=details,
        curves=curves,
    )


def _budget_row(budget: Mapping[str, Array], kelvin: float) -> dict[str, float | None]:
    known = {name: float(np.interp(kelvin, budget["temperature"], budget[name])) for name in budget}
    return {"temperature": kelvin} | {name: known.get(name) for name in (*TERMS, "total")}


def _largest(budget: Mapping[str, Array]) -> Parameter:
    if "total" not in budget:
        return Parameter(None, None, "K")
    at = int(budget["total"].argmax())
    typical = quantity_text(float(np.median(budget["total"])), "K", digits=2)
    note = f"largest, at {budget['temperature'][at]:.4g} K; typically {typical}"
    return Parameter(float(budget["total"][at]), None, "K", note=note)
