"""The behaviour behind each `family` of sims/bench.yaml."""

from collections.abc import Callable

from pnlab.sim.twins.base import Definition, Rig, Twin
from pnlab.sim.twins.keithley2400 import Keithley2400
from pnlab.sim.twins.keithley2450 import Keithley2450
from pnlab.sim.twins.keithley2600 import Keithley2600
from pnlab.sim.twins.keysight_b2900 import B2900
from pnlab.sim.twins.lakeshore import LakeShore
from pnlab.sim.twins.lcr_meter import LCRMeter

_FAMILIES: dict[str, Callable[[Definition, Rig], Twin]] = {
    "2400": Keithley2400,
    "2450": Keithley2450,
    "2600": Keithley2600,
    "b2900": B2900,
    "lcr": LCRMeter,
    "lakeshore": LakeShore,
}


def build_twin(definition: Definition, rig: Rig) -> Twin:
    return _FAMILIES[definition.facts["family"]](definition, rig)
