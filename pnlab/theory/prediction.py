"""Everything that theory says of a device at one operating point, as a result."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.constants import ROOM_TEMPERATURE, thermal_voltage
from pnlab.core.errors import InputError
from pnlab.core.notice import Notice
from pnlab.core.result import Parameter, Result
from pnlab.core.units import parse_quantity
from pnlab.theory import circuit, terminal_curves, transport, validity
from pnlab.theory.array_types import Values
from pnlab.theory.band_diagram import profile
from pnlab.theory.breakdown import breakdown_voltage, breakdown_voltages
from pnlab.theory.depletion_layer import built_in
from pnlab.theory.device import Device
from pnlab.theory.junction_curves import schottky_barrier
from pnlab.theory.required_keys import MissingKeysError, given, light_side
from pnlab.theory.textbook import Textbook

THERMOMETER_CURRENT = 1e-5
"""A: what diode thermometers are run at."""

_WHOLE = "by the whole theory"
_IS_ALONE = "at the given current, with Is alone"

# By name: the unit, how to work it out, and a note.
_Figures = dict[str, tuple[str, Callable[[], Values], str | None]]


def predict(
    device: Device,
    temperature: float | str = ROOM_TEMPERATURE,
    bias: float | str = 0.0,
    current: float | str = THERMOMETER_CURRENT,
) -> Result:
    """What `pnlab predict` prints: the closed forms, the whole theory, and curves to plot.

    What a partial device file does not allow is None, with a note that names the missing keys.

    Parameters
    ----------
    device, temperature : a `Device`; [K]
    bias, current : of the electrostatics [V]; forward, at which V and dV/dT are given [A]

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
    figures = {
        **_electrostatics(textbook),
        **_currents(textbook),
        **_at_current(Textbook(device, kelvin), amperes),
        **_whole_theory(device, kelvin, volts, amperes),
    }
    missing: dict[str, None] = {}
    parameters = {name: _parameter(*figure, missing) for name, figure in figures.items()}
    warnings = validity.range_warnings(device, volts, kelvin)
    warnings += validity.closed_form_warnings(device, volts, amperes, kelvin)
    if missing:
        keys = MissingKeysError(list(missing)).listed
        said = f"The device file lacks {keys}, so some figures cannot be predicted."
        warnings.append(Notice("missing-keys", said))
    material = device.semiconductor
    return Result(
        kind="predict",
        model=f"{device.junction} junction in {material.label}",
        parameters=parameters,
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
        curves=_curves(device, kelvin, volts, amperes),
    )


def _parameter(
    unit: str, figure: Callable[[], Values], note: str | None, missing: dict[str, None]
) -> Parameter:
    try:
        return Parameter(float(figure()), None, unit, note=note)
    except MissingKeysError as error:
        missing.update(dict.fromkeys(error.keys))
        return Parameter(None, None, unit, note=f"needs {error.listed}")


def _electrostatics(textbook: Textbook) -> _Figures:
    device, kelvin = textbook.device, textbook.temperature
    material = device.semiconductor
    figures: _Figures = {
        "Eg": ("eV", lambda: material.band_gap(kelvin), None),
        "ni": ("cm^-3", lambda: material.intrinsic_density(kelvin), None),
        "Vt": ("V", lambda: thermal_voltage(kelvin), None),
        **_doping(textbook),
        "Vbi": ("V", lambda: built_in(device, kelvin), None),
        "W": ("cm", lambda: textbook.layer.width, None),
        "xp": ("cm", lambda: textbook.layer.xp, None),
        "xn": ("cm", lambda: textbook.layer.xn, None),
        "Emax": ("V/cm", lambda: textbook.layer.field, None),
        "Cj": ("F", lambda: textbook.capacitance, None),
        "Cj0": ("F", lambda: Textbook(device, kelvin).capacitance, None),
        "m": ("", lambda: textbook.grading, None),
        "BV": ("V", lambda: breakdown_voltage(device, kelvin), _mechanism(device, kelvin)),
        "wavelength": (
            "nm",
            lambda: transport.emission_wavelength(material.band_gap(kelvin)),
            None,
        ),
    }
    if device.junction == "schottky":
        note = "after image-force lowering"
        figures["barrier"] = ("eV", lambda: schottky_barrier(device, textbook.bias, kelvin), note)
    return figures


def _doping(textbook: Textbook) -> _Figures:
    device = textbook.device
    if device.junction == "graded":
        return {"gradient": ("cm^-4", lambda: given(device, "gradient"), None)}
    if device.junction == "schottky":
        return {light_side(device): ("cm^-3", lambda: given(device, light_side(device)), None)}

    return {
        "ND": ("cm^-3", lambda: given(device, "ND"), None),
        "Neff": ("cm^-3", lambda: textbook.effective_doping, "NA·ND/(NA+ND)"),
    }


def _mechanism(device: Device, kelvin: Values) -> str | None:
    if device.BV is None:
        with suppress(MissingKeysError):
            avalanche, zener = breakdown_voltages(device, kelvin)
            kind = "avalanche" if avalanche < zener else "Zener tunnelling"
            return f"by {kind}, to within some 30%"
    return None


def _currents(textbook: Textbook) -> _Figures:
    device = textbook.device
    unsized = device.Wp is None and device.Wn is None
    figures: _Figures = {
        "Is": ("A", lambda: textbook.Is, None),
        "n": ("", lambda: 1.0, None),
        "Rs": (
            "ohm",
            lambda: textbook.Rs,
            "without the bulk: no Wp or Wn" if unsized else None,
        ),
    }
    if device.junction == "schottky":
        return figures
    too_high = "a forward fit finds about a tenth"
    return {
        "Dn": ("cm^2/s", lambda: textbook.minority_diffusivity("p"), None),
        "Dp": ("cm^2/s", lambda: textbook.minority_diffusivity("n"), None),
        "Ln": ("cm", lambda: textbook.minority_length("p"), None),
        "Lp": ("cm", lambda: textbook.minority_length("n"), None),
        **figures,
        "Is1": ("A", lambda: textbook.Is1, too_high),
        "n1": ("", lambda: 2.0, None),
        "Ikf": ("A", lambda: textbook.Ikf, None),
        "tauT": ("s", lambda: textbook.transit_time, None),
    }


def _at_current(textbook: Textbook, amperes: float) -> _Figures:
    conductance = circuit.small_signal_conductance(amperes, 1, textbook.temperature)

    def cut_in() -> Array:
        return circuit.piecewise_linear(textbook.voltage(amperes), amperes, conductance)[0]

    def stored() -> Array:
        return circuit.diffusion_capacitance(conductance, textbook.transit_time)

    figures: _Figures = {
        "V": ("V", lambda: textbook.voltage(amperes), _IS_ALONE),
        "dVdT": ("V/K", lambda: textbook.voltage_slope(amperes), _IS_ALONE),
        "Vcutin": ("V", cut_in, _IS_ALONE),
        "rd": ("ohm", lambda: 1 / conductance, _IS_ALONE),
    }
    if textbook.device.junction != "schottky":
        figures["Cd"] = ("F", stored, _IS_ALONE)
    return figures


def _whole_theory(device: Device, kelvin: float, volts: float, amperes: float) -> _Figures:
    return {
        "I": ("A", lambda: terminal_curves.current(device, volts, kelvin), _WHOLE),
        "C": ("F", lambda: terminal_curves.capacitance(device, volts, kelvin), _WHOLE),
        "G": ("S", lambda: terminal_curves.conductance(device, volts, kelvin), _WHOLE),
        "V_whole": ("V", lambda: terminal_curves.voltage(device, amperes, kelvin), _WHOLE),
        "dVdT_whole": (
            "V/K",
            lambda: terminal_curves.voltage_slope(device, amperes, kelvin),
            _WHOLE,
        ),
    }


def _curves(device: Device, kelvin: float, volts: float, amperes: float) -> dict[str, Any]:
    drawn: dict[str, Any] = {}
    with suppress(MissingKeysError):
        drawn |= vars(profile(device, volts, kelvin))
        reverse = min(volts, -min(10, 0.9 * float(breakdown_voltage(device, kelvin))))
        sweep = np.linspace(reverse, 0, 101)
        drawn |= {
            "cv_voltage": sweep,
            "cv_capacitance": terminal_curves.capacitance(device, sweep, kelvin),
            "cv_textbook": Textbook(device, kelvin, sweep).capacitance,
        }
        top = max(volts, float(built_in(device, kelvin)), 0.3) + 0.1
        sweep = np.concatenate([np.linspace(min(volts, -1), 0, 60), np.linspace(0, top, 141)[1:]])
        coldest = max(device.semiconductor.freeze_out, 77)
        temperatures = np.linspace(min(kelvin, coldest), max(kelvin, 400), 60)
        drawn |= {
            "iv_voltage": sweep,
            "iv_current": terminal_curves.current(device, sweep, kelvin),
            "iv_textbook": Textbook(device, kelvin, sweep).current,
            "vt_temperature": temperatures,
            "vt_voltage": terminal_curves.voltage(device, amperes, temperatures),
        }
    return drawn
