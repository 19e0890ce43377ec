"""A calibration as a result, for the terminal and the report."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.constants import ROOM_TEMPERATURE
from pnlab.core.formatting import quantity_text
from pnlab.core.result import Parameter, Result
from pnlab.extract.calibration.breakpoints import place_breakpoints, worst_error
from pnlab.extract.calibration.conversion import Calibration, describe
from pnlab.extract.calibration.uncertainty_budget import TERMS, budget_rows
from pnlab.extract.thermometer.curve import model_curves
from pnlab.extract.thermometer.extraction import landmarks


def summarise(calibration: Calibration, readings: tuple[Array, Array] | None = None) -> Result:
    """What the curve and its budget say by themselves, with any (T, V) `readings` to be plotted."""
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
    for name in budget.keys() - {"temperature"}:
        values = np.interp(curves["model_temperature"], budget["temperature"], budget[name])
        curves["uncertainty_kelvin" if name == "total" else f"budget_{name}"] = values

    cold, hot = calibration.temperature_range
    reference = float(np.clip(ROOM_TEMPERATURE, cold, hot))
    table = place_breakpoints(curve, span)
    parameters = {
        "Tmin": Parameter(cold, None, "K"),
        "Tmax": Parameter(hot, None, "K"),
        "dVdT": Parameter(
            calibration.sensitivity(reference), None, "V/K", note=f"at {reference:.5g} K"
        ),
        "uncertainty": _largest(budget),
        "table_error": Parameter(
            worst_error(table, curve, span),
            None,
            "K",
            note=f"worst error that the {len(table.volts)} breakpoints of the .340 file add",
        ),
    }
    sensitivity = landmarks(curves)
    details: dict[str, Any] = {
        "sensor": calibration.sensor,
        "serial": calibration.serial,
        "current": calibration.current,
        "reference_temperature": reference,
        "voltage_range": span,
        "sensitivity": sensitivity,
        "budget": budget_rows(budget, [row["temperature"] for row in sensitivity])
        if budget
        else [],
    }
    missing = [cause for name, cause in TERMS.items() if name not in budget]
    incomplete = f"The uncertainty is a lower limit. It leaves out {'; '.join(missing)}."
    return Result(
        kind="calibration",
        model=describe(curve),
        parameters=parameters,
        warnings=(incomplete,) if missing and "total" in budget else (),
        details=details,
        curves=curves,
    )


def _largest(budget: Mapping[str, Array]) -> Parameter:
    if "total" not in budget:
        return Parameter(None, None, "K")
    at = int(budget["total"].argmax())
    typical = quantity_text(float(np.median(budget["total"])), "K", digits=2)
    note = f"largest, at {budget['temperature'][at]:.4g} K; typically {typical}"
    return Parameter(float(budget["total"][at]), None, "K", note=note)
