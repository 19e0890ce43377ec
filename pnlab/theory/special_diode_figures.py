"""What `predict` adds for carrier statistics, Schottky contacts, and special diodes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pnlab.core.constants import CHARGE, thermal_voltage
from pnlab.core.formatting import quantity_text
from pnlab.core.notice import Notice
from pnlab.core.parameters import PARAMETERS
from pnlab.core.result import Parameter
from pnlab.theory import carriers, circuit, schottky, terminal_curves
from pnlab.theory.array_types import Values
from pnlab.theory.breakdown import breakdown_voltage
from pnlab.theory.device_electrostatics import built_in, regions
from pnlab.theory.junction_curves import schottky_barrier, schottky_richardson
from pnlab.theory.neutral_region_parameters import side_mobilities
from pnlab.theory.required_keys import given, light_side
from pnlab.theory.textbook import Textbook

_MOTT = 0.25  # N^⅓ times the dopant's orbit, past which the dopants' level merges with the band
_DIFFUSION_LIMITED = 0.5  # of the emitted current
_WAYS_ACROSS = {"emission": 0.5, "thermionic-field emission": 5.0, "tunnelling": np.inf}
"""How carriers cross a Schottky barrier, and the E00/kT up to which they do."""
_POINTS, _TANGENTS = 2001, 3


@dataclass
class SpecialFigures:
    """Parameters by name, and the warnings and curves that go with them."""

    parameters: dict[str, Parameter] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)
    curves: dict[str, Any] = field(default_factory=dict)

    def add(self, name: str, value: Values, note: str | None = None) -> None:
        self.parameters[name] = Parameter(float(value), None, PARAMETERS[name].unit, note=note)

    def add_all(self, **values: Values) -> None:
        for name, value in values.items():
            self.add(name, value)


def statistics(textbook: Textbook, found: SpecialFigures) -> None:
    """Each side's ionised share and Fermi level, and the Vbi that follows from them."""
    device, kelvin = textbook.device, textbook.temperature
    material, shift = device.semiconductor, 0.0
    if device.junction == "graded":
        return
    for region in regions(device):
        p_type = region == "p"
        doping, states = given(device, "NA" if p_type else "ND"), material.density_of_states(kelvin)
        share = 1.0
        if energy := material.dopant_energies[p_type]:
            orbit = CHARGE / (8 * np.pi * material.permittivity * energy)
            if np.cbrt(doping) * orbit < _MOTT:
                levels = states[p_type], energy, kelvin, 4.0 if p_type else 2.0
                share = float(carriers.ionised_fraction(doping, *levels))
                found.add(f"ionised_{region}", share, f"for a level {1e3 * energy:g} meV deep")
            else:
                found.add(f"ionised_{region}", share, "past the Mott transition")
        # In deep freeze-out the share underflows, and the Fermi level has reached its limit.
        depth = carriers.fermi_dirac_depth(max(share, 1e-200) * doping, states[p_type], kelvin)
        depth = np.maximum(depth, (energy or 0.0) / 2) if share < 1e-200 else depth
        found.add(f"EF{region}", depth, "Fermi-Dirac; negative inside the band")
        shift += float(carriers.fermi_depth(doping, states[p_type], kelvin) - depth)
    note = "with Fermi-Dirac statistics and incomplete ionisation"
    found.add("Vbi_FD", built_in(device, kelvin) + shift, note)


def work_functions(textbook: Textbook, found: SpecialFigures) -> None:
    """The barrier that the metal's work function gives, without and with pinning."""
    device = textbook.device
    if device.work_function is not None:
        ideal, pinning, pinned = device.barriers_from_work_function()
        found.add("barrier_ideal", ideal, "from the work function, with no interface states")
        if device.interface_states is not None:
            found.add_all(pinning=pinning, barrier_pinned=pinned)
        if "barrier" not in device.model_fields_set:
            said = "The barrier was worked out from the work function, which predicts it badly."
            found.warnings.append(Notice("barrier-estimated", f"{said} Give a measured one."))


def contact(textbook: Textbook, found: SpecialFigures) -> None:
    """A Schottky contact's diffusion beside its emission, and its tunnelling."""
    device, kelvin = textbook.device, textbook.temperature
    if device.junction != "schottky":
        return
    material, doping = device.semiconductor, given(device, light_side(device))
    p_type, richardson = light_side(device) == "NA", schottky_richardson(device)
    barrier = schottky_barrier(device, textbook.bias, kelvin)
    if mass := material.masses[p_type]:
        E00 = schottky.tunnelling_energy(doping, mass, material.permittivity)
        ratio = E00 / thermal_voltage(kelvin)
        way = next(way for way, most in _WAYS_ACROSS.items() if ratio < most)
        found.add("E00", E00, f"{ratio:.2g} kT, so the current is by {way}")
        at_zero = schottky_barrier(device, 0.0, kelvin)
        rough = None if way == "emission" else "to an order of magnitude"
        found.add("rho_c", schottky.contact_resistivity(at_zero, richardson, kelvin, E00), rough)
    mobility = side_mobilities(device, regions(device)[0])[0](doping, kelvin)
    states, area = material.density_of_states(kelvin)[p_type], given(device, "area")
    emitted = schottky.thermionic_density(barrier, richardson, kelvin)
    diffusing = schottky.diffusion_density(barrier, states, mobility, textbook.layer.field, kelvin)
    both = schottky.thermionic_diffusion_density(emitted, diffusing)
    found.add_all(Is_diffusion=area * diffusing, Is_combined=area * both)
    if 0 < both < _DIFFUSION_LIMITED * emitted:
        said = (
            f"Diffusion limits the current to {both / emitted:.0%} of the emission that Is and "
            "the whole theory take. Use Is_combined."
        )
        found.warnings.append(Notice("diffusion-limited", said))


def solar_cell(textbook: Textbook, found: SpecialFigures) -> None:
    """A lit diode's figures, from its whole curve."""
    device, kelvin = textbook.device, textbook.temperature
    if not device.Iph:
        return
    Voc = float(terminal_curves.voltage(device, 0.0, kelvin))
    volts = np.linspace(0, Voc, _POINTS)
    amperes = terminal_curves.current(device, volts, kelvin)
    index = np.argmin(volts * amperes)
    Isc, power = -amperes[0], -volts[index] * amperes[index]
    note = None
    if not device.is_circuit:
        note = f"{Textbook(device, kelvin).voltage(device.Iph):.4g} V with Is alone"
    found.add("Voc", Voc, note)
    found.add_all(Isc=Isc, Vmp=volts[index], Imp=-amperes[index], Pmax=power)
    if Voc * Isc > 0:
        ideal = circuit.fill_factor(Voc, 1, kelvin)
        found.add("FF", power / (Voc * Isc), f"{ideal:.3f} with n = 1 and no resistance")
    found.curves |= {"cell_voltage": volts, "cell_current": -amperes}


def tunnel_diode(textbook: Textbook, found: SpecialFigures) -> None:
    """The peak and the valley at the terminals."""
    device, kelvin = textbook.device, textbook.temperature
    if device.Ipeak is None:
        return
    top = float(built_in(device, kelvin))
    volts, amperes = terminal_curves.at_junction(device, np.linspace(0, top, _POINTS), kelvin)
    falling = np.flatnonzero(np.diff(amperes) < 0)
    if not len(falling):
        said = "The diode's own current hides the tunnelling peak, so there is no valley."
        found.warnings.append(Notice("no-valley", said))
        return
    peak, valley = falling[0], falling[-1] + 1
    found.add_all(Vpeak=volts[peak], Ipeak=amperes[peak], Vvalley=volts[valley])
    found.add("Ivalley", amperes[valley], "with no excess current through defects")
    found.add("peak_ratio", amperes[peak] / amperes[valley], "a real diode's is lower")
    shown = (amperes < 1.5 * amperes[peak]) | (np.arange(_POINTS) < valley)
    found.curves |= {"tunnel_voltage": volts[shown], "tunnel_current": amperes[shown]}


def regulator(
    textbook: Textbook, found: SpecialFigures, supply: float, resistor: float, load: float
) -> None:
    """The diode as a Zener regulator, fed from `supply` [V] through `resistor` [ohm]."""
    device = textbook.device
    BV = float(breakdown_voltage(device, textbook.temperature))
    Rz = (device.Rz or terminal_curves.DEFAULT_RZ) + device.Rs
    output, current = circuit.zener_regulator(supply, resistor, BV, Rz, load)
    # A card's breakdown is exponential, so its line is the tangent at the operating point.
    for _ in range(_TANGENTS if device.spice else 0):
        if current:
            volts = terminal_curves.voltage(device, -current, textbook.temperature)
            Rz = 1 / float(terminal_curves.conductance(device, volts, textbook.temperature))
            BV = float(-volts - Rz * current)
            output, current = circuit.zener_regulator(supply, resistor, BV, Rz, load)
    found.add_all(Vout=output, Iz=current, Pz=output * current)
    across = 1 / load + (1 / Rz if current else 0.0)
    found.add("line_regulation", 1 / (1 + resistor * across))
    if not current:
        least = quantity_text(BV * (1 + resistor / load), "V", digits=3)
        said = f"The diode is not in breakdown, so it does not regulate. That needs over {least}."
        found.warnings.append(Notice("not-regulating", said))
    source, shorted = supply / (1 + resistor / load), supply / resistor
    found.curves |= {
        "zener_voltage": np.array([0, BV, BV + Rz * shorted]),
        "zener_current": np.array([0, 0, shorted]),
        "load_voltage": np.array([0, source]),
        "load_current": np.array([shorted, 0]),
    }


ALWAYS_TRIED = (solar_cell, tunnel_diode, work_functions, contact, statistics)
"""Each adds nothing for a device that it does not apply to."""
