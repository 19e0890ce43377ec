"""Each model's limits, timing and accuracy, as read from instruments/*.toml."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from functools import cache
from typing import Annotated, Literal

from pydantic import Field

from pnlab.core.disk import data_folder, read_text
from pnlab.core.errors import InputError
from pnlab.core.formatting import quantity_text
from pnlab.core.tomlfile import Table, parse_toml, validate
from pnlab.drivers.roles import Integration, LCRSettings, Quantity, SourceSettings

UNITS = {"voltage": "V", "current": "A"}
OTHER: dict[Quantity, Quantity] = {"voltage": "current", "current": "voltage"}
METERS: dict[str, Quantity] = {"ammeter": "current", "voltmeter": "voltage"}

_OVER_RANGE = 1.05  # a range reads a little past its nominal value
_POWER_LINE_CYCLE = 1 / 50  # [s], at the slower of the two mains frequencies
_LEAST_SIGNAL = 0.005  # [V]; no accuracy is specified for a smaller test signal

Measured = Literal["voltage", "current", "capacitance", "temperature"]
Positive = Annotated[float, Field(gt=0)]


class Serial(Table):
    """Settings of a serial port, which must equal those on the instrument's panel."""

    baud_rate: int = Field(default=9600, gt=0)
    data_bits: Literal[7, 8] = 8
    parity: Literal["none", "odd", "even"] = "none"
    stop_bits: Literal[1, 2] = 1
    termination: Literal["\n", "\r", "\r\n"] = "\n"


class Accuracy(Table):
    """The data sheet's limit of error, gain * |reading| + offset, for readings up to `range`."""

    range: Positive
    gain: float
    offset: float


class MeterError(Table):
    """An LCR meter's limit of error for frequencies up to `up_to` [Hz].

    `gain` grows as 1/amplitude below `knee` [V]. `admittance` [S] is the error of an open fixture.
    """

    integration: tuple[Integration, ...]
    up_to: Positive
    gain: float
    knee: float
    admittance: float


class Model(Table):
    """What the models of all roles have.

    Parameters
    ----------
    name, title, family : as in a bench file; as in messages; the built-in driver's name
    matches, siblings : regular expressions for the reply to *IDN?, and for that of a near relative
    termination, serial, port : the line end, the RS-232 settings and the usual TCP port
    remote : the command that it needs first on RS-232
    pause : the quiet that must follow each message [s]
    accuracy : for each measured quantity, rows of {"range", "gain", "offset"}
    """

    name: str
    title: str = ""
    matches: str = ""
    siblings: str = ""
    family: str = ""
    termination: str = "\n"
    serial: Serial | None = None
    port: int | None = None
    remote: str = ""
    pause: float = 0.0
    accuracy: dict[Measured, tuple[Accuracy, ...]] = Field(default_factory=dict)

    @property
    def label(self) -> str:
        return self.title or self.name

    def accuracy_data(self) -> dict[str, list[dict[str, float]]]:
        """`accuracy` as plain data, for JSON."""
        return {
            key: [row.model_dump() for row in sorted(rows, key=lambda row: row.range)]
            for key, rows in self.accuracy.items()
        }

    def answers_as(self, identity: str) -> bool:
        return bool(re.search(self.matches, identity, re.IGNORECASE))

    def _require(self, what: str, value: float, span: Sequence[float], unit: str = "") -> None:
        low, high = span
        if not low <= value <= high:
            given, most = (f"{number:g} {unit}".strip() for number in (value, high))
            raise InputError(f"{what} is {given}, and the {self.label} takes {low:g} to {most}.")


class SMUModel(Model):
    """The specification of an SMU. It also takes the keys of `Model`.

    Parameters
    ----------
    envelope : the corners ([V], [A]) of what the output can deliver
    voltage_ranges, current_ranges : ascending [V], [A]
    least_compliance : the lowest limit of "voltage" [V] and of "current" [A]
    nplc : the lowest and highest integration time [power-line cycles]
    list_points, stops_at_compliance : the length of a list sweep, and whether it can end early
    point_overhead : the time of a reading, beside delay and integration [s]
    channels, rear_terminals : how many outputs it has, and whether each has two sets of terminals
    automatic_delay : the most that it waits for its lowest ranges to settle, for a reading [s]
    breakdown_protection : whether it has the 2470's switched series resistor
    interlock_above : the voltage past which the interlock must be closed [V]
    sources, unipolar, sense_leads : what it can source, whether only above zero, and with 4 wires
    least_current : the smallest that a supply sets through its resistor [A]
    compliances, voltage_steps : its only current limits [A]; the resolution of each range [V]
    auto_range, pulses : False if the compliance decides the measure range; if it is too slow

    Examples
    --------
    >>> SMUModel(name="mine", envelope=[(21, 1.05), (210, 0.105)]).maximum("voltage")
    210.0
    """

    envelope: tuple[tuple[Positive, Positive], ...] = Field(min_length=1)
    voltage_ranges: tuple[Positive, ...] = ()
    current_ranges: tuple[Positive, ...] = ()
    least_compliance: dict[Quantity, float] = Field(default_factory=dict)
    nplc: tuple[Positive, Positive] = (0.01, 10.0)
    list_points: int = Field(default=1, ge=1)
    stops_at_compliance: bool = False
    point_overhead: float = 0.002
    channels: int = 1
    rear_terminals: bool = False
    interlock_above: float | None = None
    automatic_delay: float = 0.0
    breakdown_protection: bool = False
    sources: tuple[Quantity, ...] = ("voltage", "current")
    unipolar: bool = False
    sense_leads: bool = True
    least_current: float = 0.0
    compliances: tuple[Positive, ...] = ()
    voltage_steps: tuple[Positive, ...] = ()
    auto_range: bool = True
    pulses: bool = True

    def accuracy_data(
        self, settings: Sequence[SourceSettings] = ()
    ) -> dict[str, list[dict[str, float]]]:
        """Without `auto_range`, only the range of the largest compliance among `settings`."""
        data = super().accuracy_data()
        if settings and not self.auto_range:
            limited = OTHER[settings[0].source]
            top = self.range_for(limited, max(one.compliance for one in settings))
            data[limited] = [row for row in data[limited] if row["range"] == top]
        return data

    def usable_compliance(self, amperes: float) -> float:
        """The highest current limit that it has up to `amperes`, or else its lowest."""
        within = [limit for limit in self.compliances or [amperes] if limit <= amperes]
        return max([self.least_compliance.get("current", 0.0), *within])

    def maximum(self, quantity: Quantity) -> float:
        return max(volts if quantity == "voltage" else amps for volts, amps in self.envelope)

    def range_for(self, quantity: Quantity, value: float) -> float:
        """The smallest range that holds `value`."""
        ranges = self.voltage_ranges if quantity == "voltage" else self.current_ranges
        fitting = (top for top in ranges if abs(value) <= top * (1 + 1e-9))
        return next(fitting, ranges[-1] if ranges else abs(value))

    def seconds_per_point(self, nplc: float, delay: float = 0.0) -> float:
        return nplc * _POWER_LINE_CYCLE + delay + self.point_overhead

    def check(self, settings: SourceSettings, levels: Sequence[float] = ()) -> None:
        """Raises `InputError` if this model cannot source `levels` with `settings`."""
        sourced, limited = settings.source, OTHER[settings.source]
        span = self.least_compliance.get(limited, 1e-15), self.maximum(limited)
        self._check_abilities(settings, levels)
        self._require("nplc", settings.nplc, self.nplc)
        self._require("the delay", settings.delay, (0, 999), "s")
        self._require("the compliance", settings.compliance, span, UNITS[limited])
        if settings.measure_range is not None:
            self._check_measure_range(settings.measure_range, settings)
        top = self.maximum(sourced)
        if settings.source_range is not None:
            self._require("the source range", settings.source_range, (0, top), UNITS[sourced])
            top = min(top, self.range_for(sourced, settings.source_range) * _OVER_RANGE)
        for level in levels:
            self._require(f"the {sourced}", level, (-top, top), UNITS[sourced])
        self._check_power(settings, max(map(abs, [*levels, settings.source_range or 0.0])))

    def check_pulses(self) -> None:
        if not self.pulses:
            raise InputError(f"the {self.label} is too slow to pulse. Leave out pulsed.")

    def _check_abilities(self, settings: SourceSettings, levels: Sequence[float]) -> None:
        lack = ""
        if settings.source not in self.sources:
            lack = f"cannot source {settings.source}."
        elif self.unipolar and min(levels, default=0) < 0:
            lack = "gives no reverse bias. Start the sweep at 0, or above."
        elif settings.source == "current" and any(0 < i < self.least_current for i in levels):
            least = quantity_text(self.least_current, "A")
            lack = f"sets no current under {least}. Use a larger series_resistor."
        elif settings.terminals and not self.rear_terminals:
            lack = "has one set of terminals only."
        elif settings.four_wire and not self.sense_leads:
            lack = "has no sense leads. Remove four_wire."
        elif self.compliances and not any(
            math.isclose(settings.compliance, limit) for limit in self.compliances
        ):
            asked, *limits = (
                quantity_text(i, "A") for i in (settings.compliance, *self.compliances)
            )
            lack = (
                f"cannot keep a compliance of {asked}: its only limits are "
                f"{', '.join(limits[:-1])} and {limits[-1]}. Give one of those."
            )
        if lack:
            raise InputError(f"the {self.label} {lack}")

    def _check_measure_range(self, wanted: float, settings: SourceSettings) -> None:
        limited = OTHER[settings.source]
        unit = UNITS[limited]
        self._require("the measure range", wanted, (0, self.maximum(limited)), unit)
        if settings.compliance > (top := self.range_for(limited, wanted)) * _OVER_RANGE:
            raise InputError(
                f"the fixed measure range of {top:g} {unit} is below the compliance of "
                f"{settings.compliance:g} {unit}, and would clamp or overflow first. "
                "Lower the compliance, or leave the range automatic."
            )

    def _check_power(self, settings: SourceSettings, peak: float) -> None:
        asked = {settings.source: peak, OTHER[settings.source]: settings.compliance}
        volts, amps = asked["voltage"], asked["current"]
        most = max(current for voltage, current in self.envelope if volts <= voltage)
        if amps > most:
            raise InputError(
                f"at {volts:g} V the {self.label} gives at most {most:g} A, "
                f"and {amps:g} A is asked for. Lower the compliance or the level."
            )


class LCRModel(Model):
    """The specification of an LCR meter. It also takes the keys of `Model`.

    Parameters
    ----------
    frequency, amplitude : the lowest and highest test signal [Hz], [V rms]
    bias, fixed_biases : the largest bias of either sign, or the only ones that it has [V]
    averages, list_points, correction_spots : the most of each
    cable_lengths : those that it corrects for [m]
    reading_seconds : the time of a "short", "medium" and "long" reading [s]
    errors, extra_gain : its limits of error by band, and a relative error added to each
    """

    frequency: tuple[Positive, Positive]
    amplitude: tuple[float, Positive] = (0.0, 2.0)
    bias: float = 0.0
    fixed_biases: tuple[float, ...] = ()
    averages: int = 1
    list_points: int = Field(default=1, ge=1)
    cable_lengths: tuple[int, ...] = ()
    correction_spots: int = 0
    reading_seconds: dict[Integration, float] = Field(default_factory=dict)
    errors: tuple[MeterError, ...] = ()
    extra_gain: float = 0.0

    def accuracy_data(
        self, settings: Sequence[LCRSettings] = ()
    ) -> dict[str, list[dict[str, float]]]:
        """With `errors`, the capacitance has a row for each of `settings`, with its `frequency`."""
        data = super().accuracy_data()
        for one in sorted(settings or [LCRSettings()], key=lambda one: one.frequency):
            volts, hertz = max(one.amplitude, _LEAST_SIGNAL), one.frequency
            bands = (e for e in self.errors if one.integration in e.integration)
            if band := next((band for band in bands if hertz <= band.up_to), None):
                siemens = band.admittance * (1 + 0.1 / volts) * (1 + math.sqrt(100 / hertz))
                gain = band.gain * max(band.knee / volts, 1) + self.extra_gain
                row = {"range": 1.0, "gain": gain, "offset": siemens / (2 * math.pi * hertz)}
                data.setdefault("capacitance", []).append({**row, "frequency": hertz})
        return data

    def gentlest(self) -> LCRSettings:
        """The usual settings, or the nearest that it takes, with its smallest test signal."""
        lowest, highest = self.frequency
        frequency = min(max(LCRSettings().frequency, lowest), highest)
        return LCRSettings(frequency=frequency, amplitude=max(self.amplitude[0], _LEAST_SIGNAL))

    def seconds_per_point(self, settings: LCRSettings) -> float:
        # At low frequencies a reading lasts a number of cycles rather than a fixed time.
        cycles = {"short": 6, "medium": 8, "long": 10}[settings.integration]
        one = self.reading_seconds.get(settings.integration, 0.2) + cycles / settings.frequency
        return one * settings.averages + settings.delay

    def check(self, settings: LCRSettings, levels: Sequence[float] = ()) -> None:
        """Raises `InputError` if this model cannot measure at the biases `levels`."""
        self._require("the frequency", settings.frequency, self.frequency, "Hz")
        self._require("the amplitude", settings.amplitude, self.amplitude, "V")
        self._require("averages", settings.averages, (1, self.averages))
        self._require("the delay", settings.delay, (0, 60), "s")
        if (metres := settings.cable_length) not in (None, *self.cable_lengths):
            known = ", ".join(map(str, self.cable_lengths)) or "no"
            raise InputError(f"the {self.label} corrects for {known} m of cable, not {metres}.")
        for level in levels:
            self.check_bias(level)

    def check_bias(self, level: float) -> None:
        if not self.fixed_biases:
            self._require("the bias", level, (-self.bias, self.bias), "V")
        elif level not in self.fixed_biases:
            known = ", ".join(f"{bias:g}" for bias in self.fixed_biases)
            raise InputError(
                f"the bias is {level:g} V, and this {self.label}, which lacks "
                f"option 001, gives {known} V only. Take the bias from an SMU."
            )


class TemperatureModel(Model):
    """The specification of a temperature controller. It also takes the keys of `Model`.

    Parameters
    ----------
    sensors, loops : the names of its inputs, and its number of heaters, which is 0 for a monitor
    ramp : the lowest and highest rate [K/min]
    user_curves, curve_points : the first and last slot for curves, and the length of one
    curve_for_each_input : whether an input can use only its own slot, as on the 218
    voltage_accuracy : rows like those of `accuracy`, for a diode's voltage on an input
    manual : whether a person sets the stage and types its temperature
    """

    sensors: tuple[str, ...] = ("A",)
    loops: int = 1
    ramp: tuple[Positive, Positive] | None = None
    user_curves: tuple[int, int] | None = None
    curve_points: int = 200
    curve_for_each_input: bool = False
    voltage_accuracy: tuple[Accuracy, ...] = ()
    manual: bool = False

    def slot_for(self, sensor: str) -> int | None:
        """The only user curve that an input can use, or None if it can use any."""
        if not (self.curve_for_each_input and self.user_curves):
            return None
        return self.user_curves[0] + self.sensors.index(self.sensor_named(sensor))

    def sensor_named(self, name: str) -> str:
        if name.upper() not in self.sensors:
            inputs = ", ".join(self.sensors)
            raise InputError(f'the {self.label} has the inputs {inputs}, not "{name}".')
        return name.upper()

    def check(self, *, ramp: float | None = None) -> None:
        """Raises `InputError` if this model cannot ramp at `ramp` [K/min]."""
        if ramp is not None and self.ramp is not None:
            self._require("the ramp", ramp, self.ramp, "K/min")


class DCMeterModel(Model):
    """The specification of a DMM or a picoammeter. Its ranges are those of `accuracy`.

    Parameters
    ----------
    setup : for "voltage" and "current", the commands that follow a reset
    nplc, nplc_steps : the lowest and highest integration time, and the only ones that it has
    shunts : for each current range [A], its resistance [ohm]
    undivided, divider : above this range [V], the input has this resistance [ohm]
    command_sets : whether it can be set to another language than SCPI
    ranging_seconds : the most time that a reading spends changing range [s]
    """

    setup: dict[Quantity, tuple[str, ...]]
    nplc: tuple[Positive, Positive]
    nplc_steps: tuple[Positive, ...] = ()
    shunts: tuple[tuple[Positive, Positive], ...] = ()
    undivided: float = 10.0
    divider: float = 1e7
    command_sets: bool = False
    ranging_seconds: float = 1.0

    def maximum(self, quantity: Quantity) -> float:
        return max(row.range for row in self.accuracy[quantity])

    def usable_nplc(self, nplc: float) -> float:
        """The shortest integration that it has of at least `nplc` cycles."""
        self._require("nplc", nplc, self.nplc)
        return next((step for step in self.nplc_steps if step >= nplc), nplc)

    def longest(self, nplc: float) -> float:
        """The most time [s] of a reading. Auto-zero takes up to three conversions."""
        return 3 * self.usable_nplc(nplc) * _POWER_LINE_CYCLE + self.ranging_seconds


class SupplyOutput(Table):
    """Its highest `voltage` [V] and `current` [A], and its `least_limit` [A] of current.

    The voltage is set in steps of `step` [V], with a limit of error of gain * V + offset [V].
    """

    voltage: Positive
    current: Positive
    least_limit: Positive
    step: Positive
    gain: float
    offset: float


class SupplyModel(Model):
    """The specification of a power supply.

    Parameters
    ----------
    outputs : its positive outputs, by channel
    switch, switch_query : the commands of an output, with {state} and its channel {n}
    settling : the time for a rising and for a falling voltage, with no load [s]
    """

    outputs: tuple[SupplyOutput, ...]
    switch: str
    switch_query: str
    settling: tuple[float, float]

    @property
    def channels(self) -> int:
        return len(self.outputs)

    def on_channel(self, channel: int) -> SupplyModel:
        """The model with that output alone."""
        return self.model_copy(update={"outputs": self.outputs[channel - 1 : channel]})


ROLES: dict[str, type[Model]] = {
    "smu": SMUModel,
    "lcr": LCRModel,
    "temperature": TemperatureModel,
    "voltmeter": DCMeterModel,
    "ammeter": DCMeterModel,
    "supply": SupplyModel,
}


@cache
def known_models(role: str) -> dict[str, Model]:
    """The built-in models of a role, by name.

    Parameters
    ----------
    role : "smu", "lcr", "temperature", "voltmeter", "ammeter" or "supply"

    Examples
    --------
    >>> known_models("smu")["keithley-2401"].envelope
    ((21.0, 1.05),)
    """
    if role == "thermometer":
        return known_models("temperature") | known_models("voltmeter")
    models = {}
    for path in sorted(data_folder("instruments").glob("*.toml")):
        shared = parse_toml(read_text(path), str(path))
        if role in shared.pop("role").split():
            for name, own in shared.pop("models").items():
                models[name] = validate({"name": name, **shared, **own}, ROLES[role], str(path))
    return models
