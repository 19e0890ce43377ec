"""What it takes to add an instrument: base classes, models, their values, and adapters."""

from pnlab.drivers.base import Driver, LCRDriver, SMUDriver
from pnlab.drivers.model_specs import LCRModel, SMUModel, TemperatureModel, known_models
from pnlab.drivers.pymeasure_qcodes import AdaptedController, AdaptedMeter, AdaptedSMU
from pnlab.drivers.roles import (
    CVReading,
    IVReading,
    LCRSettings,
    RefusedError,
    SourceSettings,
    SourceState,
    TemperatureReading,
)

__all__ = [
    "AdaptedController",
    "AdaptedMeter",
    "AdaptedSMU",
    "CVReading",
    "Driver",
    "IVReading",
    "LCRDriver",
    "LCRModel",
    "LCRSettings",
    "RefusedError",
    "SMUDriver",
    "SMUModel",
    "SourceSettings",
    "SourceState",
    "TemperatureModel",
    "TemperatureReading",
    "known_models",
]
