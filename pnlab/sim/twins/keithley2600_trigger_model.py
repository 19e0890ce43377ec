"""The trigger model of a 2600B's channel: arm, source, measure and end pulse, for each level."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

from pnlab.sim.twins.base import RefusalError
from pnlab.sim.twins.keithley2600_buffers import TspBuffer
from pnlab.sim.twins.keithley2600_smu import LETTERS, MEASUREMENTS, Smu2600
from pnlab.sim.twins.smu_channel import VOLT, staircase
from pnlab.sim.twins.tsp import sequence, within
from pnlab.sim.virtual_clock import Steps

if TYPE_CHECKING:
    from pnlab.sim.twins.keithley2600 import Keithley2600Twin

_LAYERS = ("arm", "source", "measure", "endpulse")
_COMPLETIONS = [f"{what}_COMPLETE" for what in ("SOURCE", "MEASURE", "PULSE", "SWEEP")]
_MOST_KEY_PRESSES = 1000  # so that an endless sweep does not keep the clock busy


class SweepModel:
    """Each layer waits for its stimulus, if it has one, and fires an event when it is done."""

    def __init__(self, twin: "Keithley2600Twin", smu: Smu2600) -> None:
        self._twin, self._smu, self._channel, self._get = twin, smu, smu.channel, smu.get
        self._triggers, path = twin.triggers, f"{smu.name}.trigger"
        names = ("SWEEPING", "ARMED", *_COMPLETIONS, "IDLE")
        self._events = {name: twin.event(f"{path}.{name}_EVENT_ID") for name in names}
        smu.define("reset", self.reset)
        smu.define("trigger.initiate", self._initiate)
        # Each layer's detector is an event of its own, which the layer's stimulus fires.
        for layer in _LAYERS:
            smu.define(f"trigger.{layer}.set", detect := partial(twin.triggers.fire, (self, layer)))
            twin.triggers.listen(partial(twin.tsp.settings.get, f"{path}.{layer}.stimulus"), detect)
        for letters in MEASUREMENTS:
            smu.define(f"trigger.measure.{letters}", partial(self._plan_measures, letters))
        for letter, quantity in LETTERS.items():
            smu.define(f"trigger.source.list{letter}", partial(self._plan_list, quantity))
            smu.define(f"trigger.source.linear{letter}", partial(self._plan_steps, quantity, False))
            smu.define(f"trigger.source.log{letter}", partial(self._plan_steps, quantity, True))

    def reset(self) -> None:
        """Of the whole channel."""
        self._smu.run.cancel()
        self._twin.tsp.restore(f"{self._smu.name}.")
        self._channel.reset()
        self._quantity, self._levels = VOLT, list[float]()
        self._letters, self._buffers = "", tuple[Any, ...]()

    def _plan_list(self, quantity: str, table: dict[int, float]) -> None:
        if not (levels := sequence(table)):
            raise RefusalError(1401, "Parameter 1 is invalid")
        self._smu.magnitude(quantity, max(map(abs, levels)))
        self._quantity, self._levels = quantity, levels

    def _plan_steps(
        self, quantity: str, log: bool, start: float, stop: float, points: int, base: float = 0.0
    ) -> None:
        levels = staircase(start - base, stop - base, int(within(points, 2, 1e6)), log)
        self._plan_list(quantity, {n: base + level for n, level in enumerate(levels, 1)})

    def _plan_measures(self, letters: str, *buffers: Any) -> None:
        if len(buffers) != len(letters):
            raise RefusalError(1400, f"Expected at least {len(letters)} parameters")
        if not all(isinstance(buffer, TspBuffer) for buffer in buffers):
            raise RefusalError(1401, "Parameter 1 is invalid")
        self._letters, self._buffers = letters, buffers

    def _initiate(self) -> None:
        if self._smu.run.running:
            raise RefusalError(-213)
        sources, measures = self._get("trigger.source.action"), self._get("trigger.measure.action")
        planned = self._levels and self._quantity == self._channel.function
        if (sources and not planned) or (measures and not self._letters):
            raise RefusalError(-221)
        for buffer in self._buffers if measures else ():
            buffer.prepare()
        self._triggers.detected -= {(self, layer) for layer in _LAYERS}
        self._smu.start("operation.sweeping", self._trigger_model())
        self._twin.rig.clock.start(self._press_trigger_key())

    def _press_trigger_key(self) -> Steps[None]:
        """Where a stimulus is the TRIG key, an operator presses it each second of the sweep."""
        key, run = self._twin.event("display.trigger.EVENT_ID"), self._smu.run
        for _ in range(_MOST_KEY_PRESSES * self._triggers.is_stimulus(key)):
            yield 1.0
            if not run.running:
                return
            self._triggers.fire(key)

    def _await(self, layer: str) -> Steps[None]:
        if self._get(f"trigger.{layer}.stimulus"):
            yield from self._triggers.wait([(self, layer)], math.inf)

    def _fire(self, event: str) -> None:
        self._triggers.fire(self._events[event])

    def _trigger_model(self) -> Steps[None]:
        channel, arms = self._channel, self._get("trigger.arm.count") or math.inf
        limit = self._get(f"trigger.source.limit{'i' if channel.function == VOLT else 'v'}")
        channel.swept_limit = math.inf if limit < 0 else limit or None
        try:
            self._fire("SWEEPING")
            while (arms := arms - 1) >= 0:
                yield from self._await("arm")
                self._fire("ARMED")
                for index in range(int(self._get("trigger.count")) or 1 << 62):
                    yield from self._point(index)
                if not self._get("trigger.endsweep.action"):
                    channel.rest()
                self._fire("SWEEP_COMPLETE")
        finally:
            channel.swept_limit = None
            channel.apply()
            self._fire("IDLE")

    def _point(self, index: int) -> Steps[None]:
        yield from self._await("source")
        if self._get("trigger.source.action"):
            self._channel.step(self._levels[index % len(self._levels)])
            self._twin.rig.measuring_time += (delay := self._smu.delay("source.delay"))
            yield delay
        self._fire("SOURCE_COMPLETE")
        yield from self._await("measure")
        if self._get("trigger.measure.action"):
            yield from self._smu.measure(self._letters, self._buffers)
        else:
            yield self._twin.definition.number("overhead")
        self._fire("MEASURE_COMPLETE")
        yield from self._await("endpulse")
        if not self._get("trigger.endpulse.action"):
            self._channel.rest()
        self._fire("PULSE_COMPLETE")
