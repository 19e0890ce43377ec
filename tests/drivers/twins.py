"""The models that have both a driver and a twin."""

from pnlab.drivers import known_models
from pnlab.sim import SimulatedBench

_SIMULATED = SimulatedBench().resources


def models(role):
    """Monitors, which have no heater, are left out."""
    known = known_models(role)
    return [name for name in known if name in _SIMULATED and getattr(known[name], "loops", 1)]
