"""Keithley 6485, 6487 and 6517B."""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Mapping, Sequence

from pnlab.sim.sample_circuit import Drive, SourcePoint
from pnlab.sim.twins.base import NOT_A_NUMBER, OVERFLOW, RefusalError, Rig, Row, TwinModel, ratio
from pnlab.sim.twins.dc_meter import shown_value
from pnlab.sim.twins.keithley_meter import KeithleyMeterTwin
from pnlab.sim.twins.scpi_grammar import SWITCH, Number, OneOf
from pnlab.sim.twins.smu_channel import CURR, RES
from pnlab.sim.twins.smu_scpi_commands import declare_centre_and_span
from pnlab.sim.virtual_clock import Steps

_ZERO_CHECK_BIT, _COMPLIANCE_BIT = 1 << 9, 1 << 14
_LIMITS_6487 = (2.5e-5, 2.5e-4, 2.5e-3, 2.5e-2)  # [A]
_SOURCE_REACH = 1.01  # how far a source range reaches past its name
# A 6517B's current-limiting resistor, and the insulation between its two LOs [ohm].
_LIMITING_RESISTOR, _INSULATION = 1e6, 1e15
_MOST_CHARGE = 2.1e-6  # [C]
_UNITS = {"CURR": "ADC", "VOLT": "VDC", "RES": "OHM", "CHAR": "COUL"}


class PicoammeterTwin(KeithleyMeterTwin):
    """The 6485. It has an offset until it is zero-corrected, and reads that alone in zero check."""

    words: Sequence[str] = ("CURRent[:DC]",)

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig, "picoammeter", self.words)
        self.on(":SYSTem:ZCORrect:ACQuire", self._acquire_zero)
        electrometer = "electrometer" in definition.facts
        restart = ":SYSTem:TSTamp:RELative:RESet" if electrometer else ":SYSTem:TIME:RESet"
        self.on(restart, self.restart_timer)
        self.power_up()

    def reset(self) -> None:
        super().reset()
        self.zero = 0.0

    def nodes(self) -> Mapping[str, str]:
        """With one function, its name may be left out."""
        return super().nodes() if self.words[1:] else {CURR: "[:CURRent[:DC]]"}

    def before(self, header: str) -> Steps[None]:
        if not header.startswith(("*", ":ABOR", ":STAT")):
            yield from self.finish()

    def signal(self, function: str) -> float:
        offset: float = self.definition.number("offset") - self.zero * self.settings[":SYST:ZCOR"]
        return offset + (0.0 if self.settings[":SYST:ZCH"] else super().signal(function))

    def take(self) -> Steps[Row]:
        reading = yield from super().take()
        status = math.isinf(reading["READ"]) + _ZERO_CHECK_BIT * self.settings[":SYST:ZCH"]
        return reading | {"STAT": status}

    def formatted(self, readings: Sequence[Row]) -> str:
        chosen = self.settings[":FORM:ELEM"]
        if self.settings[":FORM"] == "ASC":
            rows = (self.texts(reading, "UNIT" in chosen) for reading in readings)
            return ",".join(row[name] for row in rows for name in row if name in chosen)
        numbers = map(_numbers, readings)
        return self.data(row[name] for row in numbers for name in row if name in chosen)

    def texts(self, reading: Row, units: bool) -> dict[str, str]:
        """Each element of a reading, in the order in which they are sent."""
        texts = {name: self.show(value) for name, value in _numbers(reading).items()}
        texts["READ"] += ("OHMS" if reading["FUNC"] == RES else "A") * units
        return texts

    def _acquire_zero(self) -> None:
        """A 648x takes its last reading for the correction, so it must have one."""
        has_reading = self.readings or "electrometer" in self.definition.facts
        if not (self.settings[":SYST:ZCH"] and has_reading):
            raise RefusalError(-221)
        self.zero = self.definition.number("offset")


class _SourcingTwin(PicoammeterTwin):
    """With a voltage source, whose level moves in the steps of its range."""

    switch: str

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        self.tops = definition.numbers("source_ranges")
        super().__init__(definition, rig)
        self.span = Number(-_SOURCE_REACH * self.tops[-1], _SOURCE_REACH * self.tops[-1], 0.0)
        node = ":SOURce[1]:VOLTage"
        level = f"{node}[:LEVel][:IMMediate][:AMPLitude]"
        self.bind(level, self.span, lambda: self.level, self._set_level)
        self.bind(f"{node}:RANGe", self.span, lambda: self.top, self.set_range)
        self.bind(self.switch, SWITCH, lambda: self.operating, self.set_output)
        self.setups.include(vars(self), "level", "top")
        rig.on_interlock(self.apply)
        self.on(
            ":STATus:MEASurement:CONDition?",
            lambda: self.measurement.condition | _COMPLIANCE_BIT * self.apply().limited,
        )

    @abstractmethod
    def drive(self, volts: float) -> Drive:
        """What its output puts on the circuit at this level."""

    def reset(self) -> None:
        super().reset()
        self.level, self.top = 0.0, self.tops[0]
        # Each step of a sweep that is still to come: its level [V], and the header of its delay.
        self.steps = deque[tuple[float, str]]()
        self.set_output(False)

    def set_output(self, on: bool) -> None:
        self.operating = on
        self.apply()

    def set_range(self, volts: float) -> None:
        self.top = next(top for top in self.tops if abs(volts) <= _SOURCE_REACH * top)
        self.level = max(-self.top, min(self.top, self.level))
        self.apply()

    def apply(self) -> SourcePoint:
        self.operating = self.operating and "interlock" not in self.rig.faults
        step = self.definition.numbers("source_steps")[self.tops.index(self.top)]
        if self.operating:
            drive = self.drive(round(self.level / step) * step)
            return self.rig.circuit.drive(self.definition.name, drive)
        self.rig.circuit.release(self.definition.name)
        return SourcePoint()

    def signal(self, function: str) -> float:
        self.apply()
        return super().signal(function)

    def measure(self) -> Steps[float]:
        """Ohms are its source's voltage over the current."""
        if self.function != RES and not self.settings.get(":OHMS"):
            return (yield from super().measure())
        amperes = yield from self.input.read(CURR, self.settings[":TRIG:DEL"])
        return ratio(self.level * self.operating, amperes)

    def take(self) -> Steps[Row]:
        """An armed sweep takes a step for each reading, and its last level stays."""
        if self.steps:
            level, delay = self.steps.popleft()
            self._set_level(level)
            yield self.settings[delay]
        reading = yield from super().take()
        return reading | {"VSO": self.level * self.operating}

    def staircase(self, node: str, delay: str) -> list[tuple[float, str]]:
        """The steps that the settings below `node` describe."""
        start, stop, step = (self.settings[f"{node}:{name}"] for name in ("STAR", "STOP", "STEP"))
        if abs(stop - start) >= self.definition.number("buffer") * abs(step):
            raise RefusalError(-221)
        count, step = int(abs((stop - start) / step) + 1e-6) + 1, math.copysign(step, stop - start)
        return [(start + n * step, f"{node}:{delay}") for n in range(count)]

    def arm(self, steps: Sequence[tuple[float, str]]) -> None:
        """Switch on at the first of `steps`, with the buffer ready for their readings."""
        self.set_range(max(self.top, *(abs(level) for level, _ in steps)))
        self._set_level(steps[0][0])
        self.steps, self.trace.points = deque(steps), len(steps)
        self.trace.control("NEXT")
        self.set_output(True)

    def disarm(self) -> None:
        self.steps.clear()
        self.set_output(False)

    def _set_level(self, volts: float) -> None:
        if self.settings.get(":SOUR:VOLT:RANG:AUTO"):
            self.set_range(volts)
        if abs(volts) > _SOURCE_REACH * self.top:
            raise RefusalError(-222)
        self.level = volts
        self.apply()


class Keithley6487Twin(_SourcingTwin):
    """A current limit goes to the nearest of four, which can be above the one asked for."""

    switch = ":SOURce[1]:VOLTage:STATe"

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig)
        node = ":SOURce[1]:VOLTage"
        self.on(f"{node}:INTerlock:FAIL?", lambda: "interlock" in rig.faults)
        limits = Number(0, _LIMITS_6487[-1])
        self.bind(f"{node}:ILIMit", limits, lambda: self._limit, self._set_limit)
        self.setups.include(vars(self), "_limit")
        elements = OneOf("READing", "UNITs", "TIME", "STATus", "VSOurce", "ALL", "DEFault")
        self.on(":FORMat:ELEMents", self._choose, elements, rest=elements)
        declare_centre_and_span(self, f"{node}:SWEep", self.span)
        self.on(f"{node}:SWEep:INITiate", lambda: self.arm(self.staircase(":SOUR:VOLT:SWE", "DEL")))
        self.on(f"{node}:SWEep:ABORt", self.disarm)
        self.on(f"{node}:SWEep:STATe?", lambda: bool(self.steps))

    def reset(self) -> None:
        self._limit = _LIMITS_6487[-1]
        super().reset()

    def take(self) -> Steps[Row]:
        reading = yield from super().take()
        reading["FUNC"] = RES if self.settings[":OHMS"] else CURR
        return reading | {"VSO": -999.0} if self.apply().limited else reading

    def drive(self, volts: float) -> Drive:
        return Drive(True, volts, self._limit)

    def set_range(self, volts: float) -> None:
        super().set_range(volts)
        self._set_limit(self._limit)

    def _choose(self, *names: str) -> None:
        usual = ("READ", "UNIT", "TIME", "STAT")
        self.settings[":FORM:ELEM"] = {"ALL": (*usual, "VSO"), "DEF": usual}.get(names[0], names)

    def _set_limit(self, amperes: float) -> None:
        limits = _LIMITS_6487 if self.top == self.tops[0] else _LIMITS_6487[:-1]
        self._limit = min(limits, key=lambda limit: abs(limit - amperes))
        self.apply()


class Keithley6517Twin(_SourcingTwin):
    """No current flows from its source until :SOURce:VOLTage:MCONnect joins the two LOs."""

    switch = ":OUTPut[1][:STATe]"
    words = ("CURRent[:DC]", "VOLTage[:DC]", "RESistance", "CHARge")
    _summed_until: float

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig)
        self.on(":SOURce[1]:CURRent:LIMit[:STATe]?", lambda: self.apply().limited)
        self.on(":SYSTem:INTerlock?", lambda: "interlock" not in rig.faults)
        self.watch(":SYST:ZCOR", self._correct)
        self.watch(":SYST:ZCH", lambda _: self._discharge())
        self.on(":TRACe:LAST?", self.latest)
        self.on(":SYSTem:RNUMber:RESet", lambda: setattr(self, "count", 0))
        self.on(":ROUTe:CLOSe:STATe?", lambda: self.settings[":ROUT:CLOS"])
        self.on(":TSEQuence:ARM", self._arm_test)
        self.on(":TSEQuence:ABORt", self.run.abort)
        node = "[:SENSe[1]]:RESistance:MANual:VSOurce"
        self.alias(f"{node}[:AMPLitude]", ":SOUR:VOLT")
        self.alias(f"{node}:RANGe", ":SOUR:VOLT:RANG")
        self.alias(f"{node}:OPERate", ":OUTP")

    def reset(self) -> None:
        super().reset()
        self._discharge()

    def measure(self) -> Steps[float]:
        """A charge is the current, summed over time since zero check was switched off."""
        value = yield from super().measure()
        if self.function != "CHAR":
            return value
        since, self._summed_until = self._summed_until, self.rig.clock.now()
        self._charge += self.signal(CURR) * (self._summed_until - since)
        return self._charge if abs(self._charge) <= _MOST_CHARGE else math.inf

    def before(self, header: str) -> Steps[None]:
        """It takes commands during a run, so that a program can step its source."""
        yield from ()

    def fetch(self) -> Steps[str]:
        """It gives the last reading, and does not wait for the end of a run."""
        if not (self.readings or self.run.running or self.runs_freely()):
            raise RefusalError(-230)
        return self.latest()

    def drive(self, volts: float) -> Drive:
        resistor = _LIMITING_RESISTOR * self.settings[":SOUR:CURR:RLIM:STAT"]
        joined = self.settings[":SOUR:VOLT:MCON"]
        return Drive(True, volts, 1 / self.top, resistance=resistor if joined else _INSULATION)

    def texts(self, reading: Row, units: bool) -> dict[str, str]:
        zero_checked = reading["STAT"] & _ZERO_CHECK_BIT
        value = NOT_A_NUMBER if zero_checked else min(shown_value(reading), OVERFLOW)
        states = {"Z": zero_checked, "O": value == OVERFLOW, "R": reading["REL"], "N": True}
        status = next(letter for letter, holds in states.items() if holds)
        status *= "STAT" in self.settings[":FORM:ELEM"]
        return {
            "READ": _engineering(value) + status + _UNITS[reading["FUNC"]] * units,
            "TST": f"{reading['TIME']:+015.6f}" + "secs" * units,
            "RNUM": f"{reading['RNUM']:+06d}" + "RDNG#" * units,
            "CHAN": "000",
            # No probe is attached.
            "ETEM": "+9999.99",
            "HUM": "999.99",
            "VSO": f"{reading['VSO']:+09.3f}" + "Vsrc" * units,
        }

    def _discharge(self) -> None:
        self._charge, self._summed_until = 0.0, self.rig.clock.now()

    def _correct(self, on: bool) -> None:
        if on and self.settings[":SYST:ZCH"]:
            self.zero = self.definition.number("offset")

    def _arm_test(self) -> None:
        """A test sequence: the diode leakage test, a staircase, or a square wave."""

        def test() -> Steps[None]:
            yield from self.run.event(settings[":TSEQ:TSO"], 0.0)
            self.arm(steps)
            settings[":SYST:ZCH"] = False
            try:
                while self.steps:
                    self.keep((yield from self.take()))
            finally:
                self.disarm()

        settings, node = self.settings, f":TSEQ:{self.settings[':TSEQ:TYPE']}"
        if node == ":TSEQ:SQSW":
            cycle = [(settings[f"{node}:{x}LEV"], f"{node}:{x}TIM") for x in "HL"]
            steps = cycle * settings[f"{node}:COUN"]
        else:
            steps = self.staircase(node, "MDEL" if node == ":TSEQ:DLE" else "STIM")
        self.run.start(self.sequence(test()))


def _numbers(reading: Row) -> dict[str, float]:
    others = (name for name in ("TIME", "STAT", "VSO") if name in reading)
    return {"READ": shown_value(reading)} | {name: float(reading[name]) for name in others}


def _engineering(value: float) -> str:
    """Seven digits, with an exponent that is a multiple of three."""
    digits, exponent = f"{value:+.6E}".split("E")
    shift = int(exponent) % 3
    return f"{float(digits) * 10**shift:+.{6 - shift}f}E{int(exponent) - shift:+03d}"
