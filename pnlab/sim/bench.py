"""A bench of simulated instruments around one diode on one stage."""

import itertools
import math
from dataclasses import replace

import pyvisa

from pnlab.core.disk import PathLike, data_folder
from pnlab.core.errors import InputError, suggest
from pnlab.core.units import parse_quantity
from pnlab.sim.bus import Bus
from pnlab.sim.faults import Fault, Faults
from pnlab.sim.instrument_models import resources
from pnlab.sim.sample_circuit import Sample, Stress
from pnlab.sim.tabulated_diode import diode_of
from pnlab.sim.temperature_stage import Stage
from pnlab.sim.twins.base import Rig
from pnlab.sim.virtual_clock import VirtualClock
from pnlab.sim.visa_backend import BenchLibrary
from pnlab.theory import Device, load_device

_numbers = itertools.count(1)
_STAGE_SPAN = (4.0, 700.0)


class SimulatedBench:
    """Every simulated model, wired to one diode. No two benches share anything.

    `device` is a Device or a device file; without one, the default silicon diode. `seed` fixes
    the noise. Each bus transaction takes `transaction_time` [s] of the virtual clock. With a
    `speed`, each real second between transactions passes as that many on the bench.
    """

    def __init__(
        self,
        device: Device | PathLike | None = None,
        seed: int = 0,
        *,
        transaction_time: float = 0.005,
        speed: float = 0.0,
    ) -> None:
        for name, value in (("transaction_time", transaction_time), ("speed", speed)):
            if not 0 <= value < math.inf:
                raise InputError(f"{name} is {value}, and must be zero or more.")
        origin = data_folder("sims") / "diodes" / "default.toml" if device is None else device
        self.device = origin if isinstance(origin, Device) else load_device(origin)
        try:
            diode = diode_of(self.device)
        except InputError as error:
            place = "" if isinstance(origin, Device) else f"{origin}: "
            raise InputError(f"{place}this diode cannot be simulated: {error}") from None
        self.clock = VirtualClock(speed)
        active: set[str] = set()
        self._stage = Stage(self.clock)
        self._sample = Sample(diode, self._stage, self.clock, active)
        self._rig = Rig(self.clock, self._stage, self._sample, active, seed)
        self._bus = Bus(self._rig, Faults(active, self._apply_faults), transaction_time)
        self._name = f"bench-{next(_numbers)}"
        BenchLibrary.benches[self._name] = self

    @property
    def resources(self) -> dict[str, str]:
        """The VISA resource of each model."""
        return dict(resources())

    @property
    def visa_library(self) -> str:
        """This bench's name for PyVISA, for programs that open their own resource manager."""
        return f"{self._name}@pnlab"

    def resource_manager(self) -> pyvisa.ResourceManager:
        return pyvisa.ResourceManager(BenchLibrary(self._name))

    def inject(
        self, fault: Fault, *, at: int | None = None, model: str | None = None, count: int = 1
    ) -> None:
        """Bring on a fault now, or when `transactions` reaches `at`.

        A fault of the bus strikes `count` transactions, those of `model` alone if it is given.
        `fault` may be a function, which is called then: one that raises KeyboardInterrupt, say.
        """
        self._bus.faults.add(fault, at, model and self._known(model), count)

    def mend(self) -> None:
        """Take away every fault. A destroyed diode stays so."""
        self._bus.faults.mend()

    def hold_temperature(self, temperature: float | str) -> None:
        """Put the stage at `temperature` [K] at once, as someone at a manual stage would."""
        kelvin = parse_quantity(temperature, "K")
        low, high = _STAGE_SPAN
        if not low <= kelvin <= high:
            raise InputError(f"the simulated stage takes {low:g} to {high:g} K, not {kelvin:g} K.")
        self._stage.hold(kelvin)

    def errors(self, model: str) -> list[str]:
        """A model's queued errors, left there, each with the line that caused it."""
        queue = self._bus.twin(self._known(model)).errors
        return [f"{error}, at {error.message!r}" for error in queue]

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
        return self._stage.heating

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
        return self._caught_up().destroyed

    @property
    def stress(self) -> Stress:
        return replace(self._caught_up().stress)

    def _caught_up(self) -> Sample:
        self.clock.catch_up()
        return self._sample

    def _known(self, model: str) -> str:
        if model not in resources():
            raise InputError(f'"{model}" is not a simulated model. {suggest(model, resources())}')
        return model

    def _apply_faults(self) -> None:
        self._stage.unsettled = "unsettled" in self._rig.faults
        self._sample.rewire()
