"""The textbook's closed-form prediction of each parameter."""

import math
from contextlib import suppress
from functools import partial

from pnlab.core.result import Result
from pnlab.extract.comparison.simulated_fit import drive_current
from pnlab.extract.comparison.verdicts import RULES
from pnlab.extract.comparison.without_device import reference_temperature
from pnlab.theory import equivalent_circuit, terminal_curves
from pnlab.theory.device import Device
from pnlab.theory.junction_curves import schottky_richardson
from pnlab.theory.required_keys import MissingKeysError, given, light_side
from pnlab.theory.textbook import Textbook


def closed_forms(result: Result, device: Device) -> dict[str, float]:
    """Those of the result's figures that the device file allows."""
    kelvin, bias = reference_temperature(result), result.value("Vleak") or 0.0
    textbook, current = Textbook(device, kelvin), partial(drive_current, result, device)
    forms = textbook.figures(math.nan) | {"dVdT": lambda: textbook.voltage_slope(current())}
    if device.is_circuit:
        forms = {
            k: partial(float, v) for k, v in equivalent_circuit.figures(device, kelvin).items()
        }
        forms["dVdT"] = lambda: terminal_curves.voltage_slope(device, current(), kelvin)
        forms["Ileak"] = lambda: -terminal_curves.current(device, bias, kelvin)
    elif device.junction == "schottky":
        del forms["Eg"]  # a series gives SPICE's EG, which is not the gap
        forms["ND"] = forms[light_side(device)]
        forms |= {"richardson": lambda: schottky_richardson(device), "XTI": lambda: 2.0}
        if result.kind == "cv":  # the image force lowers only the barrier to a current
            forms["barrier"] = lambda: given(device, "barrier")
    else:
        forms |= {"Eg": lambda: device.semiconductor.extrapolated_gap(kelvin), "XTI": lambda: 3.0}
        forms["Ileak"] = lambda: -Textbook(device, kelvin, bias).current
    found = {}
    for name in (name for name in result if name in forms and name in RULES):
        if name != "dVdT" or result.value(name) is not None:
            with suppress(MissingKeysError):
                found[name] = float(forms[name]())
    return found
