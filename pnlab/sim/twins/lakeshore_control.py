"""The control loops of a Lake Shore controller. Output 1 heats the stage."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

from pnlab.core.units import ZERO_CELSIUS
from pnlab.sim.temperature_stage import ROOM
from pnlab.sim.twins.base import RefusalError
from pnlab.sim.twins.lakeshore_commands import Command, LakeShoreCommands
from pnlab.sim.twins.lakeshore_curves import SENSOR
from pnlab.sim.twins.lakeshore_inputs import CELSIUS, KELVIN, SensorInputs
from pnlab.sim.virtual_clock import ClockTask, Steps

_CLOSED_LOOP = (1, 2)  # modes of OUTMODE
_STILL = 1e-4  # the stage has settled once it moves less in a second [K]
# How far above the room each heater range takes the stage at full output [K].
_FULL_OUTPUT_RISE = (0.0, 30.0, 100.0, 200.0)


@dataclass
class _ControlLoop:
    """The setpoint [K] left `start` at the time `since`, on its way to `target`."""

    start: float = ROOM
    target: float = ROOM
    since: float = 0.0
    ramping: bool = False
    rate: float = 10.0
    heater: int = 0
    heater_range: int = 0

    @property
    def slope(self) -> float:
        return self.rate / 60 if self.ramping else 0.0

    def setpoint(self, now: float) -> float:
        way, gone = self.target - self.start, self.slope * (now - self.since)
        on_the_way = self.slope and gone < abs(way)
        return self.start + math.copysign(gone, way) if on_the_way else self.target


class ControlLoops:
    """A monitor has none. `update` passes a change of any setting on to the stage."""

    def __init__(self, twin: LakeShoreCommands, sensors: SensorInputs) -> None:
        self._twin, self._rig, self._facts = twin, twin.rig, twin.definition.facts
        self._sensors, self._one_heater = sensors, "one_heater" in self._facts
        self._loops = {output: _ControlLoop() for output in twin.outputs}
        self._limit_watch = ClockTask(twin.rig.clock)
        if self._loops:
            self._declare_control()
            twin.rig.on_fault.append(lambda: self.update() if self._loops["1"].heater else None)

    def switch_off(self, **changes: bool) -> None:
        for output in self._loops:
            self._change(output, heater=0, heater_range=0, **changes)

    def _declare_control(self) -> None:
        loops = self._loops
        self._twin.table |= {
            "SETP": (self._set_target, "ON"),
            "SETP?": (self._show_setpoint, "O"),
            "RAMP": (self._set_ramp, "ONn"),
            "RAMP?": (lambda out: f"{loops[out].ramping:d},{loops[out].rate:+06.1f}", "O"),
            "RAMPST?": (lambda out: int(self._setpoint(out) != loops[out].target), "O"),
        }
        heater: dict[str, Command] = {
            "RANGE": (self._set_heater, "ON"),
            "RANGE?": (lambda out: loops[out].heater_range, "O"),
            "HTR?": (self._heater_percent, "O"),
        }
        if self._one_heater:
            # The 331 names no output here, so that `RANGE 1,0` selects range 1.
            heater = {name: (partial(act, "1"), kinds[1:]) for name, (act, kinds) in heater.items()}
        self._twin.table |= heater

    def _control_input(self, output: str) -> str | None:
        """The input that the output follows, if it is in closed loop."""
        twin = self._twin
        if self._one_heater:
            name = twin.fields("CSET", output)[0].upper()
            is_on = "INSET" not in twin.table or twin.number("CSET", output, 2)
            closed = is_on and twin.number("CMODE", output) != 3
            return name if closed and name in twin.inputs else None
        number = twin.number("OUTMODE", output, 1)
        closed = twin.number("OUTMODE", output) in _CLOSED_LOOP
        return twin.inputs[int(number) - 1] if closed and 1 <= number <= len(twin.inputs) else None

    def _units(self, output: str) -> float:
        if self._one_heater:
            return self._twin.number("CSET", output, 1)
        name = self._control_input(output)
        return self._twin.number("INTYPE", name, 4) if name else KELVIN

    def _setpoint(self, output: str) -> float:
        return self._loops[output].setpoint(self._rig.clock.now())

    def _show_setpoint(self, output: str) -> str:
        kelvin, units = self._setpoint(output), self._units(output)
        if units in (KELVIN, CELSIUS):
            return f"{kelvin - ZERO_CELSIUS * (units == CELSIUS):+08.3f}"
        return f"{SENSOR.volts(kelvin):+.5f}"

    def _set_target(self, output: str, value: float) -> None:
        units = self._units(output)
        kelvin = value + ZERO_CELSIUS * (units == CELSIUS)
        kelvin = kelvin if units in (KELVIN, CELSIUS) else SENSOR.temperature(value)
        limit = (self._sensors.curve(self._control_input(output)) or SENSOR).limit
        if "CLIMIT" in self._twin.table:
            limit = min(limit, self._twin.number("CLIMIT", output))
        if not 0 <= kelvin <= limit:
            raise RefusalError(-222)
        self._change(output, target=kelvin)

    def _set_ramp(self, output: str, on: float, rate: float | None = None) -> None:
        rate = self._loops[output].rate if rate is None else rate
        slowest = float(self._facts.get("slowest_ramp", 0.1))
        if on not in (0, 1) or not (rate == 0 or slowest <= rate <= 100):
            raise RefusalError(-222)
        self._change(output, ramping=bool(on), rate=rate)

    def _set_heater(self, output: str, heater: float) -> None:
        """Of five ranges, the top three are like the three of other models."""
        top = int(self._facts.get("heater_ranges", 3))
        if heater not in range(top + 1 if output in "12" else 2):
            raise RefusalError(-222)
        stage_range = heater and max(heater + 3 - top, 1)
        self._change(output, heater=int(stage_range), heater_range=int(heater))

    def _heater_percent(self, output: str) -> str:
        """Each range has ten times the power of the last. A lasting error winds the loop up."""
        setpoint, heater = self._setpoint(output), self._loops[output].heater
        need = 400 * setpoint / ROOM / 10**heater + 5 * (setpoint - self._rig.stage.plate)
        if self._sensors.is_detached(self._control_input(output)):
            need = 100 * (setpoint > ROOM)
        return f"{min(max(need, 0), 100) if heater and output == '1' else 0:+06.1f}"

    def _change(self, output: str, **changes: Any) -> None:
        loop = self._loops[output]
        loop.start, loop.since = self._setpoint(output), self._rig.clock.now()
        vars(loop).update(changes)
        self.update()

    def update(self) -> None:
        """The loop holds the reading at the setpoint, so a wrong curve gives a wrong stage."""
        if not self._twin.outputs:
            return
        loop, name = self._loops["1"], self._control_input("1")
        curve, ends = self._sensors.curve(name), (self._setpoint("1"), loop.target)
        actual = (SENSOR.temperature((curve or SENSOR).volts(kelvin)) for kelvin in ends)
        start, target = (min(max(t, 0.0), SENSOR.limit) for t in actual)
        if self._sensors.is_detached(name) and loop.target != ROOM:
            start = target = ROOM + _FULL_OUTPUT_RISE[loop.heater] if loop.target > ROOM else 0.0
        self._rig.stage.control(loop.heater if curve else 0, start, target, loop.slope)
        if loop.heater and not self._limit_watch.running:
            self._limit_watch = self._rig.clock.start(self._watch_limits())

    def _limits(self) -> dict[str, float]:
        """The temperature of each input at which the outputs go off [K]; 0 for none."""
        if "CLIMIT" in self._twin.table and (name := self._control_input("1")):
            return {name: self._twin.number("CLIMIT", "1")}
        limited = self._twin.inputs if "TLIMIT" in self._twin.table else []
        return {name: self._twin.number("TLIMIT", name) for name in limited}

    def _watch_limits(self) -> Steps[None]:
        """Past the limit of any input, every output goes off. It ends once the stage is still."""
        before, stage, loop = math.inf, self._rig.stage, self._loops["1"]
        while abs(stage.temperature - before) > _STILL or self._setpoint("1") != loop.target:
            limits = self._limits()
            if not (loop.heater and any(limits.values())):
                return
            before = stage.temperature
            yield 1.0
            if any(top and self._sensors.sense(name)[0] > top for name, top in limits.items()):
                self.switch_off()
