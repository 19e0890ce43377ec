"""The trigger events of a Keithley instrument, and the timers and blenders that make more."""

import itertools
from collections.abc import Callable, Hashable, Sequence
from functools import partial

from pnlab.sim.virtual_clock import ClockTask, Steps, VirtualClock

# Gives the event that a setting names now.
Stimulus = Callable[[], Hashable]


class TriggerEvents:
    """An event stays in `detected` until it is waited for or cleared."""

    def __init__(self, clock: VirtualClock) -> None:
        self.detected: set[Hashable] = set()
        self._clock = clock
        self._listeners: list[tuple[Stimulus, Callable[[], None]]] = []
        self._firing: set[Hashable] = set()
        self._alarms: list[ClockTask] = []
        self._timers: dict[Hashable, ClockTask] = {}
        self._blended: dict[Hashable, set[int]] = {}

    def reset(self) -> None:
        for event in (*self._timers, *self._blended):
            self.stop(event)
        self.detected.clear()

    def stop(self, event: Hashable) -> None:
        """Stop the timer, or clear the blender, that makes `event`."""
        self._blended.pop(event, None)
        if timer := self._timers.pop(event, None):
            timer.cancel()

    def listen(self, stimulus: Stimulus, react: Callable[[], None]) -> None:
        self._listeners.append((stimulus, react))

    def is_stimulus(self, event: Hashable) -> bool:
        return any(stimulus() == event for stimulus, _ in self._listeners)

    def fire(self, event: Hashable) -> None:
        # A blender may be its own stimulus.
        if event in self._firing:
            return
        self.detected.add(event)
        self._firing.add(event)
        try:
            for stimulus, react in self._listeners:
                if stimulus() == event:
                    react()
        finally:
            self._firing.discard(event)
        while self._alarms:
            self._alarms.pop().cancel()

    def wait(self, events: Sequence[Hashable], timeout: float, every: bool = False) -> Steps[bool]:
        """Wait for one of `events`, or for `every` one, and clear them. False at `timeout` [s]."""
        deadline, combine = self._clock.now() + timeout, all if every else any
        while not combine(event in self.detected for event in events):
            if (left := deadline - self._clock.now()) <= 1e-9:
                return False
            self._alarms.append(alarm := self._clock.start(seconds for seconds in [left]))
            yield alarm
            self._alarms = [each for each in self._alarms if each.running]
        self.detected.difference_update(events)
        return True

    def start_timer(
        self, event: Hashable, delays: Sequence[float], count: int, at_once: bool
    ) -> None:
        """Fire `event` after each of `count` delays [s] (0: endless), unless it runs already."""

        def ticks() -> Steps[None]:
            yield 0.0
            if at_once:
                self.fire(event)
            for delay in itertools.islice(itertools.cycle(delays), count or None):
                yield delay
                self.fire(event)

        if event not in self._timers or not self._timers[event].running:
            self._timers[event] = self._clock.start(ticks())

    def add_blender(
        self, event: Hashable, inputs: Sequence[Stimulus], either: Callable[[], object]
    ) -> None:
        """Fire `event` when all `inputs` that name an event have seen it, or `either` has."""

        def arrive(place: int) -> None:
            seen = self._blended.setdefault(event, set())
            seen.add(place)
            used = {index for index, each in enumerate(inputs) if each() not in (0, "NONE")}
            if either() or used <= seen:
                seen.clear()
                self.fire(event)

        for place, stimulus in enumerate(inputs):
            self.listen(stimulus, partial(arrive, place))
