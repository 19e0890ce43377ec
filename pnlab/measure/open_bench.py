"""An open bench: its instruments, connected when first needed and left safe when it closes."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, Self, cast

from pnlab.core.clock import Clock
from pnlab.core.errors import InputError, InstrumentError, PnlabError, suggest
from pnlab.drivers import connecting
from pnlab.drivers.composite_smu import combined_model, compose
from pnlab.drivers.lakeshore_inputs import LakeShoreMonitor
from pnlab.drivers.model_catalogue import known_models
from pnlab.drivers.prologix import PrologixManager
from pnlab.drivers.recording import ReplayError
from pnlab.drivers.roles import (
    SMU,
    LCRMeter,
    LinkError,
    SourceState,
    TemperatureController,
    TransientError,
)
from pnlab.drivers.spec_schema import Model, SupplyModel
from pnlab.drivers.thermometers import thermometer_on
from pnlab.measure.bench_file import BenchFile, InstrumentTable, ThermometerTable
from pnlab.measure.instrument_locks import InUseError, holding
from pnlab.measure.interrupts import Interrupts
from pnlab.measure.limits import steps_between

_log = logging.getLogger(__name__)

_SHUTDOWN_TRIES = 4
_RECONNECT_WAIT = 0.5  # [s]; a LAN instrument takes one connection, and is slow to drop the last
_CURRENT_STEPS = 4  # `limits.step` is a voltage, so a sourced current goes down in equal parts


class Simulation(Protocol):
    """The part of a simulated bench with which a run stands in for the operator."""

    device: Any

    @property
    def resources(self) -> dict[str, str]: ...

    def inject(self, fault: str) -> None: ...

    def mend(self) -> None: ...

    def connect_resistor(self, resistance: float) -> None: ...

    def hold_temperature(self, temperature: float) -> None: ...

    def run_cooler(self, on: bool = True) -> None: ...

    def attach_thermometer(self, resource: str, current: float) -> None: ...


class Bench:
    """The instruments of a bench file, as `pnlab.open_bench` gives them for a `with` block.

    Attributes
    ----------
    smu, lcr, temperature : the drivers. The first two are ramped down when the bench closes
    file : the bench file's content
    clock : virtual on a simulated bench
    device : the diode on the bench, if it has been described
    folder : where the bench file's paths start
    private : whether the instruments exist in this process alone, and so need no lock
    wired_to : the key of the instrument that the diode is known to be joined to
    live : the keys of those that may be on: entered before switching on, left once known off
    """

    def __init__(
        self,
        file: BenchFile,
        open_manager: Callable[[], Any],
        clock: Clock,
        *,
        folder: Path,
        private: bool = False,
        simulation: Simulation | None = None,
        device: Any = None,
    ) -> None:
        self.file, self.clock, self.folder = file, clock, folder
        self.private, self.simulation, self.device = private, simulation, device
        if simulation and file.series_resistor:
            simulation.connect_resistor(file.series_resistor)
        self.wired_to: str | None = None
        self.live: set[str] = set()
        self.connected: dict[str, Any] = {}
        self._open_manager = open_manager
        self._handed_out: set[str] = set()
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
        """Turn off what may be on, and release the instruments."""
        self.live |= self._handed_out
        self._handed_out.clear()
        with Interrupts() if self.live else nullcontext():
            dangers = self.make_safe()
            for key in list(self.connected):
                self._disconnect(key)
            while self._locks:
                self._locks.popitem()[1].close()
            if dangers:
                raise InstrumentError("\n".join(dangers.values()))

    @property
    def simulated(self) -> bool:
        return self.simulation is not None

    @cached_property
    def manager(self) -> Any:
        """The PyVISA resource manager. It is left open: PyVISA shares it within a process."""
        manager, adapter = self._open_manager(), self.file.prologix
        return PrologixManager(manager, adapter) if adapter else manager

    @property
    def smu(self) -> SMU:
        return cast(SMU, self._hand_out("smu"))

    @property
    def lcr(self) -> LCRMeter:
        return cast(LCRMeter, self._hand_out("lcr"))

    @property
    def temperature(self) -> TemperatureController:
        return cast(TemperatureController, self.connect("temperature"))

    def planning_models(self) -> dict[str, Model]:
        """The models that are known with no real instrument asked, and no user's code run."""
        models: dict[str, Any] = {}
        for key, table in self.file.instruments.items():
            if table.model in known_models(table.role):
                models[key] = known_models(table.role)[table.model]
            elif table.resource and self.simulated and not table.driver:
                models[key] = self.connect(key).model
        if self.file.meters and (source := models.pop("smu", None)):
            if isinstance(source, SupplyModel):
                source = source.on_channel(getattr(self.file.supply, "channel", None) or 1)
            if self.file.meters.keys() <= models.keys():
                meters = {quantity: models[key] for key, quantity in self.file.meters.items()}
                models["smu"] = combined_model(source, meters, self.file.series_resistor)
        return models

    def measuring(self, key: str) -> Any:
        """`connect`, with the bench's meters joined to its SMU or supply as one SMU.

        Shutdown goes by `connect`, and so needs no meter to answer.
        """
        driver = self.connect(key)
        if key != "smu" or not self.file.meters:
            return driver
        meters = {quantity: self.connect(name) for name, quantity in self.file.meters.items()}
        return compose(driver, meters, self.file.series_resistor)

    def connect(self, key: str) -> Any:
        """The driver of the bench file's table `key`, locked first. No output changes."""
        table = self.file.instruments.get(key)
        if table is None or not table.resource:
            raise InputError(f"the bench file gives no resource in a [{key}] table.")
        if isinstance(table, ThermometerTable):
            return self._thermometer(table)
        return self._connected(key, table.role)

    def curve_store(self, name: str | None = None) -> LakeShoreMonitor:
        """The Lake Shore that reads the thermometer `name`, or else the one of [temperature]."""
        names = [table.name for table in self.file.thermometers]
        if name is not None and name not in names:
            raise InputError(f'the bench file has no thermometer "{name}". {suggest(name, names)}')
        store = self.connect(f"thermometers.{name}").host if name else self.connect("temperature")
        if not isinstance(store, LakeShoreMonitor):
            raise InputError(f"the {store.model.label} has no user curves to upload to.")
        return store

    def _connected(self, key: str, role: str) -> Any:
        if key not in self.connected:
            table = self.file.instruments[key]
            self.lock(table.resource)
            self.connected[key] = self._open(role, table)
            _log.info("%s at %s: %s", table.title, table.resource, self.connected[key].identity)
        return self.connected[key]

    def _open(self, role: str, table: InstrumentTable) -> Any:
        try:
            return connecting.connect(
                role,
                self.manager,
                table.resource,
                table.model,
                clock=self.clock,
                driver=self.folder / table.driver if table.driver else None,
                serial=table.serial,
                timeout=table.timeout,
                **table.model_dump(include=table.connection_keys, exclude_none=True),
            )
        except LinkError as error:
            # A lab's own address, in a file that still names the simulated bench.
            if self.simulation and self.file.simulated:
                at, models = self.simulation.resources, known_models(role)
                if table.resource not in at.values():
                    here = [f"{name} at {at[name]}" for name in at if name in models]
                    example = f", which has a {here[0]}" if here else ""
                    error.add_note(
                        f'visa_library = "@pnlab" names the simulated bench{example}. '
                        "For real instruments, change that line of the bench file."
                    )
            raise

    def _thermometer(self, table: ThermometerTable) -> Any:
        """An instrument has one connection, under the key of the first table that names it."""
        if self.simulation and table.current and not table.input:
            self.simulation.attach_thermometer(table.resource, table.current)
        tables = self.file.instruments
        key = next(key for key in tables if tables[key].resource == table.resource)
        if not isinstance(tables[key], ThermometerTable):
            return thermometer_on(self.connect(key), table.input, table.current)
        try:
            host = self._connected(key, "temperature" if table.input else "voltmeter")
        except InputError as error:
            hint = "A thermometer has an `input` on a Lake Shore, and none on a DMM."
            raise InputError(f"{error} {hint}") from None
        host.is_reference = False
        return thermometer_on(host, table.input, table.current)

    def lock(self, resource: str) -> None:
        if not self.private and resource not in self._locks:
            held = ExitStack()
            held.enter_context(holding(resource))
            self._locks[resource] = held

    def release(self, key: str) -> None:
        """Let other runs have an instrument that this one does not need."""
        self._disconnect(key)
        self._locks.pop(self.file.instruments[key].resource, ExitStack()).close()

    @contextmanager
    def one_run(self) -> Iterator[None]:
        if not self._running.acquire(blocking=False):
            raise InUseError("this bench is in use by another run.")
        try:
            yield
        finally:
            self._running.release()

    def switch_off(self, key: str, *, settled: bool = False) -> SourceState:
        """Ramp a source from wherever it is to zero, and off. Returns how it was found.

        `settled` says that no list was cut short. Such a list can hold the output a step away
        from the level that the instrument reports.
        """
        source, limits = self.connect(key), self.file.limits
        found: SourceState = source.state()
        if found.level and found.on and not getattr(source.model, "fixed_biases", ()):
            if not settled:
                source.set_level(found.level)
            step = limits.step if found.source == "voltage" else abs(found.level) / _CURRENT_STEPS
            for level in steps_between(found.level, 0.0, step):
                try:
                    source.set_level(level)
                finally:  # the step may have been taken even if its reply was lost
                    self.clock.sleep(limits.step_time)
        if found.level:
            source.set_level(0.0)
        if found.on:
            source.switch_off()
        self.live.discard(key)
        return found

    def all_off(self, tell: Callable[[str], object] = print) -> None:
        """Ramp every output down and turn the heater off, as `pnlab off` does.

        Parameters
        ----------
        tell : gets a line for each instrument that has confirmed it

        Raises
        ------
        InstrumentError : after all the others are off, if one is out of reach or in use by a run
        """
        tables = {k: one for k, one in self.file.instruments.items() if one.output and one.resource}
        with Interrupts(), self.one_run():
            failures = {}
            for key, table in tables.items():
                try:
                    self.lock(table.resource)
                    self.live.add(key)
                except PnlabError as error:
                    failures[key] = f"The {table.title} was left as it is: {error}"
            failures |= self.make_safe(heater_off=True)
            for key, table in tables.items():
                if key not in failures:
                    tell(f"The {table.output} of the {table.title} at {table.resource} is off.")
            if failures:
                raise InstrumentError("\n".join(["not everything is off.", *failures.values()]))

    def make_safe(self, *, ramp: float | None = None, heater_off: bool = False) -> dict[str, str]:
        """Turn off all that is `live`. Returns a warning for each key that may still be on.

        The stage goes to the bench's safe setpoint at `ramp` [K/min], unless `heater_off`.
        """
        safe = self.file.temperature.safe if self.file.temperature and not heater_off else None
        tables = self.file.instruments
        causes = {key: "" for key in tables if key in self.live}
        # In rounds, so that an instrument that does not answer delays the others only once.
        for tries_left in reversed(range(_SHUTDOWN_TRIES)):
            for key in list(causes):
                try:
                    self._shut_down(key, safe, ramp, gently=tries_left > 0)
                    del causes[key]
                except ReplayError:
                    del causes[key]  # a recording has no output to leave on
                except (Exception, KeyboardInterrupt) as error:
                    # Whatever went wrong, in a user's driver too, the other tries must follow.
                    causes[key] = str(error) or type(error).__name__
                    if not (tries_left and isinstance(error, TransientError)):
                        self._disconnect(key)
                        self.clock.sleep(_RECONNECT_WAIT)
        self.live.clear()
        return {
            key: f"WARNING: the {tables[key].output} of the {tables[key].title} at "
            f"{tables[key].resource} MAY STILL BE ON. Turn it off at its front panel. Cause: {why}"
            for key, why in causes.items()
        }

    def _shut_down(self, key: str, safe: float | None, ramp: float | None, gently: bool) -> None:
        if self.file.instruments[key].output == "heater":
            if safe and gently:
                self.connect(key).set_target(safe, ramp=ramp)
            else:
                self.connect(key).set_heater("off")
        elif gently:
            self.switch_off(key)
        else:
            # A jump to zero is better than a bias left on all night.
            self.connect(key).switch_off()

    def _hand_out(self, key: str) -> Any:
        driver = self.measuring(key)
        self._handed_out.add(key)
        return driver

    def _disconnect(self, key: str) -> None:
        if driver := self.connected.pop(key, None):
            with suppress(Exception):
                driver.close()
