"""What an extraction or a prediction gives back."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pnlab.core.errors import InputError, suggest
from pnlab.core.notice import code_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

Verdict = Literal["agrees", "differs", "undetermined"]


@dataclass(frozen=True)
class Parameter:
    """A value with its standard error. `value` is None where the data does not show it."""

    value: float | None
    stderr: float | None
    unit: str
    interval: tuple[float, float] | None = None
    """The 95% interval, which need not be symmetric."""
    lower_bound: float | None = None
    upper_bound: float | None = None
    systematic: float | None = None
    """Standard uncertainty from the instruments' data sheets; not part of `stderr`."""
    fixed: bool = False
    """Held at this value, not fitted."""
    note: str | None = None

    def to_dict(self) -> dict[str, Any]:
        entries: dict[str, Any] = {
            "value": _finite(self.value),
            "stderr": _finite(self.stderr),
            "unit": self.unit,
        }
        if self.interval is not None:
            entries["interval"] = [_finite(self.interval[0]), _finite(self.interval[1])]
        for key in ("lower_bound", "upper_bound", "systematic"):
            if (number := getattr(self, key)) is not None:
                entries[key] = _finite(number)
        if self.fixed:
            entries["fixed"] = True
        if self.note is not None:
            entries["note"] = self.note
        return entries


@dataclass(frozen=True)
class Comparison:
    """A parameter beside theory. `ratio` is measured / predicted."""

    predicted: float | None
    textbook: float | None
    ratio: float | None
    verdict: Verdict
    uncertainty: float | None = None
    """Standard uncertainty of `predicted`: the device's tolerances and the theory's accuracy."""
    explanation: str | None = None
    """What was compared, what would explain a mismatch, or what is missing."""
    implied: Mapping[str, float] | None = None
    """Values, by their key in the device file, of which each would explain a mismatch."""

    def to_dict(self) -> dict[str, Any]:
        always = ("predicted", "textbook", "ratio", "verdict")
        return {k: jsonable(v) for k, v in vars(self).items() if k in always or v is not None}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Parameters by name, with how well they fit and what theory says: `result["n"].value`."""

    kind: str
    model: str
    parameters: Mapping[str, Parameter]
    fit: Mapping[str, Any] = field(default_factory=dict)
    theory: Mapping[str, Comparison] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    """Further keys of the JSON, beside `parameters`: `temperature`, `profile`, `correlations`."""
    source: Mapping[str, Any] = field(default_factory=dict)
    """Where the data came from: file, columns, instruments, and whether it was simulated."""
    curves: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """The readings and the fit, point by point, for plots. Not in the JSON."""
    function: Callable[..., NDArray[np.float64]] | None = None
    """What `evaluate` calls."""

    def __getitem__(self, name: str) -> Parameter:
        if name not in self.parameters:
            raise KeyError(f"this result has no {name}. {suggest(name, self.parameters)}")
        return self.parameters[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.parameters)

    def value(self, name: str) -> float | None:
        """The parameter's value, or None if it is absent or undetermined."""
        return self.parameters[name].value if name in self.parameters else None

    @property
    def warning_codes(self) -> tuple[str, ...]:
        """A short, stable code for each of `warnings`, in order."""
        return tuple(map(code_of, self.warnings))

    def evaluate(self, *x: ArrayLike) -> Any:
        """The fitted curve at `x`, as a number or an array of that shape.

        Parameters
        ----------
        x : for I-V and C-V, the voltage [V], with forward bias positive. For a thermometer, the
            temperature [K]. For a temperature series, the voltage and the temperature.

        Returns
        -------
        The current [A], with the instrument's offset; the capacitance [F]; or a thermometer's
        voltage [V]. Beyond the readings it is an extrapolation.
        """
        if self.function is None:
            raise InputError(f'no curve was fitted to this data: its model is "{self.model}".')
        names = {"ivt": ("voltage", "temperature"), "thermometer": ("temperature",)}
        wanted = names.get(self.kind, ("voltage",))
        try:
            if len(x) != len(wanted):
                raise ValueError
            arrays = np.broadcast_arrays(*(np.asarray(each, dtype=float) for each in x))
        except (TypeError, ValueError):
            raise InputError(
                f"evaluate takes the {' and the '.join(wanted)}, as numbers."
            ) from None
        return self.function(*(each.ravel() for each in arrays)).reshape(arrays[0].shape)[()]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: plain types, with None in place of NaN and infinity."""
        entries: dict[str, Any] = jsonable(
            {
                "kind": self.kind,
                "model": self.model,
                "parameters": self.parameters,
                "fit": self.fit,
                "theory": self.theory,
                "warnings": self.warnings,
                "warning_codes": self.warning_codes,
                "assumptions": self.assumptions,
                **self.details,
                **({"source": self.source} if self.source else {}),
            }
        )
        return entries

    def to_frame(self) -> "DataFrame":
        """A row for each parameter, with its uncertainty and its comparison with theory."""
        from pnlab.report.display import to_frame

        return to_frame(self)

    def plot(self, ax: "Axes | None" = None, which: str | None = None) -> "Axes":
        """Draw the main plot, or the one named by `which`, and return its axes."""
        from pnlab.report.display import plot

        return plot(self, ax, which)

    def _repr_html_(self) -> str:
        from pnlab.report.display import as_html

        return as_html(self)

    def __repr__(self) -> str:
        from pnlab.report.display import as_text

        return as_text(self)


def listed(results: Result | Iterable[Result]) -> list[Result]:
    return [results] if isinstance(results, Result) else list(results)


def as_json(results: Result | Iterable[Result]) -> str:
    """One result as an object, several as a list."""
    entries = [result.to_dict() for result in listed(results)]
    return json.dumps(entries[0] if len(entries) == 1 else entries, indent=2, allow_nan=False)


def jsonable(item: Any) -> Any:
    """`item` in the types of strict JSON."""
    kind = type(item)
    if kind is float:
        return item if math.isfinite(item) else None
    if item is None or kind in (str, int, bool):
        return item
    if kind is Parameter or (kind is not dict and isinstance(item, Comparison | Result)):
        return item.to_dict()
    if kind is dict or isinstance(item, Mapping):
        return {str(key): jsonable(value) for key, value in item.items()}
    if isinstance(item, np.ndarray | np.generic):
        return jsonable(item.tolist())
    if isinstance(item, list | tuple):
        return [jsonable(value) for value in item]
    if isinstance(item, float):
        return _finite(item)
    return str(item) if isinstance(item, str) else item


def _finite(number: float | None) -> float | None:
    return float(number) if number is not None and math.isfinite(number) else None
