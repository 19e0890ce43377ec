"""An open bench: its instruments, connected when first needed and left safe when it closes."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Protocol, Self, cast

from pnlab.core.clock import Clock
from pnlab.core.errors import InputError, InstrumentError
from pnlab.drivers import connecting
from pnlab.drivers.model_specs import Model, known_models
from pnlab.drivers.roles import (
    SMU,
    Instrument,
    LCRMeter,
    Role,
    Source,
    SourceState,
    TemperatureController,
    TransientError,
)
from pnlab.measure.bench_file import ROLES, BenchFile
from pnlab.measure.instrument_locks import InUseError, holding
from pnlab.measure.interrupts import Interrupts
from pnlab.measure.ramps import ramp_off

Fixture = Literal["diode", "open", "short"]

NAMES = {"smu": "SMU", "lcr": "LCR meter", "temperature": "temperature controller"}

_CONNECTION_KEYS = {"channel", "sensor", "loop", "timeout"}
_SHUTDOWN_TRIES = 4
_RECONNECT_WAIT = 0.5


class Simulation(Protocol):
    """Does to a simulated bench what a person has been asked to do to a real one."""

    @property
    def device(self) -> Any: ...

    def mount(self, fixture: Fixture) -> None: ...

    def set_stage(self, temperature: float) -> None: ...


class Bench:
    """What `open_bench` gives. `smu`, `lcr` and `temperature` are the drivers.

    `open_manager` gives the PyVISA resource manager. A `private` one is this process's alone,
    so its instruments need no lock. `folder` is where the bench file's paths start.
    """

    def __init__(
        self,
        file: BenchFile,
        open_manager: Callable[[], Any],
        clock: Clock,
        *,
        folder: Path,
        private: bool,
        simulation: Simulation | None,
        device: Any,
    ) -> None:
        self.file = file
        self.clock = clock
        self.simulation = simulation
        self.device = device
        """The diode on the bench, if it has been described."""
        self.wired_to: Role | None = None
        """Which of the SMU and the meter the diode is known to be joined to."""
        self.live: set[Role] = set()
        """The instruments that may be on: entered before switching on, left once known off."""
        self._open_manager = open_manager
        self._folder = folder
        self._private = private
        self._instruments: dict[Role, Instrument] = {}
        self._handed: set[Role] = set()
        self._locks: dict[str, ExitStack] = {}
        self._running = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            self.close()
        except InstrumentError as danger:
            if error is None:
                raise
            error.add_note(str(danger))

    def close(self) -> None:
        """Turns off what may be on, and lets go of the instruments."""
        self.live |= self._handed
        self._handed.clear()
        with Interrupts() if self.live else nullcontext():
            dangers = self.make_safe()
            for role in list(self._instruments):
                self._disconnect(role)
            while self._locks:
                self._locks.popitem()[1].close()
            if dangers:
                raise InstrumentError("\n".join(dangers))

    @property
    def simulated(self) -> bool:
        return self.simulation is not None

    @cached_property
    def manager(self) -> Any:
        """The PyVISA resource manager. It is left open: PyVISA shares it within a process."""
        return self._open_manager()

    @property
    def smu(self) -> SMU:
        return cast(SMU, self._handed_out("smu"))

    @property
    def lcr(self) -> LCRMeter:
        return cast(LCRMeter, self._handed_out("lcr"))

    @property
    def temperature(self) -> TemperatureController:
        return cast(TemperatureController, self.connect("temperature"))

    def planning_models(self) -> dict[Role, Model]:
        """The models that are known with no real instrument asked: named, or simulated."""
        models = {}
        for role in ROLES:
            if (table := self.file.table(role)) and table.model in known_models(role):
                models[role] = known_models(role)[table.model]
            elif table and table.resource and self.simulated:
                models[role] = cast(Any, self.connect(role)).model
        return models

    def connect(self, role: Role) -> Instrument:
        """The instrument, locked against other runs first. Connecting changes no output."""
        if role not in self._instruments:
            table = self.file.table(role)
            if table is None or not table.resource:
                raise InputError(f"the bench file gives no resource in a [{role}] table.")
            self.lock(table.resource)
            self._instruments[role] = connecting.connect(
                role,
                self.manager,
                table.resource,
                table.model,
                clock=self.clock,
                driver=self._folder / table.driver if table.driver else None,
                serial=table.serial,
                **table.model_dump(include=_CONNECTION_KEYS, exclude_none=True),
            )
        return self._instruments[role]

    def is_connected(self, role: Role) -> bool:
        return role in self._instruments

    def lock(self, resource: str) -> None:
        if not self._private and resource not in self._locks:
            held = ExitStack()
            held.enter_context(holding(resource))
            self._locks[resource] = held

    def release(self, role: Role) -> None:
        """Lets other runs have an instrument that this one does not need."""
        self._disconnect(role)
        if (table := self.file.table(role)) and table.resource in self._locks:
            self._locks.pop(table.resource).close()

    @contextmanager
    def one_run(self) -> Iterator[None]:
        if not self._running.acquire(blocking=False):
            raise InUseError("this bench is in use by another run.")
        try:
            yield
        finally:
            self._running.release()

    def switch_off(self, role: Role, *, settled: bool = False) -> SourceState:
        """Ramps a source to zero and switches it off. Returns how it was found; see `ramp_off`."""
        found = ramp_off(
            cast(Source, self.connect(role)), self.file.limits, self.clock, settled=settled
        )
        self.live.discard(role)
        return found

    def make_safe(self, *, ramp: float | None = None, heater_off: bool = False) -> list[str]:
        """Turns off all that may be on, bias first. Returns a warning for each that would not.

        The stage goes to the bench's safe setpoint at `ramp` [K/min], unless `heater_off`.
        """
        safe = self.file.temperature.safe if self.file.temperature and not heater_off else None
        dangers = []
        for role in ROLES:
            if role in self.live and (cause := self._insist(role, safe, ramp)):
                table = self.file.table(role)
                what = "heater" if role == "temperature" else "output"
                dangers.append(
                    f"WARNING: the {what} of the {NAMES[role]} at {table and table.resource} "
                    f"MAY STILL BE ON. Turn it off at its front panel. Cause: {cause}"
                )
                self._disconnect(role)
        self.live.clear()
        return dangers

    def _insist(self, role: Role, safe: float | None, ramp: float | None) -> str | None:
        """Why the instrument could not be made safe, or None if it was."""
        cause = None
        for tries_left in reversed(range(_SHUTDOWN_TRIES)):
            try:
                if role == "temperature" and safe and tries_left:
                    self.temperature.set_target(safe, ramp=ramp)
                elif role == "temperature":
                    self.temperature.set_heater("off")
                elif tries_left:
                    self.switch_off(role)
                else:
                    # A jump to zero is better than a bias left on all night.
                    cast(Source, self.connect(role)).switch_off()
                return None
            except (Exception, KeyboardInterrupt) as error:
                # Whatever went wrong, in a user's driver too, the next try and instrument follow.
                cause = str(error) or type(error).__name__
                if not isinstance(error, TransientError):
                    self._disconnect(role)
                    self.clock.sleep(_RECONNECT_WAIT)
        return cause

    def _handed_out(self, role: Role) -> Instrument:
        instrument = self.connect(role)
        self._handed.add(role)
        return instrument

    def _disconnect(self, role: Role) -> None:
        if instrument := self._instruments.pop(role, None):
            with suppress(Exception):
                instrument.close()
