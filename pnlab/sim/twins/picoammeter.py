"""Keithley 6485, 6487 and 6517B. Of an electrometer's functions, only current is simulated."""

import math
from abc import abstractmethod
from collections import deque

from pnlab.sim.sample_circuit import Drive, SourcePoint
from pnlab.sim.twins.base import NOT_A_NUMBER, OVERFLOW, RefusalError, Rig, TwinModel
from pnlab.sim.twins.dc_meter import DcMeterTwin
from pnlab.sim.twins.scpi_grammar import SWITCH, Number, OneOf
from pnlab.sim.virtual_clock import Steps

_ELEMENTS = OneOf("READing", "UNITs", "TIME", "STATus", "VSOurce", "ALL", "DEFault")
_ZERO_CHECK_BIT, _COMPLIANCE_BIT = 1 << 9, 1 << 14
_LIMITS_6487 = (2.5e-5, 2.5e-4, 2.5e-3, 2.5e-2)
_LONGEST_SWEEP = 3000
_LIMITING_RESISTOR = 1e6
_POLL = 0.01  # how often a wait for a reading looks again [s]


class PicoammeterTwin(DcMeterTwin):
    """The 6485. It has an offset until it is zero-corrected, and reads that alone in zero check."""

    elements = _ELEMENTS
    usual_elements = frozenset({"READ", "UNIT", "TIME", "STAT"})

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig, "picoammeter")
        self.declare_error_queue()
        self.on(":FORMat:ELEMents", self._choose, self.elements, rest=self.elements)
        self.on(":FORMat:ELEMents?", lambda: sorted(self.chosen))
        self.on(":SYSTem:ZCORrect:ACQuire", self._acquire_zero)
        electrometer = "electrometer" in definition.facts
        node = ":CALCulate2" if electrometer else ":CALCulate3"
        self.on(f"{node}:DATA?", lambda: self.statistic(self.settings[f"{node.upper()}:FORM"]))
        restart = ":SYSTem:TSTamp:RELative:RESet" if electrometer else ":SYSTem:TIME:RESet"
        self.on(restart, lambda: setattr(self, "epoch", rig.clock.now()))
        self.epoch = 0.0
        self.reset()

    def reset(self) -> None:
        super().reset()
        self.chosen, self.zero = set(self.usual_elements), 0.0

    def node(self, name: str) -> str:
        return "[:CURRent[:DC]]"

    def configure(self, function: str, top: float | None = None) -> None:
        self.settings[":ARM:COUN"], self.settings[":ARM:SOUR"] = 1, "IMM"
        super().configure(function, top)

    def arms(self) -> float:
        return float(self.settings[":ARM:COUN"])

    def await_arm(self, first: bool) -> Steps[None]:
        if (source := self.settings[":ARM:SOUR"]) == "BUS":
            yield math.inf
        elif source == "TIM" and not first:
            yield self.settings[":ARM:TIM"]

    def before(self, header: str) -> Steps[None]:
        if not header.startswith(("*", ":ABOR")):
            yield from self.finish()

    def resistance(self) -> float:
        return self.definition.number("input_resistance")

    def signal(self) -> float:
        offset: float = self.definition.number("offset") - self.zero * self.settings[":SYST:ZCOR"]
        return offset + (0.0 if self.settings[":SYST:ZCH"] else super().signal())

    def row(self, value: float) -> str:
        status = math.isinf(value) + _ZERO_CHECK_BIT * self.settings[":SYST:ZCH"]
        fields = {
            "READ": self.data([value]) + "A" * ("UNIT" in self.chosen),
            "TIME": self.show(self.rig.clock.now() - self.epoch),
            "STAT": self.show(float(status)),
            "VSO": self.show(self.source_element()),
        }
        return ",".join(text for name, text in fields.items() if name in self.chosen)

    def source_element(self) -> float:
        return 0.0

    def _choose(self, *names: str) -> None:
        if "VSO" in names and "source_ranges" not in self.definition.facts:
            raise RefusalError(-141)
        whole_set = {"ALL": {*self.usual_elements, "VSO"}, "DEF": {*self.usual_elements}}
        self.chosen = whole_set.get(names[0], set(names))

    def _acquire_zero(self) -> None:
        if not (self.settings[":SYST:ZCH"] and self.rows):
            raise RefusalError(-221)
        self.zero = self.definition.number("offset")


class _SourcingTwin(PicoammeterTwin):
    """With a voltage source, whose level moves in the steps of its range."""

    switch: str

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        self.tops = definition.numbers("source_ranges")
        super().__init__(definition, rig)
        span = Number(-1.01 * self.tops[-1], 1.01 * self.tops[-1], 0.0)
        node = ":SOURce[1]:VOLTage"
        level = f"{node}[:LEVel][:IMMediate][:AMPLitude]"
        self.bind(level, span, lambda: self.level, self._set_level)
        self.bind(f"{node}:RANGe", span, lambda: self.top, self.set_range)
        self.bind(self.switch, SWITCH, lambda: self.operating, self.set_output)
        rig.on_fault.append(lambda: "interlock" in rig.faults and self.apply())
        self.on(":STATus:MEASurement:CONDition?", lambda: _COMPLIANCE_BIT * self.apply().limited)

    @abstractmethod
    def drive(self, volts: float) -> Drive:
        """What its output puts on the circuit at this level."""

    def reset(self) -> None:
        super().reset()
        self.level, self.top = 0.0, self.tops[0]
        self.set_output(False)

    def set_output(self, on: bool) -> None:
        self.operating = on
        self.apply()

    def set_range(self, volts: float) -> None:
        self.top = next(top for top in self.tops if abs(volts) <= 1.01 * top)
        self._set_level(max(-self.top, min(self.top, self.level)))

    def apply(self) -> SourcePoint:
        self.operating = self.operating and "interlock" not in self.rig.faults
        step = self.definition.numbers("source_steps")[self.tops.index(self.top)]
        if self.operating:
            drive = self.drive(round(self.level / step) * step)
            return self.rig.circuit.drive(self.definition.name, drive)
        self.rig.circuit.release(self.definition.name)
        return SourcePoint()

    def signal(self) -> float:
        self.apply()
        return super().signal()

    def _set_level(self, volts: float) -> None:
        if abs(volts) > 1.01 * self.top:
            raise RefusalError(-222)
        self.level = volts
        self.apply()


class Keithley6487Twin(_SourcingTwin):
    """A current limit goes to the nearest of four, which can be above the one asked for."""

    switch = ":SOURce[1]:VOLTage:STATe"

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig)
        self.on(":SOURce[1]:VOLTage:INTerlock:FAIL?", lambda: "interlock" in rig.faults)
        limits = Number(0, _LIMITS_6487[-1])
        self.bind(":SOURce[1]:VOLTage:ILIMit", limits, lambda: self._limit, self._set_limit)
        self.on(":SOURce[1]:VOLTage:SWEep:INITiate", self._arm_sweep)
        self.on(":SOURce[1]:VOLTage:SWEep:ABORt", self._abort_sweep)
        self.on(":SOURce[1]:VOLTage:SWEep:STATe?", lambda: bool(self._levels))

    def reset(self) -> None:
        self._limit, self._levels = _LIMITS_6487[-1], deque[float]()
        super().reset()

    def prepare_reading(self) -> Steps[None]:
        """An armed sweep takes a step for each reading, and its last level stays."""
        if self._levels:
            self._set_level(self._levels.popleft())
            yield self.settings[":SOUR:VOLT:SWE:DEL"]

    def _arm_sweep(self) -> None:
        start, stop, step = (self.settings[f":SOUR:VOLT:SWE:{n}"] for n in ("STAR", "STOP", "STEP"))
        if abs(stop - start) >= _LONGEST_SWEEP * abs(step):
            raise RefusalError(-221)
        steps = range(int(abs((stop - start) / step) + 1e-6) + 1)
        self._levels = deque(start + n * math.copysign(step, stop - start) for n in steps)
        self.set_range(max(abs(start), abs(stop), self.top))
        self._set_level(start)
        self.set_output(True)

    def _abort_sweep(self) -> None:
        self._levels.clear()
        self.set_output(False)

    def drive(self, volts: float) -> Drive:
        return Drive(True, volts, self._limit)

    def set_range(self, volts: float) -> None:
        super().set_range(volts)
        self._set_limit(self._limit)

    def source_element(self) -> float:
        return -999.0 if self.apply().limited else self.level * self.operating

    def _set_limit(self, amperes: float) -> None:
        limits = _LIMITS_6487 if self.top == self.tops[0] else _LIMITS_6487[:-1]
        self._limit = min(limits, key=lambda limit: abs(limit - amperes))
        self.apply()


class Keithley6517Twin(_SourcingTwin):
    """No current flows from its source until :SOURce:VOLTage:MCONnect joins the two LOs."""

    switch = ":OUTPut[1][:STATe]"
    other_functions = ("VOLTage[:DC]", "RESistance", "CHARge")
    elements = OneOf(*_ELEMENTS.words, "TSTamp", "RNUMber", "CHANnel", "ETEMperature", "HUMidity")
    usual_elements = frozenset({"READ", "UNIT", "STAT", "TST", "RNUM"})

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig)
        self.on(":SOURce[1]:CURRent:LIMit[:STATe]?", lambda: self.apply().limited)
        self.on(":SYSTem:INTerlock?", lambda: "interlock" not in rig.faults)
        self.watch(":SYST:ZCOR", self._correct)
        self.on(":FETCh?", self._fetch_latest)
        self.on(":DISPlay[:WINDow[1]]:DATA?", self.latest)
        self.on(":SYSTem:RNUMber:RESet", lambda: setattr(self, "_number", 0))
        self.on("[:SENSe[1]]:CURRent[:DC]:REFerence:ACQuire", self._acquire_reference)
        node = "[:SENSe[1]]:RESistance:MANual:VSOurce"
        self.alias(f"{node}[:AMPLitude]", ":SOUR:VOLT")
        self.alias(f"{node}:RANGe", ":SOUR:VOLT:RANG")
        self.alias(f"{node}:OPERate", ":OUTP")
        self._number = 0

    def before(self, header: str) -> Steps[None]:
        """It takes commands during a run, so that a program can step its source."""
        yield from ()

    def arms(self) -> float:
        return super().arms() * float(self.settings[":ARM:LAY2:COUN"])

    def _fetch_latest(self) -> Steps[str]:
        while self.run.running and not self.rows:
            yield _POLL
        if not (self.rows or self.free_running()):
            raise RefusalError(-230)
        return (yield from self.latest())

    def _acquire_reference(self) -> None:
        if not self.values or math.isinf(self.values[-1]):
            raise RefusalError(-230)
        self.settings[":CURR:REF"] = self.values[-1]

    def node(self, name: str) -> str:
        return ":CURRent[:DC]"

    def drive(self, volts: float) -> Drive:
        joined = self.settings[":SOUR:VOLT:MCON"]
        resistor = _LIMITING_RESISTOR * self.settings[":SOUR:CURR:RLIM:STAT"] if joined else 1e15
        return Drive(True, volts, 1 / self.top, resistance=resistor)

    def row(self, value: float) -> str:
        checked, relative = self.settings[":SYST:ZCH"], self.settings[":CURR:REF:STAT"]
        letter = "Z" if checked else "O" if math.isinf(value) else "R" if relative else "N"
        value -= self.settings[":CURR:REF"] * relative
        number, self._number = self._number, self._number + 1
        suffix = letter * ("STAT" in self.chosen) + "ADC" * ("UNIT" in self.chosen)
        fields = {
            "READ": _engineering(NOT_A_NUMBER if checked else min(value, OVERFLOW)) + suffix,
            "TST": f"{self.rig.clock.now() - self.epoch:+015.6f}"
            + "secs" * ("UNIT" in self.chosen),
            "RNUM": f"{number:+06d}" + "RDNG#" * ("UNIT" in self.chosen),
            # No probe is attached.
            "ETEM": "+9999.99",
            "HUM": "999.99",
            "VSO": f"{self.level * self.operating:+09.3f}" + "Vsrc" * ("UNIT" in self.chosen),
        }
        return ",".join(text for name, text in fields.items() if name in self.chosen)

    def _correct(self, on: bool) -> None:
        if on and self.settings[":SYST:ZCH"]:
            self.zero = self.definition.number("offset")


def _engineering(value: float) -> str:
    """Seven digits, with an exponent that is a multiple of three."""
    digits, exponent = f"{value:+.6E}".split("E")
    shift = int(exponent) % 3
    return f"{float(digits) * 10**shift:+.{6 - shift}f}E{int(exponent) - shift:+03d}"
