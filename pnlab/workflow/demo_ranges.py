"""The shipped procedures, which are for silicon, set for the demo's diode.

Only ranges change, as they would with a data sheet at hand. The extraction is told nothing.
"""

import math
from pathlib import Path
from typing import Any

from pnlab import theory
from pnlab.core.constants import ROOM_TEMPERATURE
from pnlab.measure.open_bench import Bench
from pnlab.measure.procedure import TemperatureProcedure, ThermometerProcedure, load_procedure
from pnlab.measure.sweep_settings import CVSweep, IVSweep
from pnlab.theory.breakdown import breakdown_voltage

_HEADROOM = 1.1  # so that the sweep does reach its compliance
_SHORT_OF_BREAKDOWN = 0.7  # the theory's BV may be 30% too high


def with_ranges_for_diode(file: Path, bench: Bench) -> Path | dict[str, Any]:
    """The procedure's keys, or `file` itself where the bench has the default diode."""
    if bench.device is None:
        return file
    procedure = load_procedure(file)
    keys = procedure.model_dump(exclude_unset=True)
    diode, highest = bench.device, bench.file.limits.voltage_span[1]

    def enough_for(current: float, temperature: float) -> float:
        volts = _HEADROOM * float(theory.voltage(diode, current, temperature))
        return min(math.ceil(10 * volts) / 10, highest)

    if isinstance(procedure, ThermometerProcedure):
        needed = enough_for(procedure.current, min(procedure.temperatures))
        keys["compliance"] = max(procedure.compliance, needed)
    elif isinstance(procedure, TemperatureProcedure) and (iv := procedure.iv):
        keys["iv"] |= _extended(iv, enough_for(iv.compliance, min(procedure.temperatures)))
    elif isinstance(procedure, IVSweep):
        keys |= _extended(procedure, enough_for(procedure.compliance, ROOM_TEMPERATURE))
    elif isinstance(procedure, CVSweep):
        # The meter's bias has no compliance.
        deepest = -_SHORT_OF_BREAKDOWN * float(breakdown_voltage(diode, ROOM_TEMPERATURE))
        keys["stop"] = max(procedure.stop, round(deepest, 1))
    return keys


def _extended(sweep: IVSweep, stop: float) -> dict[str, Any]:
    """The keys that carry the sweep on to `stop`, in steps of the same size."""
    if stop <= sweep.stop:
        return {}
    steps = (sweep.points - 1) * (stop - sweep.start) / (sweep.stop - sweep.start)
    return {"stop": stop, "points": round(steps) + 1}
