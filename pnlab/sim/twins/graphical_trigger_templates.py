"""The ready-made trigger models of a graphical Keithley, such as "SimpleLoop"."""

from typing import Any

from pnlab.sim.twins.base import RefusalError
from pnlab.sim.twins.graphical_buffers import DEFAULT, NAME
from pnlab.sim.twins.graphical_trigger_model import COUNT, DELAY, EVENTS, TriggerModel
from pnlab.sim.twins.scpi_grammar import Number, OneOf, parameter_type, whole

_EVENT, _CLEAR = parameter_type(EVENTS), OneOf("NEVer", "ENTer")


def load_template(model: TriggerModel, template: str, *texts: str) -> None:
    """:TRIGger:LOAD. What `texts` mean depends on the template."""

    def parse(*kinds: Any) -> list[Any]:
        """The template's own parameters, then the delay and the buffer."""
        if not len(kinds) <= len(texts) <= len(kinds) + 2:
            raise RefusalError(-109 if len(texts) < len(kinds) else -108)
        given = [*texts, *("0", f'"{DEFAULT}"')[len(texts) - len(kinds) :]]
        *own, delay, buffer = (
            k.parse(t) for k, t in zip((*kinds, DELAY, NAME), given, strict=True)
        )
        model.twin.buffers.get(str(buffer))
        reading = (model.delay_constant, max(delay, 0.0)), (model.measure, buffer)
        return [*own, buffer, (model.buffer_clear, buffer), reading]

    match template.lower():
        case "empty":
            model.reset()
        case "simpleloop":
            count, _, clear, reading = parse(COUNT)
            model.load(clear, *reading, (model.branch_counter, count, 2))
        case "durationloop":
            seconds, _, clear, reading = parse(Number(0, 1e5))
            model.load(clear, *reading, (model.branch_until, seconds, 2))
        case "configlist":
            sources = ":TRIG:BLOC:SOUR:STAT" in model.twin.commands
            *names, _, clear, reading = parse(*[NAME] * (1 + sources))
            count = max(map(model.twin.lists.size, names))
            on, off = ([(model.source_output, state)] * sources for state in (True, False))
            start = model.config_next, *reversed(names)
            model.load(clear, start, *on, *reading, (model.branch_counter, count, 2), *off)
        case "loopuntilevent":
            texts = texts if texts[2:] else (*texts, "ENT")
            event, before, _, buffer, clear, reading = parse(_EVENT, Number(0, 100), _CLEAR)
            size = model.twin.buffers.get(buffer).capacity
            after = max(round(size * (1 - before / 100)), 1)
            loop = (model.branch_on_event, event, 6), (model.branch_always, 2)
            model.load(clear, *reading, *loop, *reading, (model.branch_counter, after, 6))
        case "logictrigger":
            texts = texts if texts[3:] else (*texts, "NEV")
            line, _, count, clearing, _, _, reading = parse(*[whole(1, 6)] * 2, COUNT, _CLEAR)
            wait = model.wait, f"DIG{line}", clearing
            model.load(wait, *reading, (model.branch_counter, count, 1))
        case "gradebinning" | "sortbinning" if texts[1:]:
            # No handler is connected, so the start-of-test line never comes.
            model.load((model.wait, f"DIG{whole(5, 6).parse(texts[1])}"))
        case _:
            raise RefusalError(-224)
