"""The same fit again, of other readings."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pnlab.core.arrays import as_columns
from pnlab.core.constants import thermal_voltage
from pnlab.core.result import Parameter, Result
from pnlab.extract.iv.fit_problem import FitTask, IVProblem
from pnlab.extract.iv.fitted_curve import FittedCurve, fitted_curve
from pnlab.extract.iv.readings import Readings
from pnlab.extract.iv.result_curves import LazyCurves, with_model
from pnlab.fitting.reweighting import fit_weighted

_VANISHED = 1e100  # a parameter that moves by this factor has reached its coefficient's limit


def refit_iv(
    result: Result, *, voltage: ArrayLike | None = None, current: ArrayLike | None = None
) -> Result:
    """`result` fitted again with the same terms, points and weights, to other readings.

    The arrays replace those of `result.curves`, and the temperature is that of `result.details`.
    Only values change: each error keeps its relative size, and a term that falls to nothing
    has no value.
    """
    if result.function is None:
        return result
    old, before = result.curves, fitted_curve(result)
    voltage, current, _ = as_columns(
        voltage=old["voltage"] if voltage is None else voltage,
        current=old["current"] if current is None else current,
        result=old["used"],
    )
    readings = Readings.of(voltage, current + before.offset, ~old["used"])
    held = {name: v for name, v in before.values.items() if name not in result.fit["free"]}
    thermal = thermal_voltage(result.details["temperature"]) * result.details.get("cells", 1)
    # The weights are those of the first fit, so that the other readings' roughness changes nothing.
    readings = replace(readings, given_centre=before(np.zeros(1)).item())
    scale, model = 30 * old["sigma"][readings.kept].min(), before.model
    task = FitTask(readings, thermal, model, model, held, {}, bounded=False, given_scale=scale)
    with np.errstate(all="ignore"):
        rows = IVProblem([task]).bind([0], [before.model])
        span = np.hypot(old["fitted"] + before.offset - readings.centre, task.scale)
        weight = np.zeros(rows.usable.shape)
        weight[rows.usable] = (span / old["sigma"])[readings.kept]
        coefficients = fit_weighted(rows, before.coefficients[None], weight, tolerance=1e-9)[0][0]
    after = FittedCurve(before.model, coefficients, thermal)
    curves = {name: old[name] for name in ("residual", "sigma", "noise", "left_out")}
    curves |= {"voltage": voltage, "current": readings.all_current - after.offset}
    return replace(
        result,
        parameters={name: _moved(result, name, before, after) for name in result.parameters},
        curves=LazyCurves(with_model, curves | {"used": readings.reason == 0}, after.device),
        function=after,
    )


def _moved(result: Result, name: str, before: FittedCurve, after: FittedCurve) -> Parameter:
    parameter, own = result[name], "Rsh" if name == "R" else name
    if not parameter.value:
        return parameter
    if name == "barrier":
        warmer = after.thermal / before.thermal
        logarithm = 2 * math.log(warmer) + math.log(before.values["Is"] / after.values["Is"])
        ratio = warmer + after.thermal * logarithm / parameter.value
    elif own in result.fit["free"]:
        # BV may have been read off the curve, and then moves with the fitted one.
        ratio = after.values[own] / before.values[own]
    elif name in ("Ileak", "Isc"):
        bias = np.array([result.value("Vleak") or 0.0])
        ratio = after(bias).item() / before(bias).item()
    else:
        return parameter
    if not 1 / _VANISHED < abs(ratio) < _VANISHED:
        return Parameter(None, None, parameter.unit)
    low, high = sorted(end * ratio for end in parameter.interval or (parameter.value,) * 2)
    stderr = parameter.stderr and parameter.stderr * abs(ratio)
    return replace(parameter, value=parameter.value * ratio, stderr=stderr, interval=(low, high))
