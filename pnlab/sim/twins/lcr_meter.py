"""The Keysight E4980A and the HP 4284A, each with option 001."""

import math
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

from pnlab.sim.sample_circuit import LEAD_RESISTANCE, Drive
from pnlab.sim.twins.base import OVERFLOW, RefusalError, Respond, Rig, TwinModel
from pnlab.sim.twins.lcr_readings import (
    FUNCTIONS,
    bin_number,
    deviation,
    nearest_4284a_frequency,
    shown_pair,
)
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.scpi_grammar import SWITCH, Number, OneOf, whole
from pnlab.sim.virtual_clock import ClockTask, Steps

_SOURCE_RESISTANCE = 100.0
_MOST_BIAS_CURRENT = 0.1
_PLAIN_BIASES = (0.0, 1.5, 2.0)
_RANGES = (0.1, 1.0, 10.0, 100.0, 300.0, 1e3, 3e3, 1e4, 3e4, 1e5)
_NO_DATA, _GOOD, _OVERLOAD, _SOURCE_OVERLOAD = -1, 0, 1, 3
_SWEEP_DONE, _MEASUREMENT_DONE = 8, 16
_SPEEDS = ("SHOR", "MED", "LONG")
_CYCLES_A_READING = 8
_CORRECTION_TIME = 15.0
# At power-up it is as a lab would leave it: this signal [V], and high power on. *RST sets 1 V.
_FIRST_SIGNAL = 0.03
_SWEPT_NODES = {
    "frequency": "FREQuency",
    "voltage": "VOLTage[:LEVel]",
    "current": "CURRent[:LEVel]",
    "bias": "BIAS:VOLTage[:LEVel]",
    "bias current": "BIAS:CURRent[:LEVel]",
}
_EITHER_OR = (("voltage", "current"), ("bias", "bias current"))
STRAY_CAPACITANCE = 0.3e-12
_LEAD_INDUCTANCE = 20e-9
# The rms noise of 0.1 s at a large signal: a part of the admittance, and a floor [S].
_NOISE, _NOISE_FLOOR = 3e-5, 1e-10
# Below this signal [V], noise grows as the signal shrinks.
_AMPLE_SIGNAL = 0.05


class _LcrReading(NamedTuple):
    pair: tuple[float, float] = (OVERFLOW, OVERFLOW)
    status: int = _NO_DATA
    impedance: complex = complex(OVERFLOW, OVERFLOW)
    bin: int = 0
    time: float = 0.0


class LcrMeterTwin(ScpiTwin):
    """A trigger measures one point or, on the page LIST, the points of its list."""

    number_format = "+.5E"
    counted_blocks = True

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig)
        rig.on_interlock(lambda: self._bias({}))
        self._is_4284a = "high_power_switch" in definition.facts
        self._run = ClockTask(rig.clock)
        self._operation = self.register("OPERation", 128)
        self._last_message = ""
        self._acquired: set[str] = set()
        self._spans = {
            "frequency": Number(20, definition.number("highest_frequency")),
            "voltage": Number(0.005 if self._is_4284a else 0, 20),
            "current": Number(5e-5, 0.2) if self._is_4284a else Number(0, 0.1),
            "bias": Number(-40, 40),
            "bias current": Number(-_MOST_BIAS_CURRENT, _MOST_BIAS_CURRENT),
        }
        spots, facts = 3 if self._is_4284a else 201, definition.facts
        functions = FUNCTIONS + "|LSRD|LPRD|VDID" * (not self._is_4284a)
        figures = {key: facts[key] for key in ("highest_frequency", "list_points", "most_averages")}
        self.load("lcr_meter", functions=functions, spots=str(spots), **figures)
        self._declare_signal()
        self._declare_actions(spots)
        self.reset()
        self._values["voltage"] = _FIRST_SIGNAL
        if self._is_4284a:
            self.settings[":OUTP:HPOW"] = True

    def reset(self) -> None:
        self._run.cancel()
        super().reset()
        self._values = {"frequency": 1e3, "voltage": 1.0, "bias": 0.0}
        self._swept, self._list = "frequency", list[float]()
        self._position, self._memory_size = 0, 201
        self._clear_memory()
        self._results: list[_LcrReading] = []
        self._switch_bias(False)

    def operations(self) -> Iterable[ClockTask]:
        return (self._run,)

    def receive(self, message: str, respond: Respond) -> None:
        # Clients ask again when a long list outlasts their timeout, and get one reply.
        if self.busy and message == self._last_message and message.endswith("?"):
            self.clear()
        self._last_message = message
        super().receive(message, respond)

    def _declare_signal(self) -> None:
        for name, node in _SWEPT_NODES.items():
            span, pattern = self._spans[name], f":{node}{'[:CW]' * (name == 'frequency')}"
            self.bind(pattern, span, partial(self._value, name), partial(self._set, name))
            self.on(f":LIST:{node}", partial(self._set_list, name), span, rest=span)
            self.on(f":LIST:{node}?", partial(self._listed, name))
        self.bind(":BIAS:STATe", SWITCH, lambda: self._biased, self._switch_bias)
        self.setting(":FUNCtion:IMPedance:RANGe[:VALue]", Number(0, 1e9, rounding=_range_for), 1e5)
        self.declare_setups(19, *(f":MMEMory:{w}:STATe[:REGister]" for w in ("STORe", "LOAD")))
        self.setups.include(vars(self), "_values", "_swept", "_list")

    def _declare_actions(self, spots: int) -> None:
        self.on(":TRIGger[:IMMediate]", self._trigger)
        self.on("*TRG", self._bus_trigger)
        self.on(":ABORt", self._abort)
        self.on(":FETCh[:IMPedance][:FORMatted]?", self._fetch)
        self.on(":LIST:CLEar:ALL", partial(self._set_list, "frequency"))
        self.watch(":DISP:PAGE", self._turn_page)
        for node in ("", *(f":SPOT{number + 1}" for number in range(spots))):
            for word in ("OPEN", "SHORt"):
                self.on(f":CORRection{node}:{word}[:EXECute]", partial(self._acquire, word[:4]))
        self.setting(":CORRection:LENGth", Number(0, 4, whole=True, unit="M"), 0)
        self.declare_formats(bits=64)
        buffer = OneOf("DBUF")
        self.on(":MEMory:FILL", lambda _: setattr(self, "_filling", True), buffer)
        self.on(":MEMory:CLEar", self._clear_memory, buffer)
        self.on(":MEMory:DIM", self._clear_memory, buffer, whole(1, 201))
        self.on(":MEMory:READ?", self._read_memory, buffer, optional=1)
        if not self._is_4284a:
            self.on(":FETCh[:IMPedance]:CORRected?", self._fetch_impedance)
            self.on(":SYSTem:PRESet", self.reset)
            self.on(":LIST:SEQuence:TSTamp:DATA?", self._time_stamps)
            self.on(":LIST:SEQuence:TSTamp:CLEar", self.restart_timer)
            for name in ("VAC", "IAC", "VDC", "IDC"):
                self.on(f":FETCh:SMONitor:{name}?", partial(self._monitor, name))

    def _clear_memory(self, _buffer: str = "", size: int | None = None) -> None:
        self._memory: list[_LcrReading] = []
        self._filling, self._memory_size = False, size or self._memory_size

    def _read_memory(self, _buffer: str = "") -> Steps[str]:
        yield self._run
        empty = [_LcrReading()] * (self._memory_size - len(self._memory))
        return self.show([(*each.pair, each.status, each.bin) for each in self._memory + empty])

    def _time_stamps(self) -> Steps[list[float]]:
        yield self._run
        return [each.time for each in self._results] or [OVERFLOW]

    def _monitor(self, name: str) -> Steps[float]:
        """The signal [V or A rms] or the bias at the diode."""
        load = (yield from self._latest())[-1].impedance
        amperes, circuit = _signal(self._values) / abs(load + _SOURCE_RESISTANCE), self.rig.circuit
        bias = {"VDC": circuit.terminal_voltage, "IDC": circuit.current}
        return {"VAC": amperes * abs(load), "IAC": amperes, **bias}[name]

    def _value(self, name: str) -> float:
        if name not in self._values and not name.startswith("bias"):
            raise RefusalError(-230)
        return self._values.get(name, 0.0)

    def _accepted(self, name: str, value: float) -> float:
        if not self._is_4284a:
            return value
        allowed = {
            "voltage": value <= 2,
            "current": value <= 0.02,
            "bias": value in _PLAIN_BIASES,
            "bias current": value == 0,
        }
        if not (self.settings[":OUTP:HPOW"] or allowed.get(name, True)):
            raise RefusalError(-222)
        return nearest_4284a_frequency(value) if name == "frequency" else value

    def _set(self, name: str, value: float) -> None:
        self._values = _with(self._values, name, self._accepted(name, value))
        self._bias(self._values)

    def _set_list(self, name: str, *values: float) -> None:
        if len(values) > self.definition.number("list_points"):
            raise RefusalError(-108)
        self._swept, self._list = name, [self._accepted(name, value) for value in values]
        self._position = 0

    def _listed(self, name: str) -> list[float]:
        if name != self._swept or not self._list:
            raise RefusalError(-230)
        return self._list

    def _turn_page(self, page: str) -> None:
        if page != self.settings[":DISP:PAGE"]:
            self._abort()
            self._bias(self._values)

    def _switch_bias(self, on: bool) -> None:
        self._biased = on
        self._bias(self._values)

    def _bias(self, values: dict[str, float]) -> bool:
        """Put the bias on the diode. True if that overloads the source."""
        circuit, name = self.rig.circuit, self.definition.name
        self._biased = self._biased and "interlock" not in self.rig.faults
        if not self._biased:
            circuit.release(name)
            return False
        volts = values.get("bias", 0)
        drive = Drive(True, volts, _MOST_BIAS_CURRENT, resistance=_SOURCE_RESISTANCE)
        if "bias current" in values:
            drive = Drive(False, values["bias current"], self._spans["bias"].high)
        return circuit.drive(name, drive).limited

    def _acquire(self, correction: str) -> None:
        """The diode is taken to be out of the fixture for this."""

        def acquire() -> Steps[None]:
            yield _CORRECTION_TIME
            self._acquired.add(correction)

        self._run.cancel()
        self._run = self.rig.clock.start(acquire())

    def _abort(self) -> None:
        self._run.cancel()
        self._results, self._position = [], 0

    def _trigger(self) -> None:
        if self._run.running:
            raise RefusalError(-211)
        self._run = self.rig.clock.start(self._measure_page())

    def _bus_trigger(self) -> Steps[str]:
        if self.settings[":TRIG:SOUR"] != "BUS":
            raise RefusalError(-211)
        self._trigger()
        return (yield from self._fetch())

    def _latest(self) -> Steps[list[_LcrReading]]:
        """Without a new trigger, the last reading comes again."""
        if self.settings[":TRIG:SOUR"] == "INT" and not self._run.running:
            self._trigger()
        yield self._run
        return self._results or [_LcrReading()]

    def _fetch(self) -> Steps[str]:
        results = yield from self._latest()
        listing = self.settings[":DISP:PAGE"] == "LIST"
        width = 4 if listing or self.settings[":COMP"] else 3
        rows = ((*each.pair, each.status, 0 if listing else each.bin)[:width] for each in results)
        values = [value for row in rows for value in row]
        if self.settings[":FORM"] != "ASC":
            return self.data(values)
        layout = "+.9E" if not self._is_4284a and self.settings[":FORM:ASC:LONG"] else "+.5E"
        return ",".join(format(v, "+d" if isinstance(v, int) else layout) for v in values)

    def _fetch_impedance(self) -> Steps[str]:
        last = (yield from self._latest())[-1].impedance
        return self.data((last.real, last.imag))

    def _measure_page(self) -> Steps[None]:
        points = [self._values]
        listing = self.settings[":DISP:PAGE"] == "LIST" and self._list
        if listing:
            stepped = self.settings[":LIST:MODE"] == "STEP"
            values = [self._list[self._position]] if stepped else self._list
            self._position = (self._position + len(values)) % len(self._list)
            points = [_with(self._values, self._swept, value) for value in values]
        self._results = []
        yield 0.0 if self._is_4284a else self.settings[":TRIG:TDEL"]
        for point in points:
            self._results.append((yield from self._measure(point)))
        if self._filling:
            self._memory = [*self._memory, *self._results][: self._memory_size]
        self._operation.event |= _MEASUREMENT_DONE
        self._operation.event |= _SWEEP_DONE if listing and not self._position else 0

    def _measure(self, values: dict[str, float]) -> Steps[_LcrReading]:
        settings, frequency = self.settings, values["frequency"]
        speed, averages = settings[":APER"]
        once = self.definition.numbers("reading_times")[_SPEEDS.index(speed)]
        seconds = (once + _CYCLES_A_READING / frequency) * averages
        self._bias(values)
        yield settings[":TRIG:DEL"] + seconds
        self.rig.measuring_time += settings[":TRIG:DEL"] + seconds
        overloaded = self._bias(values)
        signal, omega = _signal(values), 2 * math.pi * frequency
        seen = self.rig.circuit.admittance(omega, signal * math.sqrt(2), _SOURCE_RESISTANCE)
        # The strays of the fixture remain unless they are corrected.
        corrected = {name for name in self._acquired if settings[f":CORR:{name}:STAT"]}
        if "OPEN" not in corrected:
            seen += 1j * omega * STRAY_CAPACITANCE
        if "SHOR" not in corrected:
            seen /= 1 + seen * (LEAD_RESISTANCE + 1j * omega * _LEAD_INDUCTANCE)
        sigma = math.hypot(_NOISE * abs(seen), _NOISE_FLOOR) * math.sqrt(0.1 / seconds)
        sigma *= math.hypot(1, _AMPLE_SIGNAL / max(signal, 1e-6))
        seen += complex(self.noise.gauss(0, sigma), self.noise.gauss(0, sigma))
        if settings[":FUNC:IMP:RANG:AUTO"]:
            settings[":FUNC:IMP:RANG"] = _range_for(1 / abs(seen))
        elif settings[":FUNC:IMP:RANG"] > 10 and 1 / abs(seen) < settings[":FUNC:IMP:RANG"] / 2:
            return _LcrReading(status=_OVERLOAD)
        bias = self.rig.circuit.terminal_voltage, self.rig.circuit.current
        first, second = shown_pair(settings[":FUNC:IMP"], seen, omega, bias)
        pair = deviation(settings, 1, first), deviation(settings, 2, second)
        status = _SOURCE_OVERLOAD if overloaded else _GOOD
        number = bin_number(settings, first, second)
        return _LcrReading(pair, status, 1 / seen, number, self.elapsed())


def _range_for(ohms: float) -> float:
    return max((each for each in _RANGES if each <= ohms), default=_RANGES[0])


def _signal(values: dict[str, float]) -> float:
    """At the source, with no load [V rms]."""
    return values.get("voltage", values.get("current", 0.0) * _SOURCE_RESISTANCE)


def _with(values: dict[str, float], name: str, value: float) -> dict[str, float]:
    """`values` with one changed. A signal or a bias is a voltage or a current, never both."""
    replaced = next((pair for pair in _EITHER_OR if name in pair), ())
    return {key: v for key, v in values.items() if key not in replaced} | {name: value}
