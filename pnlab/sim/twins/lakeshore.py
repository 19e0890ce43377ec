"""Lake Shore controllers and monitors."""

from copy import deepcopy

from pnlab.sim.twins.base import Rig, TwinModel
from pnlab.sim.twins.lakeshore_commands import LakeShoreCommands
from pnlab.sim.twins.lakeshore_control import ControlLoops
from pnlab.sim.twins.lakeshore_inputs import SensorInputs

_SAVE_TIME = 3.0  # [s]


class LakeShoreTwin(LakeShoreCommands):
    """A reset switches the heaters off. On a 340, it loses the curves that were not saved."""

    def __init__(self, definition: TwinModel, rig: Rig) -> None:
        super().__init__(definition, rig)
        self._sensors = SensorInputs(self)
        self._loops = ControlLoops(self, self._sensors)
        self._saved_curves, self._busy_until = deepcopy(self._sensors.curves), 0.0
        if "volatile_curves" in definition.facts:
            self.table["CRVSAV"] = self._save_curves, ""
            self.table["BUSY?"] = lambda: int(rig.clock.now() < self._busy_until), ""

    def reset(self) -> None:
        self._loops.switch_off(ramping=False)
        if "volatile_curves" in self.definition.facts:
            vars(self._sensors.curves).update(vars(deepcopy(self._saved_curves)))

    def changed(self) -> None:
        self._loops.update()

    def _save_curves(self) -> None:
        self._saved_curves = deepcopy(self._sensors.curves)
        self._busy_until = self.rig.clock.now() + _SAVE_TIME
