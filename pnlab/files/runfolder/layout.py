"""The files of a run folder, and a reading as a row of data.csv."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pnlab.core.errors import printable

FORMAT = 1
RECORD = "run.json"
DATA = "data.csv"

HEADINGS = {
    "voltage": "V (V)",
    "current": "I (A)",
    "capacitance": "C (F)",
    "conductance": "G (S)",
    "frequency": "f (Hz)",
    "temperature": "T (K)",
    "time": "time (s)",
    "flags": "flags",
    "sweep": "sweep",
    "point": "point",
    "set_voltage": "V set (V)",
    "set_current": "I set (A)",
    "thermometer": "thermometer",
}
"""The heading of each field of a `Reading`, in the order of the columns."""

ALWAYS = ("voltage", "temperature", "time", "flags", "sweep", "point")
COMPLIANCE = "compliance"
OUTPUT_OFF = "output-off"
MOST_ROWS_AT_ONCE = 100
"""Written between two flushes to the disk, and so the most that a power cut can spoil."""
_UNFLAGGED = "ok"


@dataclass(frozen=True, slots=True, kw_only=True)
class Reading:
    """One reading of a run, as `on_reading` gets it and as data.csv holds it.

    A quantity is None where it was not measured, and NaN where the instrument overflowed.

    Attributes
    ----------
    voltage, current : [V], [A]; as measured. `set_voltage` or `set_current` is the source's level
    capacitance, conductance, frequency : [F], [S], [Hz]; of the parallel circuit
    temperature : [K]
    time : since the start of the run [s]
    flags : what the instrument marked, such as "compliance"
    sweep : counts the run's sweeps from 0: one for each temperature, frequency and repeat
    point : the place in the planned sweep, from 0
    thermometer : which of the bench's thermometers was read
    """

    voltage: float
    current: float | None = None
    capacitance: float | None = None
    conductance: float | None = None
    frequency: float | None = None
    temperature: float | None = None
    time: float
    flags: tuple[str, ...] = ()
    sweep: int
    point: int
    set_voltage: float | None = None
    set_current: float | None = None
    thermometer: str | None = None


def format_row(reading: Reading, fields: Sequence[str]) -> str:
    return ",".join([_format_cell(getattr(reading, name)) for name in fields]) + "\n"


def parse_row(cells: Sequence[str], fields: Sequence[str | None]) -> Reading:
    """Raises ValueError if the row is damaged. A field of None is a column to pass over."""
    if len(cells) != len(fields):
        raise ValueError(f"it has {len(cells)} cells under {len(fields)} headings")
    values: dict[str, Any] = {}
    # A spreadsheet may have saved the text cells in quotes.
    for name, cell in zip(fields, (cell.strip('"') for cell in cells), strict=True):
        try:
            if name == "flags":
                values[name] = () if cell in (_UNFLAGGED, "") else tuple(cell.split("+"))
            elif name == "thermometer":
                values[name] = printable(cell)
            elif name in ("sweep", "point"):
                values[name] = int(cell)
            elif name and (cell or name in ("voltage", "time")):
                values[name] = float(cell) if cell else math.nan
        except ValueError:
            raise ValueError(f"{cell[:20]!r} is not a number") from None
    return Reading(**values)


def _format_cell(value: float | str | tuple[str, ...] | None) -> str:
    if value is None:
        return ""
    if isinstance(value, tuple):
        return "+".join(value) or _UNFLAGGED
    return str(value)
