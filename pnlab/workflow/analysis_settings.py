"""What the user sets for an analysis, checked once for any number of files."""

import os
from collections.abc import Collection, Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from pnlab import theory
from pnlab.core.disk import PathLike
from pnlab.core.errors import InputError, suggest
from pnlab.core.kinds import KINDS
from pnlab.core.operating_point import OperatingPoint, parse_operating_points
from pnlab.core.sweep import Sweep
from pnlab.core.units import parse_positive, parse_quantity
from pnlab.files.reading import read_all
from pnlab.files.reading.read_options import Names
from pnlab.workflow.sweep_conditions import SweepConditions, labels_of

if TYPE_CHECKING:
    from pnlab.workflow.pass_fail_spec import Spec

SpecSource = PathLike | Mapping[str, Any] | None
Typed = float | str
Temperatures = Typed | Sequence[Typed] | None


class AnalysisSettings:
    """The keywords of `analyse`, with their units converted and their files loaded."""

    def __init__(
        self,
        temperature: Temperatures = None,
        area: Typed | None = None,
        device: "theory.Device | PathLike | None" = None,
        columns: Names = None,
        units: Names = None,
        shunt: Typed | None = None,
        sample: str | None = None,
        note: str | None = None,
        spec: SpecSource = None,
        **options: Any,
    ) -> None:
        typed = np.atleast_1d(np.array(temperature, dtype=object)).tolist() or [None]
        self._kelvin = [parse_positive(each, "K", "temperature") for each in typed]
        self._area = parse_positive(area, "cm^2", "area")
        self._device = as_device(device)
        self._layout: dict[str, Any] = {"columns": columns, "units": units, "shunt": shunt}
        self._options = {name: value for name, value in options.items() if value is not None}
        self.labels, self.spec = labels_of(sample, note), as_spec(spec)
        asked = parse_operating_points(self._options.get("at"))
        needed = dict.fromkeys(one.point for one in self.spec.limits) if self.spec else {}
        self._points = [*asked, *(point for point in needed if point and point not in asked)]

    def read(self, path: PathLike, kind: str | None) -> list[Sweep]:
        return read_all(path, kind=kind, **self._layout)

    def prepare_for(self, kinds: Collection[str]) -> None:
        """Refuse an option or a spec that is for none of these kinds, and read an open sweep."""
        known = [option for kind in kinds for option in KINDS[kind].options]
        if name := next((name for name in self._options if name not in known), None):
            owners = [kind for kind, row in KINDS.items() if name in row.options]
            hint = f"It is for {' or '.join(owners)} data." if owners else suggest(name, known)
            raise InputError(f'"{name}" is not an option for {" or ".join(kinds)} data. {hint}')
        if self.spec:
            self.spec.require_any_for(kinds)
        if isinstance(stray := self._options.get("stray"), str | os.PathLike):
            self._options["stray"] = self._stray(stray)

    def points_for(self, kind: str) -> list[OperatingPoint]:
        """Those of the option `at`, and then those that the spec limits."""
        return self._points if "at" in KINDS[kind].options else []

    def options_for(self, kind: str) -> dict[str, Any]:
        """The keywords for this kind's extraction."""
        row, given = KINDS[kind], self._options | {"at": [point.typed for point in self._points]}
        return {row.renamed.get(name, name): given[name] for name in row.options if name in given}

    def conditions_of(self, sweeps: Sequence[Sweep]) -> list[SweepConditions]:
        if len(self._kelvin) not in (1, len(sweeps)):
            raise InputError(
                f"{len(self._kelvin)} temperatures were given for {len(sweeps)} sweeps. "
                "Give one for all, or one for each."
            )
        return [
            SweepConditions(sweep, kelvin, self._area, self._device)
            for sweep, kelvin in zip(sweeps, cycle(self._kelvin))
        ]

    def _stray(self, stray: PathLike) -> Sweep | float:
        """The readings of the file or run that it names, or else its capacitance [F]."""
        if not os.path.exists(stray):  # noqa: PTH110  (Path.exists raises for too long a name)
            try:
                return parse_quantity(stray, "F")
            except InputError:
                raise InputError(
                    f'the stray, "{stray}", is neither a file nor a capacitance such as "0.3 pF".'
                ) from None
        try:  # the open sweep is likely to be laid out as the diode's is
            return self.read(stray, "cv")[0]
        except InputError:
            return read_all(stray, kind="cv")[0]


def as_device(device: "theory.Device | PathLike | None") -> "theory.Device | None":
    """The device itself, or the one that a file describes."""
    return theory.load_device(device) if isinstance(device, str | os.PathLike) else device


def as_spec(spec: SpecSource) -> "Spec | None":
    """The limits in a spec file, or with these keys."""
    if spec is None:
        return None
    from pnlab.workflow.pass_fail_spec import load_spec

    return load_spec(spec)
