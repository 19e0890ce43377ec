"""One output of a power supply: its levels, its protection and its meters."""

from dataclasses import replace
from functools import partial

from pnlab.sim.sample_circuit import Drive, SourcePoint
from pnlab.sim.twins.scpi import ScpiTwin
from pnlab.sim.twins.scpi_command_registry import CommandSet
from pnlab.sim.twins.scpi_grammar import SWITCH, Number
from pnlab.sim.twins.smu_channel import CURR, VOLT
from pnlab.sim.twins.smu_scpi_commands import NODES

# The rms noise of the supply's own meters [V], [A].
_READBACK_NOISE = {VOLT: 5e-4, CURR: 3e-4}
_CONSTANT_CURRENT, _CONSTANT_VOLTAGE = 1, 2
# The highest protection level, as a multiple of an output's top: 33 V and 3.3 A on a DP832.
_PROTECTION_REACH = 33 / 32
_LEAST_CURRENT = 1e-6  # [A]: a limit of zero still lets an open output reach its voltage


class SimulatedOutput(CommandSet):
    """`number` counts from 1. While it is not `wired`, its terminals are open."""

    def __init__(self, twin: ScpiTwin, number: int) -> None:
        super().__init__(twin.definition)
        facts = twin.definition.facts
        volts, amperes, self._step = map(float, facts["outputs"][number - 1])
        self._twin, self._rigol = twin, "rigol" in facts
        self._name = twin.definition.name + f":{number}" * (number > 1)
        self.spans = {
            VOLT: Number(min(volts, 0), max(volts, 0), 0.0),
            CURR: Number(0, amperes, amperes),
        }
        self.load("power_supply_output")
        twin.setups.include(self.settings.patterns)
        for quantity, word in NODES.items():
            self._declare_level(quantity, f"[:SOURce]:{word}")
            if "one_switch" not in facts:
                self._declare_protection(quantity, f"[:SOURce]:{word}:PROTection")
        self.on(":MEASure[:SCALar][:VOLTage][:DC]?", partial(self._measure, VOLT))
        self.on(":MEASure[:SCALar]:CURRent[:DC]?", partial(self._measure, CURR))
        if self._rigol:
            self.on(":MEASure:ALL[:DC]?", self._measure_all)
            self.on(":MEASure:POWEr[:DC]?", lambda: self._measure_all()[2])
            self.on(":OUTPut:MODE?", lambda: "CC" if self.apply().limited else "CV")
            self.commands.patterns[":OUTPut:CVCC?"] = self.commands[":OUTP:MODE?"]

    def reset(self) -> None:
        self.restore()
        self.is_on, self.wired = False, True
        self._tripped = set[str]()
        # The levels that a trigger is to set.
        self._pending: dict[str, float] = {}
        self.apply()

    def trigger(self) -> None:
        for quantity, level in self._pending.items():
            self.settings[f":{quantity}"] = level
        self._pending.clear()

    def apply(self) -> SourcePoint:
        """Put the settings on the output. A protection that trips switches it off."""
        rig, settings = self._twin.rig, self.settings
        self.is_on = self.is_on and "interlock" not in rig.faults
        if not (self.is_on and self.wired):
            rig.circuit.release(self._name)
            return SourcePoint(settings[":VOLT"] * self.is_on)
        volts = round(settings[":VOLT"] / self._step) * self._step
        drive = Drive(True, volts, max(settings[":CURR"], _LEAST_CURRENT))
        point = rig.circuit.drive(self._name, drive)
        for quantity, value in ((VOLT, point.voltage), (CURR, point.current)):
            # A Keysight supply's current protection trips at the limit itself.
            at_limit = quantity == CURR and point.limited and not self._rigol
            node = f":{quantity}:PROT"
            if settings.get(f"{node}:STAT") and (at_limit or abs(value) > settings[node]):
                self._tripped.add(quantity)
                self.is_on = False
        return point if self.is_on else self.apply()

    def regulation(self) -> int:
        """The condition of its status register."""
        limited = self.apply().limited
        return self.is_on * (_CONSTANT_CURRENT if limited else _CONSTANT_VOLTAGE)

    def _declare_level(self, quantity: str, node: str) -> None:
        def step(direction: int) -> float:
            return float(self.settings[header] + direction * self.settings[f"{header}:STEP"])

        span, header = self.spans[quantity], f":{quantity}"
        stepped = span if "one_switch" in self.definition.facts else replace(span, step=step)
        self.setting(f"{node}[:LEVel][:IMMediate][:AMPLitude]", stepped, span.default)
        self.bind(
            f"{node}[:LEVel]:TRIGgered[:AMPLitude]",
            span,
            lambda: self._pending.get(quantity, self.settings[header]),
            lambda level: self._pending.update({quantity: level}),
        )

    def _declare_protection(self, quantity: str, node: str) -> None:
        highest = round(self.spans[quantity].high * _PROTECTION_REACH, 1)
        header, answers = f":{quantity}:PROT", ("NO", "YES") if self._rigol else ("0", "1")
        self.setting(f"{node}[:LEVel]", Number(0, highest), highest)
        self.setting(f"{node}:STATe", SWITCH, False)
        self.on(f"{node}:TRIPped?", lambda: answers[quantity in self._tripped])
        self.on(f"{node}:CLEar", lambda: self._tripped.discard(quantity))
        if self._rigol:
            other = f":OUTPut:O{quantity[0]}P"
            self.alias(f"{other}:VALue", header)
            self.alias(f"{other}[:STATe]", f"{header}:STAT")
            for tail, same in ((":QUES?", ":TRIP?"), (":ALAR?", ":TRIP?"), (":CLEar", ":CLE")):
                self.commands.patterns[other + tail] = self.commands[header + same]
        else:
            self.on(":OUTPut:PROTection:CLEar", lambda: self._tripped.clear())

    def _measure_all(self) -> tuple[float, float, float]:
        voltage, current = self._measure(VOLT), self._measure(CURR)
        return voltage, current, voltage * current

    def _measure(self, quantity: str) -> float:
        point = self.apply()
        value = point.voltage if quantity == VOLT else point.current
        value = self._twin.noise.gauss(value, _READBACK_NOISE[quantity])
        return abs(value) if self._rigol else value
