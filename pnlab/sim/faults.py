"""Faults on request: bus faults affect single transactions, and bench faults stay."""

from collections.abc import Callable
from dataclasses import dataclass

from pnlab.core.errors import InputError, suggest
from pnlab.sim.twins.base import Rig

BUS_FAULTS = ("timeout", "garbled", "dropped", "unplugged")
_WIRING_FAULTS = ("open-lead", "open-sense", "short", "reversed", "interlock")
BENCH_FAULTS = (*_WIRING_FAULTS, "unsettled", "sensor", "detached-sensor")

Fault = str | Callable[[], object]


@dataclass
class _PlannedFault:
    fault: Fault
    at: int
    model: str | None
    count: int


class Faults:
    """The faults that are planned. Those of the bench that have started are in `rig.faults`."""

    def __init__(self, rig: Rig) -> None:
        self.unplugged: set[str] = set()
        self._rig = rig
        self._plans: list[_PlannedFault] = []

    def add(self, fault: Fault, at: int | None, model: str | None, count: int) -> None:
        known = BUS_FAULTS + BENCH_FAULTS
        if isinstance(fault, str) and fault not in known:
            raise InputError(f'"{fault}" is not a fault. {suggest(fault, known)}')
        if count < 1:
            raise InputError(f"a fault's count is {count}, and must be 1 or more.")
        if at is None and fault in BENCH_FAULTS:
            self._start(str(fault))
        elif at is None and fault == "unplugged" and model:
            self.unplugged.add(model)
        else:
            self._plans.append(_PlannedFault(fault, at or 0, model, count))

    def mend(self) -> None:
        self._plans.clear()
        self.unplugged.clear()
        self._rig.faults.clear()
        self._start()

    def due(self, transaction: int, model: str, has_reply: bool) -> str | None:
        """Start the faults that are due, and give the bus fault of this transaction, if any."""
        for plan in list(self._plans):
            reached = transaction >= plan.at and plan.model in (None, model)
            if not reached or (plan.fault == "garbled" and not has_reply):
                continue
            plan.count -= 1
            if not plan.count:
                self._plans.remove(plan)
            if not isinstance(plan.fault, str):
                plan.fault()
            elif plan.fault in BENCH_FAULTS:
                self._start(plan.fault)
            else:
                return plan.fault
        return None

    def _start(self, *faults: str) -> None:
        rig = self._rig
        rig.faults.update(faults)
        rig.stage.unsettled = "unsettled" in rig.faults
        for react in rig.on_fault:
            react()
        rig.circuit.rewire()
