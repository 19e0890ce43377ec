"""A bench of simulated instruments around one diode on one stage."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pyvisa

from pnlab.core.disk import PathLike, data_folder
from pnlab.core.errors import InputError, suggest
from pnlab.core.tomlfile import validate
from pnlab.core.units import parse_quantity
from pnlab.sim.bus import Bus, BusMessage
from pnlab.sim.faults import Fault
from pnlab.sim.instrument_models import canonical
from pnlab.sim.sample_circuit import SampleCircuit, Stress
from pnlab.sim.tabulated_diode import diode_of
from pnlab.sim.temperature_stage import SimulatedStage
from pnlab.sim.thermometer_diodes import ThermometerDiode
from pnlab.sim.twins.base import Rig
from pnlab.sim.virtual_clock import VirtualClock
from pnlab.sim.visa_backend import BenchLibrary
from pnlab.theory import Device, load_device

_numbers = itertools.count(1)
_STAGE_SPAN = (4.0, 700.0)  # [K]


class SimulatedBench:
    """Simulated instruments, wired to one diode. No two benches share anything.

    Parameters
    ----------
    device : a Device, a device file, or its keys as a dictionary; else the default silicon diode
    seed : fixes the noise
    instruments : the model at each VISA resource or alias, and no others; else every model, at the
        default addresses. The second instrument of a model is named "model#2".
    transaction_time : simulated time of each bus transaction [s]
    speed : simulated seconds in each real second between transactions

    Examples
    --------
    >>> bench = SimulatedBench()
    >>> smu = bench.resource_manager().open_resource(bench.resources["keithley-2450"])
    >>> _ = smu.write(":SOUR:VOLT 0.5;:OUTP ON")
    >>> bench.outputs_on, round(bench.voltage, 2)
    (['keithley-2450'], 0.5)
    """

    def __init__(
        self,
        device: Device | Mapping[str, Any] | PathLike | None = None,
        seed: int = 0,
        *,
        instruments: Mapping[str, str] | None = None,
        transaction_time: float = 0.005,
        speed: float = 0.0,
    ) -> None:
        for name, value in (("transaction_time", transaction_time), ("speed", speed)):
            if not 0 <= value < math.inf:
                raise InputError(f"{name} is {value}, and must be zero or more.")
        origin = data_folder("sims") / "diodes" / "default.toml" if device is None else device
        if isinstance(origin, Mapping):
            origin = validate(origin, Device, "device")
        self.device = origin if isinstance(origin, Device) else load_device(origin)
        try:
            diode = diode_of(self.device)
        except InputError as error:
            place = "" if isinstance(origin, Device) else f"{origin}: "
            raise InputError(f"{place}this diode cannot be simulated: {error}") from None
        self.clock = VirtualClock(speed)
        stage, faults = SimulatedStage(self.clock), set[str]()
        circuit = SampleCircuit(self.device, diode, stage, self.clock, faults)
        self._rig = Rig(self.clock, stage, circuit, faults, seed)
        self._bus = Bus(self._rig, instruments, transaction_time)
        self._name = f"bench-{next(_numbers)}"
        BenchLibrary.benches[self._name] = self

    @property
    def resources(self) -> dict[str, str]:
        """The VISA resource of each instrument, by its model's name."""
        return dict(self._bus.resources)

    @property
    def visa_library(self) -> str:
        """This bench's name for PyVISA, for programs that open their own resource manager."""
        return f"{self._name}@pnlab"

    def resource_manager(self) -> pyvisa.ResourceManager:
        """A PyVISA resource manager that opens this bench's instruments."""
        return pyvisa.ResourceManager(BenchLibrary(self._name))

    def run_program(self, path: PathLike, *arguments: str) -> int:
        """Run the Python program at `path` with its command-line `arguments`, as a new process.

        Every PyVISA resource manager that it or its child processes make opens this bench,
        whichever back end it names. What it opens without PyVISA, such as a socket or a serial
        port, is not simulated. Returns its exit status, which is negative after a signal.
        """
        from pnlab.sim.program_runner import run_on

        return run_on(BenchLibrary(self._name), ["--", str(path), *arguments])

    def inject(
        self, fault: Fault, *, at: int | None = None, model: str | None = None, count: int = 1
    ) -> None:
        """Start a fault.

        Parameters
        ----------
        fault : its name, or a function to call, such as one that raises KeyboardInterrupt
        at : the value of `transactions` at which it starts; at once if left out
        model : the only instrument that a bus fault affects, by its name or its resource
        count : how many transactions a bus fault affects
        """
        self._bus.faults.add(fault, at, model and self._known(model), count)

    def mend(self) -> None:
        """Remove every fault. A destroyed diode stays so."""
        self._bus.faults.mend()

    def connect_resistor(self, resistance: float | str) -> None:
        """Put a resistor [ohm] in series with the diode. `open_bench` does so for a `[supply]`."""
        if not (ohms := parse_quantity(resistance, "ohm")) >= 0:
            raise InputError(f"a resistor cannot have {ohms:g} ohm.")
        self._rig.circuit.connect_in_series("resistor", ohms)

    def hold_temperature(self, temperature: float | str) -> None:
        """Put the stage at `temperature` [K] at once, as someone at a manual stage would."""
        kelvin = parse_quantity(temperature, "K")
        low, high = _STAGE_SPAN
        if not low <= kelvin <= high:
            raise InputError(f"the simulated stage takes {low:g} to {high:g} K, not {kelvin:g} K.")
        self._rig.stage.hold(kelvin)

    def run_cooler(self, on: bool = True) -> None:
        """Let the stage cool freely towards 3 K while no heater is on, or warm back to the room.

        Either has a time constant of 40 minutes.
        """
        self._rig.stage.run_cooler(on)

    def attach_thermometer(self, resource: str, current: float = 1e-5) -> None:
        """Wire the DMM at `resource` to a thermometer diode of its own, driven by `current` [A]."""
        names = {canonical(at): model.name for at, model in self._bus.addresses.items()}
        with suppress(KeyError, ValueError):  # opening it gives the message
            name = names[canonical(resource)]
            self._rig.thermometers[name] = ThermometerDiode(name, current)

    def errors(self, model: str) -> list[str]:
        """A model's or resource's queued errors, left there, each with the line that caused it."""
        queue = self._bus.errors(self._known(model))
        return [f"{error}, at {error.message!r}" for error in queue]

    @property
    def refusals(self) -> list[str]:
        """The first 100 distinct errors of all instruments, even those since read or cleared."""
        return list(self._rig.refusals)

    @property
    def transcript(self) -> list[BusMessage]:
        """Each message in order: `time` [s], `resource`, `sent` (False for a reply) and `text`.

        A reply is listed when it has been read. The last 10 MB are kept.
        """
        with self.clock.lock:
            return list(self._bus.transcript)

    @property
    def transactions(self) -> int:
        """Writes, reads, device clears and serial polls so far. A query is two."""
        return self._bus.transactions

    @property
    def measuring_time(self) -> float:
        """The instruments' own settling and integration so far [s]."""
        return self._rig.measuring_time

    @property
    def outputs_on(self) -> list[str]:
        """The models whose output or bias is on. A second channel is "model:2"."""
        return self._caught_up().sources

    @property
    def heater_on(self) -> bool:
        """Whether a controller heats the stage."""
        return self._rig.stage.heating

    @property
    def voltage(self) -> float:
        """Across the diode [V], forward positive."""
        return self._caught_up().voltage

    @property
    def temperature(self) -> float:
        """Of the junction [K]."""
        return self._caught_up().temperature

    @property
    def destroyed(self) -> bool:
        """Whether too much power has made the diode a short."""
        return self._caught_up().destroyed

    @property
    def stress(self) -> Stress:
        """The peak power, current, voltages and voltage step so far."""
        return replace(self._caught_up().stress)

    def _caught_up(self) -> SampleCircuit:
        self.clock.catch_up()
        return self._rig.circuit

    def _known(self, model: str) -> str:
        if model in self._bus.addresses:
            return self._bus.addresses[model].name
        if model not in self.resources:
            hint = suggest(model, self.resources)
            raise InputError(f'"{model}" is not a simulated model on this bench. {hint}')
        return model
