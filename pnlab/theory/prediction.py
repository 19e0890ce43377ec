"""Everything that theory says of a device at one operating point, as a result."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.constants import ROOM_TEMPERATURE
from pnlab.core.errors import InputError
from pnlab.core.notice import Notice
from pnlab.core.parameters import PARAMETERS
from pnlab.core.result import Parameter, Result
from pnlab.core.units import parse_positive, parse_quantity
from pnlab.theory import equivalent_circuit, terminal_curves, validity
from pnlab.theory.array_types import floats
from pnlab.theory.band_diagram import current_profile, profile
from pnlab.theory.breakdown import breakdown_voltage, breakdown_voltages
from pnlab.theory.device import Device
from pnlab.theory.device_electrostatics import built_in
from pnlab.theory.required_keys import MissingKeysError
from pnlab.theory.special_diode_figures import ALWAYS_TRIED, SpecialFigures, regulator, solar_cell
from pnlab.theory.textbook import Figures, Textbook

THERMOMETER_CURRENT = 1e-5
"""A: what diode thermometers are run at."""

_NOTES = {
    "barrier": "after image-force lowering",
    "Neff": "NA·ND/(NA+ND)",
    "Is1": "a forward fit finds about a tenth",
    **dict.fromkeys(("V", "dVdT", "Vcutin", "rd", "Cd"), "at the given current, with Is alone"),
    **dict.fromkeys(("I", "C", "G", "V_whole", "dVdT_whole"), "by the whole theory"),
}


def predict(
    device: Device,
    temperature: float | str = ROOM_TEMPERATURE,
    bias: float | str = 0.0,
    current: float | str = THERMOMETER_CURRENT,
    *,
    supply: float | str | None = None,
    resistor: float | str | None = None,
    load: float | str | None = None,
) -> Result:
    """What `pnlab predict` prints: the closed forms, the whole theory, and curves to plot.

    What a partial device file does not allow is None, with a note that names the missing keys.

    Parameters
    ----------
    device, temperature : a `Device`; [K]
    bias, current : of the electrostatics [V]; forward, at which V and dV/dT are given [A]
    supply, resistor, load : of a Zener regulator [V]; in series, and across the diode [ohm]

    Examples
    --------
    >>> print(f"{predict(Device(NA=1e19, ND=1e16), bias='-2 V')['W'].value:.2e}")
    6.12e-05
    """
    kelvin, volts = parse_quantity(temperature, "K"), parse_quantity(bias, "V")
    amperes = parse_quantity(current, "A")
    terminal_curves.check_temperature(kelvin)
    if amperes <= 0:
        raise InputError(f"the current must be forward, above zero, but is {amperes:g} A.")
    textbook = Textbook(device, kelvin, volts)
    figures, notes = _figures(textbook, amperes), _notes(device, kelvin)
    special, missing = SpecialFigures(), dict[str, None]()
    tried = (solar_cell,) if device.is_circuit else ALWAYS_TRIED
    for add in (*tried, *_regulator(supply, resistor, load)):
        try:
            add(textbook, special)
        except MissingKeysError as error:
            missing |= dict.fromkeys(error.keys)
    parameters = {}
    for name, figure in figures.items():
        try:
            value, note = float(figure()), notes.get(name)
        except MissingKeysError as error:
            value, note = None, f"needs {error.listed}"
            missing |= dict.fromkeys(error.keys)
        unit = PARAMETERS["ND" if name == "NA" else name].unit
        parameters[name] = Parameter(value, None, unit, note=note)
    warnings = validity.range_warnings(device, volts, kelvin) + special.warnings
    if not device.is_circuit:
        warnings += validity.closed_form_warnings(device, volts, amperes, kelvin)
    if missing:
        keys = MissingKeysError(list(missing)).listed
        said = f"The device file lacks {keys}, so some figures cannot be predicted."
        warnings.append(Notice("missing-keys", said))
    material = device.semiconductor
    model = f"{device.junction} junction in {material.label}"
    return Result(
        kind="predict",
        model="equivalent circuit" if device.is_circuit else model,
        parameters=parameters | special.parameters,
        warnings=tuple(warnings),
        assumptions=tuple(validity.assumptions(device)),
        details={
            "temperature": kelvin,
            "bias": volts,
            "current": amperes,
            "device": device.name,
            "material": material.name,
            "parameter_set": material.parameter_set,
        },
        curves=_curves(device, kelvin, volts, amperes) | special.curves,
    )


def _regulator(
    supply: float | str | None, resistor: float | str | None, load: float | str | None
) -> list[Callable[[Textbook, SpecialFigures], None]]:
    volts = parse_positive(supply, "V", "supply")
    series = parse_positive(resistor, "ohm", "resistor")
    across = parse_positive(load, "ohm", "load")
    if volts and series:
        load = across or np.inf
        return [partial(regulator, supply=volts, resistor=series, load=load)]
    if volts or series or across:
        raise InputError("a regulator needs both its supply and its series resistor.")
    return []


def _figures(textbook: Textbook, amperes: float) -> Figures:
    """The closed forms and then the whole theory. A circuit has only its keys and the second."""
    device, kelvin = textbook.device, textbook.temperature
    voltage = partial(terminal_curves.voltage, device, amperes, kelvin)
    slope = partial(terminal_curves.voltage_slope, device, amperes, kelvin)
    at_bias: Figures = {
        "I": lambda: terminal_curves.current(device, textbook.bias, kelvin),
        "C": lambda: terminal_curves.capacitance(device, textbook.bias, kelvin),
        "G": lambda: terminal_curves.conductance(device, textbook.bias, kelvin),
    }
    if not device.is_circuit:
        return {**textbook.figures(amperes), **at_bias, "V_whole": voltage, "dVdT_whole": slope}
    keys = equivalent_circuit.figures(device, float(kelvin))
    return {
        **{name: partial(float, value) for name, value in keys.items() if name != "XTI"},
        "V": voltage,
        "dVdT": slope,
        "rd": lambda: 1 / terminal_curves.conductance(device, voltage(), kelvin),
        **at_bias,
    }


def _notes(device: Device, kelvin: float) -> dict[str, str]:
    if device.is_circuit:
        return {}
    notes = _NOTES | ({} if device.Wp or device.Wn else {"Rs": "without the bulk: no Wp or Wn"})
    if device.BV is None:
        with suppress(MissingKeysError):
            avalanche, zener = breakdown_voltages(device, kelvin)
            kind = "avalanche" if avalanche < zener else "Zener tunnelling"
            notes["BV"] = f"by {kind}, to within some 30%"
    return notes


def _curves(device: Device, kelvin: float, volts: float, amperes: float) -> dict[str, Any]:
    """As many as the device file allows."""
    drawn: dict[str, Any] = {}

    def add_capacitance() -> Array:
        reverse = -min(10, 0.9 * float(breakdown_voltage(device, kelvin)))
        sweep = np.linspace(min(volts, reverse), 0, 101)
        farads = terminal_curves.capacitance(device, sweep, kelvin)
        drawn.update(cv_voltage=sweep, cv_capacitance=farads)
        return sweep

    def add_current(low: float, points: int, top: float, coldest: float) -> Array:
        sweep = np.r_[np.linspace(min(volts, low), 0, points), np.linspace(0, top, 141)[1:]]
        drawn.update(iv_voltage=sweep, iv_current=terminal_curves.current(device, sweep, kelvin))
        kelvins = drawn["vt_temperature"] = np.linspace(min(kelvin, coldest), max(kelvin, 400), 60)
        drawn["vt_voltage"] = terminal_curves.voltage(device, amperes, kelvins)
        return floats(sweep)

    if device.Cj0:
        add_capacitance()
    if device.Is:
        low, top = terminal_curves.voltage(device, [-0.1, max(amperes, 0.1)], kelvin)
        # Into breakdown, if that is near enough to leave the forward curve readable.
        add_current(
            low if breakdown_voltage(device, kelvin) < 10 else -1, 200, max(top, volts), 200
        )
    with suppress(MissingKeysError):  # as for any circuit
        drawn |= vars(profile(device, volts, kelvin))
        drawn["cv_textbook"] = Textbook(device, kelvin, add_capacitance()).capacitance
        top = max(volts, float(built_in(device, kelvin)), 0.3) + 0.1
        sweep = add_current(-1, 60, top, max(device.semiconductor.freeze_out, 77))
        drawn["iv_textbook"] = Textbook(device, kelvin, sweep).current
        if device.junction != "schottky":  # at zero bias no current flows
            bias = volts or float(Textbook(device, kelvin).voltage(amperes))
            drawn |= current_profile(device, bias, kelvin)
    return drawn
