"""What Keithley's graphical instruments share: the 2450 series, and the DMM6500."""

import re
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from functools import partial

from pnlab.sim.twins.base import RefusalError, Respond, Rig, TwinModel, ratio
from pnlab.sim.twins.graphical_buffers import DEFAULT, ELEMENT, NAME, BufferEntry, ReadingBuffers
from pnlab.sim.twins.graphical_config_lists import ConfigLists, Configuration
from pnlab.sim.twins.graphical_trigger_model import EVENTS, TriggerModel
from pnlab.sim.twins.graphical_trigger_templates import load_template
from pnlab.sim.twins.scpi_grammar import SWITCH, OneOf, Quoted, Verbatim, short_form, whole
from pnlab.sim.twins.tsp import TspTwin
from pnlab.sim.virtual_clock import ClockTask, Steps

SENSE = "[:SENSe[1]]"
SHARED_SETTINGS = ("AZERo[:STATe]", "AVERage[:STATe]", "AVERage:COUNt", "AVERage:TCONtrol")
_ALL_LINES = 0b111111
# An assignment, a call or a script, none of which is valid SCPI.
_LOOKS_LIKE_TSP = re.compile(r"\s*(?!:)([^\"']*(=|\w\s*\((?!@))|load(andrun)?(script|image)|--)")
# The maker's own example sends ":SENS:FRES:RANG: AUTO ON".
_SPACE_IN_HEADER = re.compile(r"""("[^"]*"|'[^']*')|(?<=:) +""")
_IN_EITHER_LANGUAGE = re.compile(r"\s*(\*|abort\s*$|$)")


class GraphicalTwin(TspTwin):
    """Its command set is that of the first message, until *LANG sets another.

    `functions` gives the header of each measure function. A reset selects the first. A subclass
    builds `tsp` when it is first used.
    """

    number_format = ".6E"

    def __init__(self, definition: TwinModel, rig: Rig, functions: Mapping[str, str]) -> None:
        super().__init__(definition, rig)
        self.error_format = '{code},"{text};1;1970/01/01 00:00:00.000"'
        self.no_error = '0,"No error;0;0 0"'
        self.functions = functions
        self.buffers = ReadingBuffers(self, self.signal)
        self.lists = ConfigLists(self, self.recall)
        self.lists.declare(SENSE, self.measure_state)
        self.model = TriggerModel(self)
        self.on(":TRIGger:LOAD", partial(load_template, self.model), NAME, rest=Verbatim())
        self.language = definition.facts.get("language", "")
        self._status_maps: dict[tuple[str, int], tuple[int, int]] = {}
        self.load("graphical", functions=",".join(functions.values()), events=EVENTS)
        self._declare_sense()
        self._declare_triggers()
        self._declare_system()
        self.setups.include(vars(self), "function", "number_format")
        self.declare_setups(4)

    @abstractmethod
    def select(self, function: str) -> None:
        """Make `function` the measure function."""

    @abstractmethod
    def integrate(self, function: str) -> Steps[BufferEntry]:
        """One reading, before the relative offset and the math."""

    def reset(self) -> None:
        self.model.reset()
        super().reset()
        for part in (self.buffers, self.lists, self.triggers):
            part.reset()
        self.function = next(iter(self.functions))
        self.delay_lists: dict[str, list[float]] = {}
        self._latest: dict[str, float] = {}
        self._port = _ALL_LINES
        self._set_precision(0)
        if "tsp" in vars(self):
            self.tsp.restore()

    def measure_state(self) -> Configuration:
        """The settings of the measure function, for a configuration list."""
        node, patterns = f"]:{self.functions[self.function]}:", self.settings.patterns
        own = (each for each in patterns if node in each and not each.startswith(":SOUR"))
        headers = [":COUN", *(re.sub(r"[][]", "", each).upper() for each in own)]
        return {"measure": self.function} | {header: self.settings[header] for header in headers}

    def recall(self, state: Configuration) -> None:
        for header, value in state.items():
            if header.startswith(":"):
                self.settings[header] = value
        if "measure" in state:
            self.select(state["measure"])

    def count(self) -> int:
        """How many readings a measurement takes."""
        return int(self.settings[":COUN"])

    def filled(self, header: str) -> str:
        """`header`, with the present function for each mark that graphical_tsp.txt has."""
        return header.replace("<m>", self.function)

    def share(self, *nodes: str) -> None:
        """With no function named, each of these settings is set for all that have it."""
        for node in nodes:
            headers = (f":{function}:{short_form(node)}" for function in self.functions)
            self.alias(f"{SENSE}:{node}", *filter(self.commands.__contains__, headers))

    def receive(self, message: str, respond: Respond) -> None:
        if message.split()[:1] in (["login"], ["logout"]):
            return
        if not self.language and not _IN_EITHER_LANGUAGE.match(message):
            self.language = "TSP" if _LOOKS_LIKE_TSP.match(message) else "SCPI"
        if self.language == "SCPI":
            message = _SPACE_IN_HEADER.sub(r"\1", message)
        super().receive(message, respond)

    def signal(self, event: int) -> None:
        """Set or clear the status bits to which an event of the log is mapped."""
        for (node, bit), (sets, clears) in self._status_maps.items():
            register = self._status[node]
            if event == sets:
                register.condition |= 1 << bit
                register.event |= 1 << bit
            elif event == clears:
                register.condition &= ~(1 << bit)

    def write_port(self, pattern: int, mask: int = _ALL_LINES) -> None:
        self._port = self._port & ~mask | pattern & mask

    def delays(self, timer: str) -> list[float]:
        return self.delay_lists.get(timer) or [self.settings[f":TRIG:{timer}:DEL"]]

    def operations(self) -> Iterable[ClockTask]:
        return (self.model.run,)

    def _declare_sense(self) -> None:
        def forget(function: str) -> None:
            self._latest.pop(function, None)

        self.on(f"{SENSE}:FUNCtion[:ON]", self.select, Quoted(OneOf(*self.functions.values())))
        read = partial(self.on, optional=1, rest=ELEMENT)
        for function, word in self.functions.items():
            self.on(f"{SENSE}:{word}:RELative:ACQuire", partial(self._acquire_offset, function))
            for number, suffix in enumerate(("[1]", "2"), 1):
                node = f":CALCulate2:{word}:LIMit{suffix}"
                self.on(f"{node}:FAIL?", partial(self._failed_limit, function, number))
                self.on(f"{node}:CLEar[:IMMediate]", partial(forget, function))
            read(f":MEASure:{word}?", partial(self._read, function), NAME)
        for header in (":READ?", ":MEASure?"):
            read(header, partial(self._read, ""), NAME)
        self.on(":TRACe:TRIGger", self._trigger_buffer, NAME, optional=1)
        self.declare_formats(bits=64, order="SWAP")
        self.watch(":FORM:ASC:PREC", self._set_precision)

    def _declare_triggers(self) -> None:
        for timer in ("TIM1", "TIM2", "TIM3", "TIM4"):
            self._declare_timer(timer)
        for blender in ("BLEN1", "BLEN2"):
            self._declare_blender(blender)
        self.on(":DIGital:READ?", lambda: self._port)
        self.on(":DIGital:WRITe", self.write_port, whole(0, 63))
        for line in range(6):
            get = partial(lambda bit: bool(self._port & bit), 1 << line)
            put = partial(lambda bit, high: self.write_port(bit * high, bit), 1 << line)
            self.bind(f":DIGital:LINE{line + 1}:STATe", SWITCH, get, put)

    def _declare_timer(self, timer: str) -> None:
        def start(enabled: bool) -> None:
            if enabled:
                count, at_once = settings[f"{node}:COUN"], settings[f"{node}:STAR:GEN"]
                self.triggers.start_timer(timer, self.delays(timer), count, at_once)

        def switch(on: bool) -> None:
            self.triggers.stop(timer)
            start(on and settings[stimulus] == "NONE")

        settings, node, stimulus = self.settings, f":TRIG:{timer}", f":TRIG:{timer}:STAR:STIM"
        self.triggers.listen(lambda: settings[stimulus], lambda: start(settings[f"{node}:STAT"]))
        self.watch(stimulus, lambda _: self.triggers.stop(timer))
        self.watch(f"{node}:STAT", switch)
        self.watch(f"{node}:DEL", lambda _: self.delay_lists.pop(timer, None))

    def _declare_blender(self, blender: str) -> None:
        settings, node = self.settings, f":TRIG:{blender}"
        inputs = [partial(settings.__getitem__, f"{node}:STIM{place + 1}") for place in range(4)]
        self.triggers.add_blender(blender, inputs, lambda: settings[f"{node}:MODE"] == "OR")

    def _declare_system(self) -> None:
        def set_map(node: str, bit: int, sets: int, clears: int = 0) -> None:
            self._status_maps[node, bit] = sets, clears

        def errors(*kinds: str) -> bool:
            """Whether these kinds of event include errors, which are all that is logged."""
            return not kinds or "ERR" in kinds or "ALL" in kinds

        def next_event(*kinds: str) -> str:
            return self.next_error() if errors(*kinds) else self.no_error

        def language() -> str:
            self.language = self.language or "SCPI"
            return self.language

        self.bind("*LANG", OneOf("SCPI", "TSP"), language, partial(setattr, self, "language"))
        bits, bit, event = {"OPERation": 128, "QUEStionable": 8}, whole(0, 14), whole(0, 9999)
        self._status = {node: self.register(node, summary) for node, summary in bits.items()}
        for node in bits:
            self.on(f":STATus:{node}:MAP", partial(set_map, node), bit, event, event, optional=1)
            get = partial(lambda node, bit: self._status_maps.get((node, bit), (0, 0)), node)
            self.on(f":STATus:{node}:MAP?", get, bit)
        self.on(":STATus:CLEar", self.clear_status)
        kind = OneOf("ERRor", "WARNing", "INFormational", "ALL")
        self.on(":SYSTem:EVENtlog:COUNt?", lambda *k: len(self.errors) * errors(*k), rest=kind)
        self.on(":SYSTem:EVENtlog:NEXT?", next_event, rest=kind)

    def _set_precision(self, digits: int) -> None:
        self.number_format = f".{(digits or 7) - 1}E"

    def _read(self, function: str, buffer: str = DEFAULT, *elements: str) -> Steps[str]:
        self.select(function or self.function)
        yield from self.fill(buffer)
        return self.buffers.latest(buffer, *elements)

    def _trigger_buffer(self, buffer: str = DEFAULT) -> Steps[None]:
        yield from self.fill(buffer)

    def fill(self, buffer: str = DEFAULT) -> Steps[float]:
        """Take as many readings as the count says, and give the last."""
        if self.model.run.running:
            raise RefusalError(-221)
        for _ in range(self.count()):
            value = yield from self.take(buffer)
        return value

    def take(self, buffer: str) -> Steps[float]:
        """One reading into `buffer`."""
        self.buffers.get(buffer)
        entry = yield from self.integrate(self.function)
        value = self._latest[self.function] = self._calculate(self.function, entry.reading)
        self.buffers.add(buffer, entry._replace(reading=value))
        return value

    def _calculate(self, function: str, value: float) -> float:
        """After the relative offset and the math."""
        settings, math = self.settings, f":CALC:{function}:MATH"
        if settings[f":{function}:REL:STAT"]:
            value -= settings[f":{function}:REL"]
        if settings[f"{math}:STAT"]:
            target = settings[f"{math}:PERC"]
            value = {
                "MXB": value * settings[f"{math}:MMF"] + settings[f"{math}:MBF"],
                "PERC": 100 * ratio(value - target, target),
                "REC": ratio(1, value),
            }[settings[f"{math}:FORM"]]
        return value

    def _acquire_offset(self, function: str) -> Steps[float | None]:
        self.settings[f":{function}:REL"] = (yield from self.integrate(function)).reading
        return self.settings[f":{function}:REL"] if self.language == "TSP" else None

    def _failed_limit(self, function: str, number: int) -> str:
        node, value = f":CALC2:{function}:LIM{number}", self._latest.get(function)
        if value is None or not self.settings[f"{node}:STAT"]:
            return "NONE"
        low, high = value < self.settings[f"{node}:LOW"], value > self.settings[f"{node}:UPP"]
        return ("NONE", "LOW", "HIGH", "BOTH")[low + 2 * high]
