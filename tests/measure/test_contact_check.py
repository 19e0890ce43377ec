"""Each threshold of the contact check, from both sides, on readings that are written out."""

import pytest

from pnlab.drivers import CVReading, IVReading
from pnlab.measure.contact_check import ContactError, check_with_meter, check_with_smu
from pnlab.measure.limits import BenchLimits
from pnlab.measure.sweep_settings import IVSweep


def finding(check, read_at, *arguments):
    try:
        check(lambda *levels: [*map(read_at, levels)], *arguments, BenchLimits())
    except ContactError as error:
        return str(error).partition(":")[0]
    return "diode"


def resistor(ohms, at=0.0):
    """In compliance at 100 µA, about the voltage `at`."""
    return lambda volts: IVReading(at + volts / abs(volts) * 1e-4 * ohms, volts / abs(volts) * 1e-4)


def rectifier(forward, reverse, turn_on=0.0):
    return lambda volts: IVReading(volts, forward * (volts > turn_on) - reverse * (volts < 0))


@pytest.mark.parametrize(
    ("read_at", "expected"),
    [
        (rectifier(8e-9, 0), "open contact"),
        (rectifier(12e-9, 0), "diode"),
        (rectifier(1e-5, 0, turn_on=3.3), "diode"),
        (rectifier(1e-5, 0, turn_on=3.7), "open contact"),
        (resistor(4), "short circuit"),
        (resistor(6), "diode"),
        (resistor(1, at=0.015), "short circuit"),
        (resistor(1, at=0.025), "diode"),
        (rectifier(1e-6, 8e-6), "diode"),
        (rectifier(1e-6, 12e-6), "reversed leads"),
    ],
)
def test_the_smu_tells_a_diode_from_each_fault(read_at, expected):
    assert finding(check_with_smu, read_at, IVSweep(), 1e-4) == expected


@pytest.mark.parametrize(
    ("unbiased", "biased", "expected"),
    [
        ((4e-12, 0), (4e-12, 0), "open contact"),
        ((6e-12, 0), (6e-12, 0), "diode"),
        ((4e-12, 0), (3.97e-12, 0), "open contact"),
        ((4e-12, 0), (3.95e-12, 0), "diode"),
        ((1e-13, 0), (0.96e-13, 0), "open contact"),
        ((1e-13, 0), (0.94e-13, 0), "diode"),
        ((1e-10, 0), (1.02e-10, 0), "reversed leads"),
        ((1e-10, 0), (1e-10, 0.8e-5), "diode"),
        ((1e-10, 0), (1e-10, 1.2e-5), "reversed leads"),
        ((1e-10, 1 / 6), (1e-10, 1 / 6), "diode"),
        ((1e-10, 1 / 4), (1e-10, 1 / 4), "short circuit"),
    ],
)
def test_the_meter_tells_a_diode_from_each_fault(unbiased, biased, expected):
    def read_at(volts):
        assert volts in (0, -0.3)
        return CVReading(volts, *(biased if volts else unbiased))

    assert finding(check_with_meter, read_at) == expected
