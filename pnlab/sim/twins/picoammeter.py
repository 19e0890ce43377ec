"""Keithley 6485, 6487 and 6517B. Of an electrometer's functions, only current is simulated."""

import math
from abc import abstractmethod

from pnlab.sim.sample_circuit import Drive, SourcePoint
from pnlab.sim.twins.base import NOT_A_NUMBER, OVERFLOW, RefusalError, Rig, TwinModel
from pnlab.sim.twins.dc_meter import DcMeterTwin
from pnlab.sim.twins.scpi_grammar import SWITCH, Number, OneOf
from pnlab.sim.virtual_clock import Steps

_ELEMENTS = OneOf("READing", "UNITs", "TIME", "STATus", "VSOurce", "ALL", "DEFault")
_ZERO_CHECK_BIT, _COMPLIANCE_BIT = 1 << 9, 1 << 14
_LIMITS_6487 = (2.5e-5, 2.5e-4, 2.5e-3, 2.5e-2)
_LIMITING_RESISTOR = 1e6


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
        self.reset()

    def reset(self) -> None:
        super().reset()
        self.chosen, self.zero = set(self.usual_elements), 0.0

    def node(self, name: str) -> str:
        return "[:CURRent[:DC]]"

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
            "TIME": self.show(self.rig.clock.now()),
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

    def reset(self) -> None:
        self._limit = _LIMITS_6487[-1]
        super().reset()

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
    elements = OneOf(*_ELEMENTS.words, "TSTamp", "RNUMber", "CHANnel")
    usual_elements = frozenset({"READ", "UNIT", "STAT", "TST", "RNUM"})

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig)
        self.on(":SOURce[1]:CURRent:LIMit[:STATe]?", lambda: self.apply().limited)
        self.on(":SYSTem:INTerlock?", lambda: "interlock" not in rig.faults)
        self.watch(":SYST:ZCOR", self._correct)

    def node(self, name: str) -> str:
        return ":CURRent[:DC]"

    def drive(self, volts: float) -> Drive:
        joined = self.settings[":SOUR:VOLT:MCON"]
        resistor = _LIMITING_RESISTOR * self.settings[":SOUR:CURR:RLIM:STAT"] if joined else 1e15
        return Drive(True, volts, 1 / self.top, resistance=resistor)

    def row(self, value: float) -> str:
        checked = self.settings[":SYST:ZCH"]
        letter = "Z" if checked else "O" if math.isinf(value) else "N"
        suffix = letter * ("STAT" in self.chosen) + "ADC" * ("UNIT" in self.chosen)
        fields = {
            "READ": _engineering(NOT_A_NUMBER if checked else min(value, OVERFLOW)) + suffix,
            "TST": f"{self.rig.clock.now():+015.6f}" + "secs" * ("UNIT" in self.chosen),
            "RNUM": f"{len(self.rows):+06d}" + "RDNG#" * ("UNIT" in self.chosen),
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
