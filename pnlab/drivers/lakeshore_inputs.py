"""The inputs and curves of every Lake Shore, and the 218 and 224, which have nothing else."""

import math
import re
from itertools import chain, pairwise

from pnlab.core.errors import InputError
from pnlab.drivers import replies
from pnlab.drivers.base import Driver
from pnlab.drivers.link import Link
from pnlab.drivers.roles import (
    HeaterRange,
    RefusedError,
    TemperatureReading,
    ThermometerReading,
    UserCurve,
)
from pnlab.drivers.spec_schema import TemperatureModel

_FAULTS = {
    1: "invalid",
    16: "under-range",
    32: "over-range",
    64: "sensor-zero",
    128: "sensor-over-range",
}
_EVENTS = {16: "a value is out of range", 32: "it does not know the command"}
_INVALID, _SENSOR_FAULTS = 1, 64 | 128  # the other bits concern the input's curve
_SIX_DIGITS = 1e-5  # the rounding of a curve's points
ERASE_SECONDS = 10.0  # erasing a curve rewrites flash memory


class LakeShoreMonitor(Driver):
    """The 224, and the base of the other models. `sensor` is the input that `read` reads."""

    _quote = '"'
    _joins_commands = True  # it takes "COMMAND;*ESR?" as one message
    _type_fields = 5

    def __init__(self, link: Link, model: TemperatureModel, sensor: str = "") -> None:
        super().__init__(link)
        self.model, self.sensor = model, sensor or model.sensors[0]
        self.is_reference = True
        """False if it was connected for its thermometers alone, so that `sensor` is not read."""
        link.query("*ESR?", replies.whole)  # reading it clears earlier errors

    def read(self) -> TemperatureReading:
        return self._read(self.sensor)

    def heater(self) -> HeaterRange:
        return "off"

    def set_heater(self, heater: HeaterRange) -> None:
        if heater != "off":
            raise InputError(f"the {self.model.title} is a monitor, and has no heater.")

    def set_target(self, temperature: float, *, ramp: float | None = None) -> None:
        raise InputError(f"the {self.model.title} is a monitor, and cannot set a temperature.")

    def diode_current(self, sensor: str) -> float | None:
        """The excitation of an input [A], or None unless it is on and set up for a diode."""
        if self._input_type(sensor)[0] != 1:
            return None
        return 1e-3 if self.link.query(f"DIOCUR? {sensor}", replies.whole) else 1e-5

    def curve_of(self, sensor: str) -> int:
        """The slot of the curve that an input uses; 0 for none."""
        return self.link.query(f"INCRV? {sensor}", replies.whole)

    def read_voltage(self, sensor: str, *, has_curve: bool) -> ThermometerReading:
        """An input's voltage, which is good even outside its curve."""
        volts = self.link.query(f"SRDG? {sensor}", decimal)
        status = self.link.query(f"RDGST? {sensor}", replies.whole)
        # With no curve, it is the temperature that is invalid.
        if (status := status & (_SENSOR_FAULTS | _INVALID * has_curve)) or volts <= 0:
            return ThermometerReading(math.nan, flags=_faults(status))
        return ThermometerReading(volts)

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
        for sensor, use in self._inputs_in_use().items():
            if self.curve_of(sensor) == slot:
                raise InputError(
                    f"{self.resource}: curve {slot} is in use on input {sensor}, which {use}, and "
                    "was left as it is. Choose another slot."
                )
        self._command(f"CRVDEL {slot}", ERASE_SECONDS)
        coefficient = 1 if curve.points[1][1] < curve.points[0][1] else 2
        labels = ",".join(self._quote + label + self._quote for label in (curve.name, curve.serial))
        self._command(f"CRVHDR {slot},{labels},{curve.format},{curve.limit:.3f},{coefficient}")
        for index, (units, kelvin) in enumerate(curve.points, start=1):
            self._command(f"CRVPT {slot},{index},{six_digits(units)},{six_digits(kelvin)}")
        if difference := _difference(curve, self.read_curve(slot)):
            raise RefusedError(f"{self.resource}: curve {slot} reads back with {difference}.")

    def _inputs_in_use(self) -> dict[str, str]:
        """The inputs whose curve must not change, and what each does."""
        return {self.sensor: "is the reference"} if self.is_reference else {}

    def _input_type(self, sensor: str) -> list[int]:
        return self.link.query(f"INTYPE? {sensor}", lambda text: codes(text, self._type_fields))

    def _read(self, sensor: str) -> TemperatureReading:
        kelvin = self.link.query(f"KRDG? {sensor}", decimal)
        status = self.link.query(f"RDGST? {sensor}", replies.whole) & sum(_FAULTS)
        if status or kelvin <= 0:
            return TemperatureReading(math.nan, _faults(status))
        return TemperatureReading(kelvin)

    def _require_storable(self, slot: int, curve: UserCurve) -> None:
        model = self.model
        first, last = model.user_curves or (1, 0)
        if not first <= slot <= last:
            raise InputError(f"the {model.title} has user curves {first} to {last}, not {slot}.")
        if not all(map(math.isfinite, [curve.limit, *chain(*curve.points)])):
            raise InputError("a curve holds finite numbers only.")
        if curve.format not in (1, 2, 3, 4):
            raise InputError(f"a curve's format is 1 to 4, not {curve.format}.")
        units = [float(six_digits(units)) for units, _ in curve.points]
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
        if not self._joins_commands:
            self.link.write(command)
        query = f"{command};*ESR?" if self._joins_commands else "*ESR?"
        events = self.link.query(query, replies.whole, seconds=seconds)
        if reasons := [reason for bit, reason in _EVENTS.items() if events & bit]:
            raise RefusedError(f"{self.resource} refused {command}: {' and '.join(reasons)}.")


class LakeShore218(LakeShoreMonitor):
    """Its inputs have one type for each group of four."""

    _quote, _joins_commands, _type_fields = "", False, 1

    def diode_current(self, sensor: str) -> float | None:
        is_on = self.link.query(f"INPUT? {sensor}", replies.whole)
        is_diode = self._input_type("A" if int(sensor) <= 4 else "B")[0] in (0, 1)  # 2.5 or 7.5 V
        return 1e-5 if is_on and is_diode else None


def six_digits(value: float) -> str:
    """Plain decimals, since more digits or an exponent give a wrong value."""
    return f"{value:.{max(6 - len(str(int(abs(value)))), 0)}f}"


def decimal(text: str) -> float:
    if "." not in text:
        raise ValueError(text)
    return replies.number(text)


def codes(text: str, count: int) -> list[int]:
    return [replies.whole(field) for field in replies.rows(text, count, 1)[0]]


def _faults(status: int) -> tuple[str, ...]:
    return tuple(name for bit, name in _FAULTS.items() if status & bit) or ("invalid",)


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
