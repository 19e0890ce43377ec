"""An instrument that speaks SCPI: a table of commands, the common ones, and the error queue."""

import math
import struct
from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

from pnlab.sim.twins.base import OVERFLOW, RefusalError, Respond, Rig, Twin, TwinModel, outcome
from pnlab.sim.twins.scpi_command_registry import CommandSet
from pnlab.sim.twins.scpi_grammar import OneOf, commands, whole
from pnlab.sim.virtual_clock import Steps

_BYTE = whole(0, 255)
_LARGEST_SINGLE = 3.4e38
_REGISTER_FORMATS = {"HEX": "#H{:X}", "OCT": "#Q{:o}", "BIN": "#B{:b}"}


@dataclass
class StatusRegister:
    """One of SCPI's status registers. An event stays until it is read."""

    condition: int = 0
    event: int = 0
    enable: int = 0

    def set(self, bits: int, holds: bool) -> None:
        """Make the condition `bits` hold or end. While it holds, it is an event too."""
        self.condition = self.condition & ~bits | bits * holds
        self.event |= bits * holds

    def take(self) -> int:
        event, self.event = self.event, 0
        return event


class SetupMemory:
    """Numbered copies of an instrument's setup, which outlast a reset."""

    def __init__(self) -> None:
        self.saved: dict[int, list[dict[str, Any]]] = {}
        self._parts: list[tuple[dict[str, Any], tuple[str, ...]]] = []

    def include(self, values: dict[str, Any], *keys: str) -> None:
        """Make these `keys` of `values` part of a setup; with no keys, all of them."""
        self._parts.append((values, keys))

    def save(self, number: int) -> None:
        parts = [{key: values[key] for key in keys or values} for values, keys in self._parts]
        self.saved[number] = deepcopy(parts)

    def recall(self, number: int) -> None:
        for (values, _), part in zip(self._parts, self.saved.get(number, ()), strict=False):
            values.update(deepcopy(part))


class ScpiTwin(Twin, CommandSet):
    """A subclass loads its plain settings, adds behaviour, and then resets."""

    number_format = "+.6E"
    # Whether a block of binary numbers states its length, or starts with "#0".
    counted_blocks = False

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        Twin.__init__(self, definition, rig)
        CommandSet.__init__(self, definition)
        self._registers: dict[int, StatusRegister] = {}
        self._real_bits, self._epoch = 0, 0.0
        self.setups = SetupMemory()
        self.setups.include(self.settings.patterns)
        self.setups.include(vars(self), "_real_bits")
        sign = "+" * ("signed_errors" in definition.facts)
        self.error_format, self.no_error = f'{{code:{sign}d}},"{{text}}"', f'{sign}0,"No error"'
        self._declare_common()

    def register(self, node: str, summary_bit: int) -> StatusRegister:
        """The register :STATus:`node`, which sets `summary_bit` of the status byte."""

        def shown(bits: int) -> int | str:
            layout = _REGISTER_FORMATS.get(self.settings.get(":FORM:SREG"))
            return layout.format(bits) if layout else bits

        register = self._registers[summary_bit] = StatusRegister()
        self.on(f":STATus:{node}[:EVENt]?", lambda: shown(register.take()))
        self.on(f":STATus:{node}:CONDition?", lambda: shown(register.condition))
        enable = partial(setattr, register, "enable")
        self.bind(f":STATus:{node}:ENABle", whole(0, 65535), lambda: shown(register.enable), enable)
        return register

    def declare_formats(self, bits: int, order: str = "NORM") -> None:
        """:FORMat, where REAL means `bits` bits unless it says otherwise."""

        def choose(form: str, width: int = bits) -> None:
            if width not in (32, 64):
                raise RefusalError(-224)
            self.settings[":FORM"], self._real_bits = form, {"SRE": 32, "DRE": 64}.get(form, width)

        forms = OneOf("ASCii", "REAL", "SREal", "DREal")
        self.setting(":FORMat[:DATA]", forms, "ASC")
        self.on(":FORMat[:DATA]", choose, forms, _BYTE, optional=1)
        self.setting(":FORMat:BORDer", OneOf("NORMal", "SWAPped"), order)

    def declare_setups(self, highest: int, save: str = "*SAV", recall: str = "*RCL") -> None:
        """A recall is a reset to the saved setup, so it leaves the outputs off."""

        def reset_to(number: int) -> None:
            self.reset()
            self.setups.recall(number)

        self.on(save, self.setups.save, whole(0, highest))
        self.on(recall, reset_to, whole(0, highest))

    def declare_error_queue(self, status_queue: bool = False) -> None:
        """The queries of the error queue beyond :SYSTem:ERRor?, which every model has."""

        def next_code() -> int:
            return errors.popleft().code if errors else 0

        errors = self.errors
        self.on(":SYSTem:ERRor:ALL?", lambda: [self.next_error() for _ in range(len(errors) or 1)])
        self.on(":SYSTem:ERRor:CODE:ALL?", lambda: [next_code() for _ in range(len(errors) or 1)])
        self.on(":SYSTem:ERRor:COUNt?", lambda: len(errors))
        self.on(":SYSTem:ERRor:CODE[:NEXT]?", next_code)
        self.on(":SYSTem:CLEar", errors.clear)
        self.on(":SYSTem:ERRor:CLEar", errors.clear)
        if status_queue:
            self.on(":STATus:QUEue[:NEXT]?", self.next_error)
            self.on(":STATus:QUEue:CLEar", errors.clear)

    def reset(self) -> None:
        self.restore()

    def elapsed(self) -> float:
        """The time on its timer [s]."""
        return self.rig.clock.now() - self._epoch

    def restart_timer(self) -> None:
        self._epoch = self.rig.clock.now()

    def execute(self, message: str, respond: Respond) -> Steps[None]:
        replies = []
        try:
            for header, parameters in commands(message):
                reply = yield from self._carry_out(header, parameters)
                if reply is not None:
                    replies.append(self.show(reply))
        except RefusalError as error:
            self.refuse(error)
        if replies:
            respond(";".join(replies))

    def find(self, header: str) -> Callable[[list[str]], Any]:
        """The command for `header`. Where there is a trace buffer, :DATA is also its root."""
        if header.startswith(":DATA:") and ":TRAC:POIN" in self.commands:
            return self.commands[header if header in self.commands else f":TRAC{header[5:]}"]
        return self.commands[header]

    def before(self, header: str) -> Steps[None]:
        """Whatever a command has to wait for."""
        yield from ()

    def show(self, value: Any) -> str:
        """The reply for a text, a number, or a sequence of them."""
        if isinstance(value, str):
            return value
        if isinstance(value, int):
            return str(int(value))
        if isinstance(value, float):
            finite = math.copysign(OVERFLOW, value) if math.isinf(value) else value
            return format(finite, self.number_format)
        return ",".join(map(self.show, value))

    def data(self, values: Iterable[float]) -> str:
        """Readings, in the form that :FORMat chose."""
        finite = [math.copysign(OVERFLOW, v) if math.isinf(v) else v for v in values]
        if self.settings[":FORM"] == "ASC":
            return ",".join([format(value, self.number_format) for value in finite])
        swapped = self.settings[":FORM:BORD"] == "SWAP"
        return self.block(packed(finite, self._real_bits == 64, swapped))

    def block(self, content: str) -> str:
        """`content`, behind the header of an IEEE 488.2 block."""
        length = str(len(content))
        return f"#{len(length)}{length}{content}" if self.counted_blocks else f"#0{content}"

    def summary(self) -> int:
        raised = (bit for bit, each in self._registers.items() if each.event & each.enable)
        return super().summary() | sum(raised)

    def clear_status(self) -> None:
        super().clear_status()
        for register in self._registers.values():
            register.event = 0

    def next_error(self) -> str:
        if not self.errors:
            return self.no_error
        error = self.errors.popleft()
        return self.error_format.format(code=error.code, text=error.text)

    def _carry_out(self, header: str, parameters: list[str]) -> Steps[Any]:
        command = self.find(header)
        yield from self.before(header)
        try:
            return (yield from outcome(command(parameters)))
        except RefusalError as error:
            # An error of grammar loses the rest of the message; any other, its own command.
            if -200 < error.code <= -100:
                raise
            self.refuse(error)
            return None

    def _declare_common(self) -> None:
        def preset() -> None:
            for register in self._registers.values():
                register.enable = 0

        for query, reply in self.definition.dialogues.items():
            self.on(query, partial(str, reply))
        self.on("*RST", self.reset)
        self.on("*CLS", self.clear_status)
        self.on("*WAI", self.finish)
        self.on("*OPC", self.flag_finish)
        self.on("*OPC?", self.confirm_finish)
        self.on("*TST?", lambda: 0)
        self.on("*ESR?", self.take_events)
        self.on("*STB?", self.status_byte)
        self.attribute("*ESE", _BYTE, self, "event_mask")
        self.attribute("*SRE", _BYTE, self, "service_mask")
        self.on(":STATus:PRESet", preset)
        self.on(":SYSTem:ERRor[:NEXT]?", self.next_error)


def packed(values: Iterable[float], double: bool, swapped: bool) -> str:
    """IEEE 754 numbers, a character for each byte."""
    layout = ("<" if swapped else ">") + ("d" if double else "f")
    fitting = (math.copysign(OVERFLOW, v) if abs(v) > _LARGEST_SINGLE else v for v in values)
    return b"".join(struct.pack(layout, value) for value in fitting).decode("latin-1")
