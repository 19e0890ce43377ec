"""Going on with an earlier run: whether this is the same one, and where it stopped."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pnlab.core.errors import InputError
from pnlab.files.runfolder import DATA
from pnlab.files.runfolder.writer import RunWriter
from pnlab.measure.next_point import Course, Planner, course_of
from pnlab.measure.plan import Plan

# No reading depends on these, and changing one may be what lets a failed run go on.
_FREE_TO_CHANGE = {"check", "settle.timeout"}


@dataclass(frozen=True)
class Position:
    """The first sweep with points left, the time of the last reading, and the rows deleted."""

    step: int
    course: Course | None
    time: float
    has_capacitance: bool
    missing: int


def require_same_run(folder: Path, earlier: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    refusal = f"{folder}: this run cannot be resumed"
    if changes := list(_changes(earlier["procedure"], now["procedure"])):
        raise InputError(
            f"{refusal}, because the procedure has changed: {'; '.join(changes)}. "
            "Put it back as it was, or start a new run with another --out."
        )
    was, diode = earlier.get("simulated_device"), now["simulated_device"]
    if was and diode and was != diode:
        raise InputError(f"{refusal} on another simulated diode. Give the same --device.")
    if was or diode:
        require_same_bench(folder, earlier, simulated=bool(diode))


def require_same_bench(folder: Path, earlier: Mapping[str, Any], *, simulated: bool) -> None:
    if earlier.get("simulated") != simulated:
        raise InputError(
            f"{folder}: this run cannot be resumed on this bench, because it began on "
            f"{'a real' if simulated else 'the simulated'} one. Give the same --bench."
        )


def differences(
    earlier: Mapping[str, Any], now: Mapping[str, Any], readings: int, missing: int
) -> Iterator[str]:
    """What sets the first `readings` of a resumed run apart from the rest, as notes."""
    for role, was in earlier.get("instruments", {}).items():
        present = now["instruments"].get(role)
        if present and was.get("identity") not in (None, present["identity"]):
            yield f"The first {readings} readings were made with {was['identity']}."
    if changes := list(_changes(earlier.get("bench", now["bench"]), now["bench"])):
        yield f"After {readings} readings the bench changed: {'; '.join(changes)}."
    if missing:
        yield f"Rows were deleted from {DATA} ({missing}), and are not measured again."


def find_position(plan: Plan, writer: RunWriter, planner: Planner) -> Position:
    """From data.csv alone, which is all that a kill is sure to leave true."""
    number, course, time, has_capacitance, missing = 0, None, 0.0, False, 0
    for reading in writer.earlier_readings():
        due = (number, course.next_point if course else 0)
        if (reading.sweep, reading.point) < due or reading.sweep >= plan.step_count:
            raise InputError(
                f"{writer.folder / DATA}: its rows are not in the order of the procedure, at "
                f"sweep {reading.sweep}, point {reading.point}. Mend that to go on with the run."
            )
        if course is None or reading.sweep != number:
            number, course = reading.sweep, course_of(plan.step(reading.sweep).sweep, planner)
        if course.is_unbounded:
            missing += reading.point - course.next_point
        course.advance(reading)
        time = reading.time
        has_capacitance |= reading.capacitance is not None
    if course and next(course.upcoming(), None) is None:
        number, course = number + 1, None
    return Position(number, course, time, has_capacitance, missing)


def _changes(before: Mapping[str, Any], after: Mapping[str, Any], table: str = "") -> Iterator[str]:
    if before.get("kind") != after.get("kind"):
        yield f"kind was {before.get('kind')} and is {after.get('kind')}"
        return
    for key in {**before, **after}:
        old, new = before.get(key), after.get(key)
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _changes(old, new, f"{key}.")
        elif old != new and table + key not in _FREE_TO_CHANGE:
            yield f"{table}{key} was {_brief(old)} and is {_brief(new)}"


def _brief(value: object) -> str:
    text = "left out" if value is None else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
