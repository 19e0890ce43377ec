"""Lake Shore 331, 335 and 336."""

import math
import re
from itertools import chain, pairwise

from pnlab.core.errors import InputError
from pnlab.drivers import replies
from pnlab.drivers.base import Driver
from pnlab.drivers.link import Link
from pnlab.drivers.model_specs import TemperatureModel
from pnlab.drivers.roles import (
    HEATER_RANGES,
    HeaterRange,
    RefusedError,
    TemperatureReading,
    UserCurve,
)

_FAULTS = {
    1: "invalid",
    16: "under-range",
    32: "over-range",
    64: "sensor-zero",
    128: "sensor-over-range",
}
_EVENTS = {16: "a value is out of range", 32: "it does not know the command"}
_KELVIN = 1
_SIX_DIGITS = 1e-5  # the rounding of a curve's points
_SETPOINT_TOLERANCE = 1e-3  # a controller may keep only five digits
_ERASE_SECONDS = 10.0  # erasing a curve rewrites flash memory


class LakeShore(Driver):
    """The 335 and 336. `sensor` is the input that is read, and `loop` the output that heats."""

    _quote = '"'

    def __init__(
        self, link: Link, model: TemperatureModel, sensor: str = "A", loop: int = 1
    ) -> None:
        super().__init__(link)
        self.model = model
        self._sensor, self._loop, self._control = sensor, loop, ""
        link.query("*ESR?", replies.whole)  # reading it clears earlier errors

    def read(self) -> TemperatureReading:
        return self._read(self._sensor)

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
        return self.link.query(f"RANGE? {self._loop}", _heater_range)

    def set_heater(self, heater: HeaterRange) -> None:
        self._write_range(HEATER_RANGES.index(heater))
        if (kept := self.heater()) != heater:
            raise RefusedError(f"{self.resource}: the heater's range is {kept}, not {heater}.")

    def control_sensor(self) -> str:
        """The input that the loop regulates, once it is known to take setpoints in kelvin."""
        closed, sensor, units = self._loop_setup()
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
        return (self._control or self.control_sensor()) == self._sensor

    def read_control_sensor(self) -> TemperatureReading:
        return self._read(self._control or self.control_sensor())

    def heater_output(self) -> float:
        return self.link.query(f"HTR? {self._loop}", _decimal)

    def limit_temperature(self, kelvin: float) -> float | None:
        limits = []
        for sensor in sorted({self._sensor, self._control or self.control_sensor()}):
            # Zero is no limit.
            if not 0 < (kept := self.link.query(f"TLIMIT? {sensor}", replies.number)) <= kelvin:
                self._command(f"TLIMIT {sensor},{kelvin:.1f}")
                kept = self.link.query(f"TLIMIT? {sensor}", replies.number)
                self.require_kept("a temperature limit", kelvin, kept, "K", 1 / kelvin)
            limits.append(kept)
        return min(limits)

    def read_curve(self, slot: int) -> UserCurve | None:
        """The curve in a slot, or None if it is empty."""
        name, serial, curve_format, limit = self.link.query(f"CRVHDR? {slot}", _header)
        points: list[tuple[float, float]] = []
        for index in range(1, self.model.curve_points + 1):
            if (point := self.link.query(f"CRVPT? {slot},{index}", _point)) == (0, 0):
                break
            points.append(point)
        return UserCurve(name, serial, curve_format, limit, tuple(points)) if points else None

    def write_curve(self, slot: int, curve: UserCurve) -> None:
        """Replace what a slot holds, and read every point back."""
        self._require_storable(slot, curve)
        self._command(f"CRVDEL {slot}", _ERASE_SECONDS)
        coefficient = 1 if curve.points[1][1] < curve.points[0][1] else 2
        labels = ",".join(self._quote + label + self._quote for label in (curve.name, curve.serial))
        self._command(f"CRVHDR {slot},{labels},{curve.format},{curve.limit:.3f},{coefficient}")
        for index, (units, kelvin) in enumerate(curve.points, start=1):
            self._command(f"CRVPT {slot},{index},{_six_digits(units)},{_six_digits(kelvin)}")
        if difference := _difference(curve, self.read_curve(slot)):
            raise RefusedError(f"{self.resource}: curve {slot} reads back with {difference}.")

    def _read(self, sensor: str) -> TemperatureReading:
        kelvin = self.link.query(f"KRDG? {sensor}", _decimal)
        status = self.link.query(f"RDGST? {sensor}", replies.whole)
        if status or kelvin <= 0:
            faults = tuple(name for bit, name in _FAULTS.items() if status & bit)
            return TemperatureReading(math.nan, faults or ("invalid",))
        return TemperatureReading(kelvin)

    def _go(self, temperature: float, ramp: float | None) -> None:
        # The rate is needed even to switch ramping off.
        self._command(f"RAMP {self._loop},{ramp is not None:d},{ramp or 10:.1f}")
        self._command(f"SETP {self._loop},{_six_digits(temperature)}")
        # During a ramp, SETP? gives the moving setpoint and not the target.
        if ramp is None:
            kept = self.link.query(f"SETP? {self._loop}", _decimal)
            self.require_kept("a setpoint", temperature, kept, "K", _SETPOINT_TOLERANCE)

    def _require_storable(self, slot: int, curve: UserCurve) -> None:
        model = self.model
        first, last = model.user_curves or (1, 0)
        if not first <= slot <= last:
            raise InputError(f"the {model.title} has user curves {first} to {last}, not {slot}.")
        if not all(map(math.isfinite, [curve.limit, *chain(*curve.points)])):
            raise InputError("a curve holds finite numbers only.")
        if curve.format not in (1, 2, 3, 4):
            raise InputError(f"a curve's format is 1 to 4, not {curve.format}.")
        units = [float(_six_digits(units)) for units, _ in curve.points]
        if not 2 <= len(units) <= model.curve_points:
            raise InputError(f"a curve has 2 to {model.curve_points} points, not {len(units)}.")
        if not all(low < high for low, high in pairwise(units)):
            raise InputError("a curve's sensor units must rise from point to point, at six digits.")
        for label, length in ((curve.name, 15), (curve.serial, 10)):
            if len(label) > length or re.search(r"[^ -~]|[,;\"'?]", label):
                raise InputError(
                    f'the label "{label}" of a curve may hold {length} plain characters, '
                    "with no comma, semicolon, quote or question mark."
                )

    def _command(self, command: str, seconds: float = 0.0) -> None:
        events = self._events_after(command, seconds)
        if reasons := [reason for bit, reason in _EVENTS.items() if events & bit]:
            raise RefusedError(f"{self.resource} refused {command}: {' and '.join(reasons)}.")

    def _events_after(self, command: str, seconds: float) -> int:
        return self.link.query(f"{command};*ESR?", replies.whole, seconds=seconds)

    def _write_range(self, index: int) -> None:
        self._command(f"RANGE {self._loop},{index}")

    def _loop_setup(self) -> tuple[bool, str, int]:
        """Whether the loop is closed, its input, and the units of its setpoint."""
        mode, number, _ = self.link.query(f"OUTMODE? {self._loop}", lambda text: _codes(text, 3))
        # Mode 1 is PID and 2 is zones. Inputs past 4 are D2 to D5 of the scanner card.
        if mode not in (1, 2) or not number:
            return False, "", 0
        sensor = "ABCD"[number - 1] if number <= 4 else f"D{number - 3}"
        return True, sensor, self.link.query(f"INTYPE? {sensor}", lambda text: _codes(text, 5))[4]


class LakeShore331(LakeShore):
    """The 331 has one heater, and takes one short command at a time, without quotes."""

    _quote = ""

    def heater(self) -> HeaterRange:
        return self.link.query("RANGE?", _heater_range)

    def heater_output(self) -> float:
        return self.link.query("HTR?", _decimal)

    def limit_temperature(self, kelvin: float) -> float | None:
        return None

    def _write_range(self, index: int) -> None:
        # The later models' "RANGE 1,0" would be read as range 1.
        self._command(f"RANGE {index}")

    def _events_after(self, command: str, seconds: float) -> int:
        self.link.write(command)
        return self.link.query("*ESR?", replies.whole, seconds=seconds)

    def _loop_setup(self) -> tuple[bool, str, int]:
        def parse(text: str) -> tuple[str, int]:
            sensor, settings = text.split(",", 1)
            return replies.word(sensor, self.model.sensors), _codes(settings, 3)[0]

        sensor, units = self.link.query(f"CSET? {self._loop}", parse)
        open_loop = self.link.query(f"CMODE? {self._loop}", replies.whole) == 3
        return not open_loop, sensor, units


def _six_digits(value: float) -> str:
    """Plain decimals, since more digits or an exponent give a wrong value."""
    return f"{value:.{max(6 - len(str(int(abs(value)))), 0)}f}"


def _decimal(text: str) -> float:
    if "." not in text:
        raise ValueError(text)
    return replies.number(text)


def _codes(text: str, count: int) -> list[int]:
    return [replies.whole(field) for field in replies.rows(text, count, 1)[0]]


def _heater_range(text: str) -> HeaterRange:
    return HEATER_RANGES[range(len(HEATER_RANGES)).index(replies.whole(text))]


def _header(text: str) -> tuple[str, str, int, float]:
    name, serial, curve_format, limit, _coefficient = (f.strip(' "') for f in text.split(","))
    return name, serial, replies.whole(curve_format), replies.number(limit)


def _point(text: str) -> tuple[float, float]:
    units, kelvin, *_ = text.split(",")
    return replies.number(units), replies.number(kelvin)


def _difference(sent: UserCurve, kept: UserCurve | None) -> str | None:
    if kept is None or len(kept.points) != len(sent.points):
        return f"{len(kept.points) if kept else 0} of its {len(sent.points)} points"
    if kept.format != sent.format or abs(kept.limit - sent.limit) > 0.01:
        return "another format or limit"
    for index, pairs in enumerate(zip(sent.points, kept.points, strict=True), start=1):
        for value, stored in zip(*pairs, strict=True):
            if not math.isclose(value, stored, rel_tol=_SIX_DIGITS, abs_tol=_SIX_DIGITS):
                return f"{stored:g} in place of {value:g} at point {index}"
    return None
