"""Making a model follow a measured V(T) at constant current."""

from dataclasses import dataclass, replace

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.constants import thermal_voltage
from pnlab.core.result import Result
from pnlab.files.spice.conduction import SILICON_GAP, USUAL_XTI, Conduction, TemperatureLaw

USUAL_CURRENT = 1e-5
CLOSE_ENOUGH = 1e-3
"""V."""
# Below this [K], freeze-out bends V(T) away from SPICE's law, whose current soon underflows.
_COLDEST = 50.0


@dataclass(frozen=True, eq=False)
class VoltageCurve:
    """V(T) at `current`, by rising temperature."""

    temperature: Array
    voltage: Array
    current: float

    def warm(self) -> "VoltageCurve | None":
        if (taken := self.temperature >= _COLDEST).sum() < 3:
            return None
        return VoltageCurve(self.temperature[taken], self.voltage[taken], self.current)

    def misses(self, conduction: Conduction) -> Array:
        """The model's voltage less the target's [V]."""
        return conduction.curve.voltage(self.current, self.temperature) - self.voltage


def from_thermometer(result: Result) -> VoltageCurve:
    current = result.details["current"] or USUAL_CURRENT
    return VoltageCurve(result.curves["model_temperature"], result.curves["model_voltage"], current)


def ideal_diode(target: VoltageCurve, reference: float) -> Conduction | None:
    """The diode of N = 1 that follows the target; None if none does."""
    if target.temperature[0] < _COLDEST:
        return None
    voltage = np.interp(reference, target.temperature, target.voltage)
    # Past this the current is no number.
    if not 0 < (exponent := voltage / thermal_voltage(reference)) < 600:
        return None
    law = TemperatureLaw(float(target.current / np.expm1(exponent)), SILICON_GAP, USUAL_XTI)
    diode = following(Conduction(reference=reference, laws={"Is": law}), target)
    return diode if np.abs(target.misses(diode)).max() < CLOSE_ENOUGH else None


def following(conduction: Conduction, target: VoltageCurve) -> Conduction:
    """With EG, and XTI if that is not enough, moved to follow the target. T0 is not touched."""
    temperature, reference = target.temperature, conduction.reference
    # How the voltage moves with each; and a constant, which neither can mend.
    by_gap = 1 - temperature / reference
    by_exponent = -thermal_voltage(temperature) * np.log(temperature / reference)
    level = [np.ones(len(temperature))] * bool(temperature[0] <= reference <= temperature[-1])
    for columns in ([by_gap], [by_gap, by_exponent]):
        for _ in range(6):
            design = np.column_stack([*columns, *level])
            change = np.linalg.lstsq(design, -target.misses(conduction))[0][: len(columns)]
            conduction = conduction.with_gap(*np.pad(change, (0, 2 - len(columns))))
        if np.ptp(target.misses(conduction)) < CLOSE_ENOUGH / 4:
            break
    ends = [temperature[0], temperature[-1], *(conduction.span or ())]
    return replace(conduction, span=(float(min(ends)), float(max(ends))))
