"""A Lake Shore controller's sensor curves: the standard one, and those that users write."""

from dataclasses import dataclass, field

import numpy as np

from pnlab.sim.thermometer_diodes import DT670
from pnlab.sim.twins.base import RefusalError

STANDARD = 2
FIRST_USER_CURVE = 21
MOST_POINTS = 200
VOLTS_AND_KELVIN = 2


@dataclass
class SensorCurve:
    name: str = "User Curve"
    serial: str = ""
    format: int = 0
    limit: float = 375.0
    coefficient: int = 1
    points: dict[int, tuple[float, float]] = field(default_factory=dict)

    def table(self) -> list[tuple[float, float]]:
        """The points up to the first gap, or the first whose sensor units do not rise."""
        table: list[tuple[float, float]] = []
        while (point := self.points.get(len(table) + 1, (0.0, 0.0))) != (0.0, 0.0):
            if table and point[0] <= table[-1][0]:
                break
            table.append(point)
        return table

    def is_diode_curve(self) -> bool:
        return self.format == VOLTS_AND_KELVIN and len(self.table()) >= 2

    def temperature(self, volts: float) -> float:
        """Past an end of the curve: -inf on its cold side, +inf on its hot side."""
        units, kelvins = zip(*self.table(), strict=True)
        beyond = np.inf if kelvins[0] > kelvins[-1] else -np.inf
        return float(np.interp(volts, units, kelvins, left=beyond, right=-beyond))

    def volts(self, temperature: float) -> float:
        units, kelvins = zip(*sorted(self.table(), key=lambda point: point[1]), strict=True)
        return float(np.interp(temperature, kelvins, units))


SENSOR = SensorCurve("DT-670", "Standard C", VOLTS_AND_KELVIN, 500.0, 1, dict(enumerate(DT670, 1)))


class CurveMemory:
    def __init__(self, last: int, derives_coefficient: bool) -> None:
        self._last, self._derives_coefficient = last, derives_coefficient
        self._curves = {STANDARD: SENSOR}

    def get(self, number: float, lowest: int = 1) -> SensorCurve:
        if not lowest <= number <= self._last:
            raise RefusalError(-222)
        return self._curves.setdefault(int(number), SensorCurve())

    def delete(self, number: float) -> None:
        self.get(number, FIRST_USER_CURVE)
        del self._curves[int(number)]

    def write_header(
        self, number: float, name: str, serial: str, form: float, limit: float, coefficient: float
    ) -> None:
        curve = self.get(number, FIRST_USER_CURVE)
        if form not in (1, 2, 3, 4) or coefficient not in (1, 2) or not 0 <= limit < 1e4:
            raise RefusalError(-222)
        curve.name, curve.serial, curve.format = name[:15], serial[:10], int(form)
        curve.limit, curve.coefficient = limit, int(coefficient)

    def soft_calibrate(self, standard: float, number: float, serial: str, *pairs: float) -> None:
        """A curve through the given (K, sensor units) pairs alone, without the standard's shape."""
        points = sorted(zip(pairs[1::2], pairs[::2], strict=False))
        self.delete(number)
        form, coefficient = (VOLTS_AND_KELVIN, 1) if standard == 1 else (3, 2)
        self.write_header(number, "SoftCal", serial, form, 475.0, coefficient)
        for index, point in enumerate(points, 1):
            self.write_point(number, index, *point)

    def header(self, number: float) -> str:
        curve = self.get(number)
        sign, table = curve.coefficient, curve.table()
        if self._derives_coefficient and len(table) > 1:
            sign = 1 if table[1][1] < table[0][1] else 2
        return f"{curve.name:15},{curve.serial:10},{curve.format},{curve.limit:+08.3f},{sign}"

    def write_point(self, number: float, index: float, units: float, kelvin: float) -> None:
        curve = self.get(number, FIRST_USER_CURVE)
        if not (1 <= index <= MOST_POINTS and 0 <= kelvin < 1e4):
            raise RefusalError(-222)
        curve.points[int(index)] = (float(f"{units:.6g}"), float(f"{kelvin:.6g}"))

    def point(self, number: float, index: float) -> str:
        if not 1 <= index <= MOST_POINTS:
            raise RefusalError(-222)
        units, kelvin = self.get(number).points.get(int(index), (0.0, 0.0))
        return f"{units:+#.6g},{kelvin:+#.6g}"
