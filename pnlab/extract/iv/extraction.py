"""The entry points: arrays in, results out."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pnlab.core.arrays import Mask, as_columns
from pnlab.core.constants import ROOM_TEMPERATURE, thermal_voltage
from pnlab.core.errors import InputError
from pnlab.core.result import Result
from pnlab.core.units import parse_positive, parse_quantity
from pnlab.extract.iv.barrier import with_barrier
from pnlab.extract.iv.classification import Classifier, Interpretation, fitted
from pnlab.extract.iv.options import Options
from pnlab.extract.iv.readings import Readings
from pnlab.extract.iv.results import GivenConditions, as_results, unusable

if TYPE_CHECKING:
    from pnlab.theory import Device

_CURVES_AT_ONCE = 1000


def extract_iv(
    voltage: ArrayLike | None,
    current: ArrayLike | None,
    temperature: float | str | None = None,
    *,
    model: str | None = None,
    fixed: Mapping[str, float | str] | None = None,
    window: Sequence[float | str | None] | None = None,
    flagged: ArrayLike | None = None,
    at: str | Sequence[str] | None = None,
    cells: int | None = None,
    irradiance: float | str | None = None,
    area: float | str | None = None,
    junction: str | None = None,
    material: str | None = None,
    device: Device | None = None,
) -> Result:
    """Fit the diode equation to a whole sweep. The data chooses the terms and the weights.

    Parameters
    ----------
    voltage, current : the readings [V, A], in any order and with either sign
    temperature : [K]; 300 if not given
    model : forces "single-diode", "two-diode", "resistor" or "reverse-only"
    fixed : parameters to hold, as in {"n": 1, "Rs": "2 ohm"}. Zero rules a term out, or
        infinity for Rsh, Ikf, Ic and BV
    window : the two voltages [V] between which to fit, with forward bias positive. None leaves
        an end open
    flagged : True for each reading to leave out
    at : operating points, each with its unit, as in ["10 mA", "-20 V"]. They go to `details["at"]`
    cells : the number in series in a module. n is then that of one cell
    irradiance, area : [W/cm², cm²], for a lit cell's efficiency
    junction, material : with "schottky" and an area, the barrier [eV] is given too, for the A* of
        this material. It is n-type silicon if it is left out
    device : gives the kind of junction, the material and A* where they are left out

    Returns
    -------
    A `Result` with Is, n, Is1, n1, Rs, Rsh and whatever else the sweep shows.

    Examples
    --------
    >>> import numpy as np
    >>> current = np.logspace(-9, -2, 40)
    >>> voltage = 1.5 * 0.025852 * np.log1p(current / 1e-12) + 4 * current
    >>> fit = extract_iv(voltage, current, 300, at="1 mA")
    >>> round(fit["n"].value, 3), round(fit["Rs"].value, 3)
    (1.5, 4.0)
    >>> round(fit.details["at"][0]["voltage"], 4)
    0.8076
    """
    options = Options.of(model, fixed, window, cells, at, irradiance)
    (result,) = _extract([((voltage, current), temperature, flagged, area)], options)
    if isinstance(result, InputError):
        raise result
    return with_barrier(result, _area(area), junction, material, device)


def extract_iv_many(
    curves: Iterable[tuple[ArrayLike | None, ArrayLike | None]],
    temperature: float | str | Iterable[float | str | None] | None = None,
    *,
    model: str | None = None,
    fixed: Mapping[str, float | str] | None = None,
    window: Sequence[float | str | None] | None = None,
    flagged: Iterable[ArrayLike | None] | None = None,
    at: str | Sequence[str] | None = None,
    cells: int | None = None,
    irradiance: float | str | None = None,
    area: float | str | Iterable[float | str | None] | None = None,
    junction: str | None = None,
    material: str | None = None,
    device: Device | list[Device | None] | None = None,
) -> list[Result]:
    """`extract_iv` of many sweeps, with the same results and several times as fast.

    Parameters
    ----------
    curves : a (voltage [V], current [A]) pair for each sweep
    temperature, area, device : [K, cm²]; one value, or one for each sweep
    flagged : a mask, or None, for each sweep
    model, fixed, window, at, cells, irradiance, junction, material : as for `extract_iv`

    Returns
    -------
    A `Result` for each sweep. One that `extract_iv` would refuse has the model "unusable", and
    a warning that says why.
    """
    options, pairs = Options.of(model, fixed, window, cells, at, irradiance), list(curves)
    kelvins = _one_each(temperature, len(pairs), "temperatures", _kelvin)
    areas = _one_each(area, len(pairs), "areas", _area)
    masks = _one_each(flagged, len(pairs), "masks in flagged", lambda mask: mask)
    sweeps = list(zip(pairs, kelvins, masks, areas, strict=True))
    devices = device if isinstance(device, list) else [device] * len(pairs)
    results = [
        unusable(str(result)) if isinstance(result, InputError) else result
        for first in range(0, len(sweeps), _CURVES_AT_ONCE)
        for result in _extract(sweeps[first : first + _CURVES_AT_ONCE], options)
    ]
    return [
        with_barrier(result, own_area, junction, material, own_device)
        for result, own_area, own_device in zip(results, areas, devices, strict=True)
    ]


def _extract(sweeps: Sequence[tuple[Any, ...]], options: Options) -> list[Result | InputError]:
    outcomes: dict[int, Result | InputError] = {}
    prepared: dict[int, tuple[GivenConditions, Classifier, list[Interpretation]]] = {}
    with np.errstate(all="ignore"):  # whatever overflows is judged by its result
        for place, (pair, temperature, flagged, area) in enumerate(sweeps):
            try:
                given, readings = (
                    GivenConditions(_kelvin(temperature), _area(area)),
                    _readings(pair, flagged),
                )
                thermal = thermal_voltage(given.temperature or ROOM_TEMPERATURE) * options.cells
                classifier = Classifier(thermal, options)
                ways = classifier.interpretations(readings, flagged is not None)
                prepared[place] = given, classifier, ways
            except InputError as error:
                outcomes[place] = error
        fits = iter(fitted([way for *_, ways in prepared.values() for way in ways]))
        chosen = {}
        for place, (_, classifier, ways) in prepared.items():
            try:
                chosen[place] = classifier.reviewed([next(fits) for _ in ways])
            except InputError as error:
                outcomes[place] = error
        results = as_results(list(chosen.values()), [prepared[p][0] for p in chosen], options)
    outcomes.update(zip(chosen, results, strict=True))
    return [outcomes[place] for place in range(len(sweeps))]


def _readings(pair: Any, flagged: ArrayLike | None) -> Readings:
    try:
        voltage, current = pair
    except (TypeError, ValueError):
        raise InputError("each curve must be a pair, (voltage, current).") from None
    voltage, current = as_columns(voltage=voltage, current=current)
    mask: Mask | None = None if flagged is None else np.asarray(flagged, dtype=bool)
    if mask is not None and mask.shape != voltage.shape:
        raise InputError(
            f"flagged needs an entry for each of the {len(voltage)} readings, not {mask.size}."
        )
    return Readings.of(voltage, current, mask)


def _kelvin(temperature: object) -> float | None:
    if temperature is None:
        return None
    kelvin = parse_quantity(temperature, "K")
    if not 0.01 <= kelvin <= 2000:
        raise InputError(
            f"the temperature, {kelvin:g} K, is not a diode's. A bare number is in kelvin; "
            'write Celsius as "25 C".'
        )
    return kelvin


def _area(area: object) -> float | None:
    return parse_positive(area, "cm^2", "area")


def _one_each(values: Any, count: int, what: str, check: Any) -> list[Any]:
    """One value, checked and repeated, or a list of `count`."""
    if (
        isinstance(values, str)
        or not isinstance(values, Iterable)
        or getattr(values, "ndim", 1) == 0
    ):
        return [check(values)] * count
    if len(listed := list(values)) != count:
        raise InputError(f"there are {count} curves, but {len(listed)} {what}.")
    return listed
