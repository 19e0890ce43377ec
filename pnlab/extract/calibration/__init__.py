"""Calibrating a diode as a thermometer."""

from pnlab.extract.calibration.conversion import Calibration
from pnlab.extract.calibration.from_readings import calibrate
from pnlab.extract.calibration.standard_curve import adjust_calibration

__all__ = ["Calibration", "adjust_calibration", "calibrate"]
