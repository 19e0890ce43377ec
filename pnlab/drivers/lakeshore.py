"""The Lake Shore controllers: 331, 335, 336, 340 and 350."""

import math
from collections.abc import Callable
from functools import partial

from pnlab.core.errors import InputError
from pnlab.drivers import replies
from pnlab.drivers.lakeshore_inputs import (
    ERASE_SECONDS,
    LakeShoreMonitor,
    codes,
    decimal,
    six_digits,
)
from pnlab.drivers.link import Link
from pnlab.drivers.roles import (
    HEATER_RANGES,
    HeaterRange,
    RefusedError,
    TemperatureReading,
    UserCurve,
)
from pnlab.drivers.spec_schema import TemperatureModel

_KELVIN, _OPEN_LOOP = 1, 3
_SETPOINT_TOLERANCE = 1e-3  # a controller may keep only five digits
_SAVE_SECONDS = 60  # a 340 takes several seconds to write its curves to flash memory
# The 340's excitations 1 to 10 [A].
_EXCITATIONS = dict(enumerate((3e-8, 1e-7, 3e-7, 1e-6, 3e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3), 1))


class LakeShore(LakeShoreMonitor):
    """The 335 and 336. `sensor` is the input that is read, and `loop` the output that heats."""

    _ranges = (0, 1, 2, 3)  # the numbers of HEATER_RANGES; each has ten times the power of the last
    _names_heater = True

    def __init__(
        self, link: Link, model: TemperatureModel, sensor: str = "", loop: int = 1
    ) -> None:
        super().__init__(link, model, sensor)
        self._loop, self._control = loop, ""

    def set_target(self, temperature: float, *, ramp: float | None = None) -> None:
        self.model.check(ramp=ramp)
        if not 0 < temperature < math.inf:
            raise InputError(f"{temperature:g} K is not a temperature that can be set.")
        control = self.control_sensor()
        # A ramp starts from the setpoint, which with the heater off may be far from the stage.
        if ramp and self.heater() == "off" and not (start := self._read(control)).flags:
            self._go(start.temperature, None)
        self._go(temperature, ramp)

    def heater(self) -> HeaterRange:
        def parse(text: str) -> HeaterRange:
            number = range(self._ranges[-1] + 1).index(replies.whole(text))
            return HEATER_RANGES[sum(number > lower for lower in self._ranges)]

        return self.link.query(f"RANGE? {self._loop}" if self._names_heater else "RANGE?", parse)

    def set_heater(self, heater: HeaterRange) -> None:
        # A model with one heater would read "RANGE 1,0" as range 1.
        output = f"{self._loop}," if self._names_heater else ""
        self._command(f"RANGE {output}{self._ranges[HEATER_RANGES.index(heater)]}")
        if (kept := self.heater()) != heater:
            raise RefusedError(f"{self.resource}: the heater's range is {kept}, not {heater}.")

    def control_sensor(self) -> str:
        """The input that the loop regulates, once it is known to take setpoints in kelvin."""
        closed, sensor, units = self._loop_setup(self._loop)
        if not closed:
            raise RefusedError(
                f"{self.resource}: output {self._loop} does not regulate. On the controller's "
                "panel, give it a closed-loop mode and a control input."
            )
        if units != _KELVIN:
            raise RefusedError(
                f"{self.resource}: output {self._loop} takes its setpoint in Celsius or sensor "
                f"units. On the controller's panel, choose kelvin for input {sensor}."
            )
        self._control = sensor
        return sensor

    def reads_control_sensor(self) -> bool:
        return (self._control or self.control_sensor()) == self.sensor

    def read_control_sensor(self) -> TemperatureReading:
        return self._read(self._control or self.control_sensor())

    def heater_output(self) -> float:
        return self.link.query(f"HTR? {self._loop}" if self._names_heater else "HTR?", decimal)

    def limit_temperature(self, kelvin: float) -> float | None:
        sensors = sorted({self.sensor, self._control or self.control_sensor()})
        return min(self._lower_limit("TLIMIT", name, kelvin, replies.number) for name in sensors)

    def _lower_limit(
        self, command: str, owner: object, kelvin: float, parse: Callable[[str], float]
    ) -> float:
        """Set the limit of an input or a loop, unless it has a lower one. Zero is no limit."""
        ask = partial(self.link.query, f"{command}? {owner}", parse)
        if not 0 < (kept := ask()) <= kelvin:
            self._command(f"{command} {owner},{kelvin:.1f}")
            self.require_kept("a temperature limit", kelvin, kept := ask(), "K", 1 / kelvin)
        return kept

    def _inputs_in_use(self) -> dict[str, str]:
        setups = (self._loop_setup(loop) for loop in (1, 2))
        controls = {sensor: "controls a heater" for closed, sensor, _ in setups if closed}
        return super()._inputs_in_use() | controls

    def _go(self, temperature: float, ramp: float | None) -> None:
        # The rate is needed even to switch ramping off.
        self._command(f"RAMP {self._loop},{ramp is not None:d},{ramp or 10:.1f}")
        self._command(f"SETP {self._loop},{six_digits(temperature)}")
        # During a ramp, SETP? gives the moving setpoint and not the target.
        if ramp is None:
            kept = self.link.query(f"SETP? {self._loop}", decimal)
            self.require_kept("a setpoint", temperature, kept, "K", _SETPOINT_TOLERANCE)

    def _loop_setup(self, loop: int) -> tuple[bool, str, int]:
        """Whether the loop is closed, its input, and the units of its setpoint."""
        mode, number, _ = self.link.query(f"OUTMODE? {loop}", lambda text: codes(text, 3))
        # Mode 1 is PID and 2 is zones. Inputs past 4 are D2 to D5 of the scanner card.
        if mode not in (1, 2) or not number:
            return False, "", 0
        sensor = "ABCD"[number - 1] if number <= 4 else f"D{number - 3}"
        return True, sensor, self._input_type(sensor)[4]


class LakeShore350(LakeShore):
    """It reads diodes only on the inputs D1 to D5 of the card 3062."""

    _ranges, _type_fields = (0, 3, 4, 5), 6


class LakeShore331(LakeShore):
    """The 331 has one heater, and takes one short command at a time, without quotes."""

    _quote, _joins_commands, _names_heater, _type_fields = "", False, False, 2

    def diode_current(self, sensor: str) -> float | None:
        # Silicon and GaAlAs, and the same two ranges at a higher current.
        return {0: 1e-5, 1: 1e-5, 8: 1e-3, 9: 1e-3}.get(self._input_type(sensor)[0])

    def limit_temperature(self, kelvin: float) -> float | None:
        return None

    def _loop_setup(self, loop: int) -> tuple[bool, str, int]:
        sensor, settings = self._control_settings(loop)
        return self.link.query(f"CMODE? {loop}", replies.whole) != _OPEN_LOOP, sensor, settings[0]

    def _control_settings(self, loop: int) -> tuple[str, list[int]]:
        def parse(text: str) -> tuple[str, list[int]]:
            sensor, settings = text.split(",", 1)
            return replies.word(sensor.strip(), self.model.sensors), codes(settings, 3)

        return self.link.query(f"CSET? {loop}", parse)


class LakeShore340(LakeShore331):
    """Its loops and inputs can be disabled, and a curve lasts only if it is saved."""

    _ranges, _type_fields = (0, 3, 4, 5), 5

    def diode_current(self, sensor: str) -> float | None:
        is_on, _ = self.link.query(f"INSET? {sensor}", lambda text: codes(text, 2))
        kind, units, _, excitation, _ = self._input_type(sensor)
        # Types 1 and 2 are diodes. So is the special type 0, if it reads volts.
        is_diode = kind in (1, 2) or (kind, units) == (0, 1)
        return _EXCITATIONS.get(excitation) if is_on and is_diode else None

    def limit_temperature(self, kelvin: float) -> float | None:
        return self._lower_limit("CLIMIT", self._loop, kelvin, lambda t: decimal(t.split(",")[0]))

    def write_curve(self, slot: int, curve: UserCurve) -> None:
        super().write_curve(slot, curve)
        self.save_curves()

    def save_curves(self) -> None:
        self._command("CRVSAV", ERASE_SECONDS)
        for _ in range(_SAVE_SECONDS):
            if not self.link.query("BUSY?", replies.whole, seconds=ERASE_SECONDS):
                return
            self.clock.sleep(1.0)
        raise RefusedError(f"{self.resource} is still saving its curves. Do not switch it off.")

    def _loop_setup(self, loop: int) -> tuple[bool, str, int]:
        sensor, (units, is_on, _) = self._control_settings(loop)
        is_open = self.link.query(f"CMODE? {loop}", replies.whole) == _OPEN_LOOP
        return bool(is_on) and not is_open, sensor, units
