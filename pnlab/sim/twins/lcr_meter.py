"""The Keysight E4980A and the HP 4284A, each with option 001."""

import math
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

from pnlab.sim.sample_circuit import Drive
from pnlab.sim.twins import lcr_impedance
from pnlab.sim.twins.base import OVERFLOW, Definition, RefusalError, Rig, Say
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.scpi_grammar import SWITCH, Choice, Number, Quoted, whole
from pnlab.sim.virtual_clock import Steps, Task

_SOURCE_RESISTANCE = 100.0
_MOST_BIAS_CURRENT = 0.1
_PLAIN_BIASES = (0.0, 1.5, 2.0)
_RANGES = (0.1, 1.0, 10.0, 100.0, 300.0, 1e3, 3e3, 1e4, 3e4, 1e5)
_NO_DATA, _GOOD, _OVERLOAD, _SOURCE_OVERLOAD = -1, 0, 1, 3
_SWEEP_DONE, _MEASUREMENT_DONE = 8, 16
_SPEEDS = ("SHOR", "MED", "LONG")
_CYCLES_A_READING = 8
_CORRECTION_TIME = 15.0
# The signal at power-up, as left by someone who measures diodes. *RST sets 1 V.
_FIRST_SIGNAL = 0.03
_SWEPT_NODES = {
    "frequency": "FREQuency",
    "voltage": "VOLTage[:LEVel]",
    "current": "CURRent[:LEVel]",
    "bias": "BIAS:VOLTage[:LEVel]",
    "bias current": "BIAS:CURRent[:LEVel]",
}


class _Result(NamedTuple):
    pair: tuple[float, float] = (OVERFLOW, OVERFLOW)
    status: int = _NO_DATA
    impedance: complex = complex(OVERFLOW, OVERFLOW)


class LCRMeter(ScpiTwin):
    number_format = "+.5E"
    error_format = '{code:+d},"{text}"'
    no_error = '+0,"No error"'
    counted_blocks = True

    def __init__(self, definition: Definition, rig: Rig) -> None:
        super().__init__(definition, rig)
        self._is_4284a = "high_power_switch" in definition.facts
        self._run = Task(rig.clock)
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
        self._declare_signal()
        self._declare_trigger()
        self._declare_correction()
        self._declare_system()
        self.reset()
        self._values["voltage"] = _FIRST_SIGNAL

    def reset(self) -> None:
        self._run.cancel()
        super().reset()
        self._values = {"frequency": 1e3, "voltage": 1.0, "bias": 0.0}
        self._speed, self._averages = "MED", 1
        self._swept, self._list = "frequency", list[float]()
        self._position = 0
        self._results: list[_Result] = []
        self._switch_bias(False)

    def operations(self) -> Iterable[Task]:
        return (self._run,)

    def receive(self, message: str, say: Say) -> None:
        # Clients ask again when a long list outlasts their timeout, and get one reply.
        if self.busy and message == self._last_message and message.endswith("?"):
            self.clear()
        self._last_message = message
        super().receive(message, say)

    def _declare_signal(self) -> None:
        for name, node in _SWEPT_NODES.items():
            span, pattern = (
                self._spans[name],
                ":FREQuency[:CW]" if name == "frequency" else f":{node}",
            )
            self.bind(pattern, span, partial(self._value, name), partial(self._set, name))
            self.on(f":LIST:{node}", partial(self._set_list, name), span, rest=span)
            self.on(f":LIST:{node}?", partial(self._listed, name))
        self.bind(":BIAS:STATe", SWITCH, lambda: self._biased, self._switch_bias)
        self.setting(
            ":FUNCtion:IMPedance[:TYPE]", Choice(*lcr_impedance.FUNCTIONS), "CPD", "function"
        )
        self.setting(":FUNCtion:IMPedance:RANGe", Number(0, 1e9), _RANGES[-1], "range")
        self.on(":FUNCtion:IMPedance:RANGe", self._fix_range, Number(0, 1e9))
        self.setting(":FUNCtion:IMPedance:RANGe:AUTO", SWITCH, True, "auto range")
        averages = whole(1, int(self.definition.number("most_averages")))
        speed = Choice("SHORt", "MEDium", "LONG")
        self.on(":APERture", self._set_aperture, speed, averages, optional=1)
        self.on(":APERture?", lambda: (self._speed, self._averages))
        self.setting(":AMPLitude:ALC", SWITCH, False)
        self.setting(":OUTPut:DC:ISOLation[:STATe]", SWITCH, False)
        if self._is_4284a:
            self.setting(":OUTPut:HPOWer", SWITCH, False, "high power")
        else:
            self.setting(":BIAS:RANGe:AUTO", SWITCH, True)
            self.setting(":BIAS:POLarity:AUTO", SWITCH, False)
            self.setting(":TRIGger:TDELay", Number(0, 999), 0.0, "first delay")
            self.on(":FETCh[:IMPedance]:CORRected?", self._fetch_impedance)

    def _declare_trigger(self) -> None:
        sources = Choice("INTernal", "EXTernal", "BUS", "HOLD")
        self.setting(":TRIGger:SOURce", sources, "INT", "source")
        self.setting(":TRIGger:DELay", Number(0, 60 if self._is_4284a else 999), 0.0, "delay")
        self.setting(":INITiate:CONTinuous", SWITCH, False)
        self.ignore(":INITiate[:IMMediate]")
        self.on(":TRIGger[:IMMediate]", self._trigger)
        self.on("*TRG", self._bus_trigger)
        self.on(":ABORt", self._abort)
        self.on(":FETCh[:IMPedance][:FORMatted]?", self._fetch)
        self.setting(":LIST:MODE", Choice("SEQuence", "STEPped"), "SEQ", "list mode")
        self.on(":LIST:CLEar:ALL", partial(self._set_list, "frequency"))
        pages = Choice("MEASurement", "LIST", "BNUMber", "BCOunt", "MSETup", "CSETup", "LSETup")
        self.setting(":DISPlay:PAGE", pages, "MEAS", "page")
        self.on(":DISPlay:PAGE", self._turn_page, pages)

    def _declare_correction(self) -> None:
        functions = Choice(*lcr_impedance.FUNCTIONS)
        for word in ("OPEN", "SHORt", "LOAD"):
            self.setting(f":CORRection:{word}:STATe", SWITCH, False, word[:4])
        spots = [f":SPOT{number}" for number in range(1, 4 if self._is_4284a else 202)]
        for node in ("", *spots):
            for word in ("OPEN", "SHORt"):
                self.on(f":CORRection{node}:{word}[:EXECute]", partial(self._acquire, word[:4]))
        for node in spots:
            self.setting(f":CORRection{node}:STATe", SWITCH, False)
            self.setting(f":CORRection{node}:FREQuency", self._spans["frequency"], 1e3)
        self.setting(":CORRection:LOAD:TYPE", functions, "CPD")
        self.setting(":CORRection:METHod", Choice("SINGle", "MULTiple"), "SING")
        self.setting(":CORRection:LENGth", Number(0, 4, whole=True, unit="M"), 0)

    def _declare_system(self) -> None:
        self.declare_formats(bits=64)
        self.setting(":COMParator[:STATe]", SWITCH, False, "comparator")
        for number in (1, 2):
            self.setting(f":FUNCtion:DEV{number}:MODE", Choice("OFF"), "OFF")
        for node in ("VAC", "IAC"):
            self.setting(f":FUNCtion:SMONitor:{node}[:STATe]", SWITCH, True)
        self.setting(":DISPlay:LINE", Quoted(), "")
        if not self._is_4284a:
            self.on(":SYSTem:PRESet", self.reset)
            self.setting(":DISPlay:ENABle", SWITCH, True)
            self.setting(":SYSTem:BEEPer:STATe", SWITCH, True)
            self.setting(":SYSTem:KLOCk", SWITCH, False)
            self.setting(":FORMat:ASCii:LONG", SWITCH, False, "long")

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
        if not (self.settings["high power"] or allowed.get(name, True)):
            raise RefusalError(-222)
        return lcr_impedance.nearest_4284a_frequency(value) if name == "frequency" else value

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

    def _fix_range(self, ohms: float) -> None:
        top = max((each for each in _RANGES if each <= ohms), default=_RANGES[0])
        self.settings.update({"range": top, "auto range": False})

    def _set_aperture(self, speed: str, averages: int | None = None) -> None:
        self._speed, self._averages = speed, averages or self._averages

    def _turn_page(self, page: str) -> None:
        if page != self.settings["page"]:
            self.settings["page"] = page
            self._abort()
            self._bias(self._values)

    def _switch_bias(self, on: bool) -> None:
        self._biased = on
        self._bias(self._values)

    def _bias(self, values: dict[str, float]) -> bool:
        """Put the bias on the diode. True if that overloads the source."""
        sample, name = self.rig.sample, self.definition.name
        if not self._biased:
            sample.release(name)
            return False
        drive = Drive(
            True, values.get("bias", 0), _MOST_BIAS_CURRENT, resistance=_SOURCE_RESISTANCE
        )
        if "bias current" in values:
            drive = Drive(False, values["bias current"], self._spans["bias"].high)
        return sample.drive(name, drive).limited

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
        if self.settings["source"] != "BUS":
            raise RefusalError(-211)
        self._trigger()
        return (yield from self._fetch())

    def _latest(self) -> Steps[list[_Result]]:
        """Without a new trigger, the last reading comes again."""
        if self.settings["source"] == "INT" and not self._run.running:
            self._trigger()
        yield self._run
        return self._results or [_Result()]

    def _fetch(self) -> Steps[str]:
        results = yield from self._latest()
        extra = [0] if self.settings["page"] == "LIST" or self.settings["comparator"] else []
        if self.settings["format"] != "ASC":
            return self.data(v for each in results for v in (*each.pair, each.status, *extra))
        layout = "+.9E" if self.settings.get("long") else self.number_format
        return ",".join(
            format(value, "+d" if isinstance(value, int) else layout)
            for each in results
            for value in (*each.pair, each.status, *extra)
        )

    def _fetch_impedance(self) -> Steps[str]:
        last = (yield from self._latest())[-1].impedance
        return self.data((last.real, last.imag))

    def _measure_page(self) -> Steps[None]:
        points = [self._values]
        listing = self.settings["page"] == "LIST" and self._list
        if listing:
            stepped = self.settings["list mode"] == "STEP"
            values = [self._list[self._position]] if stepped else self._list
            self._position = (self._position + len(values)) % len(self._list)
            points = [_with(self._values, self._swept, value) for value in values]
        self._results = []
        yield self.settings.get("first delay", 0.0)
        for point in points:
            self._results.append((yield from self._measure(point)))
        self._operation.event |= _MEASUREMENT_DONE
        self._operation.event |= _SWEEP_DONE if listing and not self._position else 0

    def _measure(self, values: dict[str, float]) -> Steps[_Result]:
        settings, frequency = self.settings, values["frequency"]
        once = self.definition.numbers("reading_times")[_SPEEDS.index(self._speed)]
        seconds = (once + _CYCLES_A_READING / frequency) * self._averages
        self._bias(values)
        yield settings["delay"] + seconds
        self.rig.measuring_time += settings["delay"] + seconds
        overloaded = self._bias(values)
        signal = values.get("voltage", values.get("current", 0.0) * _SOURCE_RESISTANCE)
        omega = 2 * math.pi * frequency
        diode = self.rig.sample.admittance(omega, signal * math.sqrt(2), _SOURCE_RESISTANCE)
        corrected = (settings[name] and name in self._acquired for name in ("OPEN", "SHOR"))
        seen = lcr_impedance.seen_admittance(diode, omega, *corrected)
        seen = lcr_impedance.noisy(seen, signal, seconds, self.noise)
        if settings["auto range"]:
            self._fix_range(1 / abs(seen))
            settings["auto range"] = True
        elif settings["range"] > 10 and 1 / abs(seen) < settings["range"] / 2:
            return _Result(status=_OVERLOAD)
        pair = lcr_impedance.shown_pair(settings["function"], seen, omega)
        return _Result(pair, _SOURCE_OVERLOAD if overloaded else _GOOD, 1 / seen)


def _with(values: dict[str, float], name: str, value: float) -> dict[str, float]:
    """`values` with one changed. A signal or a bias is a voltage or a current, never both."""
    rivals = {"voltage": "current", "bias": "bias current"}
    rivals |= {second: first for first, second in rivals.items()}
    return {**{key: v for key, v in values.items() if key != rivals.get(name)}, name: value}
