"""A device by the textbook's closed forms. Each figure needs only the keys that it is made of."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pnlab.core.arrays import Array
from pnlab.core.constants import thermal_voltage
from pnlab.theory import circuit, depletion, transport
from pnlab.theory.ambipolar_diffusion import Base
from pnlab.theory.array_types import Values, floats
from pnlab.theory.breakdown import breakdown_voltage
from pnlab.theory.carriers import diffusion_length, diffusivity
from pnlab.theory.device import Device
from pnlab.theory.device_electrostatics import Layer, Region, built_in, doping_at, layer_at, regions
from pnlab.theory.junction_curves import schottky_barrier, schottky_richardson
from pnlab.theory.neutral_region_parameters import (
    base_of,
    bulk_resistance,
    side_lifetimes,
    side_mobilities,
)
from pnlab.theory.required_keys import (
    current_keys,
    doping_keys,
    given,
    lifetimes,
    light_side,
    require,
)

Figures = dict[str, Callable[[], Values]]
"""How to work out each figure, by its name in the table of parameters."""

_ABSENT = {
    "schottky": ("Neff", "Dn", "Dp", "Ln", "Lp", "Is1", "n1", "Ikf", "tauT", "Cd"),
    "graded": ("Neff", "barrier"),
}


@dataclass(frozen=True)
class Textbook:
    """`device` at `temperature` [K], with its layer as it is at a junction voltage `bias` [V]."""

    device: Device
    temperature: Values
    bias: Values = 0.0

    def figures(self, current: float) -> Figures:
        """Those that the junction has. V and what follows it are at a forward `current` [A]."""
        device, kelvin, material = self.device, self.temperature, self.device.semiconductor
        unbiased = Textbook(device, kelvin)
        slope = circuit.small_signal_conductance(current, 1, kelvin)
        doping = {"graded": "gradient", "schottky": light_side(device)}.get(device.junction, "ND")
        figures: Figures = {
            "Eg": lambda: material.band_gap(kelvin),
            "ni": lambda: material.intrinsic_density(kelvin),
            "Vt": lambda: thermal_voltage(kelvin),
            doping: lambda: given(device, doping),
            "Neff": lambda: self.effective_doping,
            "Vbi": lambda: built_in(device, kelvin),
            "W": lambda: self.layer.width,
            "xp": lambda: self.layer.xp,
            "xn": lambda: self.layer.xn,
            "Emax": lambda: self.layer.field,
            "Cj": lambda: self.capacitance,
            "Cj0": lambda: unbiased.capacitance,
            "m": lambda: self.grading,
            "BV": lambda: breakdown_voltage(device, kelvin),
            "wavelength": lambda: transport.emission_wavelength(material.band_gap(kelvin)),
            "barrier": lambda: schottky_barrier(device, self.bias, kelvin),
            "Dn": lambda: self.minority_diffusivity("p"),
            "Dp": lambda: self.minority_diffusivity("n"),
            "Ln": lambda: self.minority_length("p"),
            "Lp": lambda: self.minority_length("n"),
            "Is": lambda: self.Is,
            "n": lambda: 1.0,
            "Rs": lambda: self.Rs,
            "Is1": lambda: self.Is1,
            "n1": lambda: 2.0,
            "Ikf": lambda: self.Ikf,
            "tauT": lambda: self.transit_time,
            "V": lambda: unbiased.voltage(current),
            "dVdT": lambda: unbiased.voltage_slope(current),
            "Vcutin": lambda: circuit.piecewise_linear(unbiased.voltage(current), current, slope)[
                0
            ],
            "rd": lambda: 1 / slope,
            "Cd": lambda: circuit.diffusion_capacitance(slope, unbiased.transit_time),
        }
        absent = _ABSENT.get(device.junction, ("barrier",))
        return {name: how for name, how in figures.items() if name not in absent}

    @property
    def layer(self) -> Layer:
        return layer_at(self.device, self.bias, self.temperature)

    @property
    def capacitance(self) -> Array:
        """εA/W [F]"""
        device = self.device
        require(device, ("area", *doping_keys(device)))
        return given(device, "area") * device.semiconductor.permittivity / self.layer.width

    @property
    def effective_doping(self) -> Array:
        """NA·ND/(NA+ND) [cm^-3]"""
        require(self.device, ("NA", "ND"))
        return depletion.effective_doping(given(self.device, "NA"), given(self.device, "ND"))

    @property
    def grading(self) -> Array:
        """m; of a hyperabrupt junction, beyond its plateau."""
        if self.device.junction == "hyperabrupt":
            return depletion.grading_coefficient(given(self.device, "exponent"))
        return depletion.grading_coefficient(1.0 if self.device.junction == "graded" else 0.0)

    def minority_diffusivity(self, region: Region) -> Array:
        """cm²/s, at the edge of the layer."""
        mobility = side_mobilities(self.device, region)[1]
        if np.isinf(mobility.doping):
            return diffusivity(mobility(0.0, self.temperature), self.temperature)
        edge = 0.0 if self.device.junction == "abrupt" else self.layer.depth(region)
        doping = doping_at(self.device, region, edge)
        return diffusivity(mobility(doping, self.temperature), self.temperature)

    def minority_length(self, region: Region) -> Array:
        """cm"""
        lifetime = side_lifetimes(self.device, region)[1]
        return diffusion_length(self.minority_diffusivity(region), lifetime)

    @property
    def log_Is(self) -> Array:
        """ln(Is/A), which stays finite in the cold."""
        device, temperature = self.device, self.temperature
        require(device, current_keys(device))
        if device.junction == "schottky":
            emitted = given(device, "area") * schottky_richardson(device) * temperature**2
            barrier = schottky_barrier(device, self.bias, temperature)
            return floats(np.log(emitted) - barrier / thermal_voltage(temperature))
        return floats(np.logaddexp(*map(self._log_part, self._bases)))

    @property
    def Is(self) -> Array:
        """A"""
        return floats(np.exp(self.log_Is))

    @property
    def Is1(self) -> Array:
        """qA·ni·W/(τn + τp) [A]"""
        device = self.device
        require(device, current_keys(device))
        log_ni = device.semiconductor.log_intrinsic_density(self.temperature)
        return transport.recombination_saturation_current(
            given(device, "area"), log_ni, self.layer.width, sum(lifetimes(device)) / 2
        )

    @property
    def Rs(self) -> Array:
        """The contacts, and each neutral region whose width is given [ohm]."""
        device = self.device
        if device.Wp is None and device.Wn is None:
            return floats(device.Rs * np.ones_like(self.temperature))
        require(device, ("area", *doping_keys(device)))
        return device.Rs + bulk_resistance(device, self.bias, self.temperature)

    @property
    def Ikf(self) -> Array:
        """A: where the lighter side enters high injection."""
        require(self.device, current_keys(self.device))
        base = min(self._bases, key=lambda base: float(np.mean(base.doping)))
        return transport.knee_current(given(self.device, "area"), base.doping, _velocity(base))

    @property
    def transit_time(self) -> Array:
        """s: each side's, weighted by its part of the current."""
        whole = self.log_Is
        parts = (
            np.exp(self._log_part(base) - whole)
            * transport.transit_time(base.minority_diffusivity, base.minority_lifetime, base.width)
            for base in self._bases
        )
        return floats(sum(parts))

    @property
    def current(self) -> Array:
        """Both exponential terms [A] at `bias`, with no resistance."""
        diffusion = circuit.shockley_current(self.bias, self.Is, 1, self.temperature)
        if self.device.junction == "schottky":
            return diffusion
        return diffusion + circuit.shockley_current(self.bias, self.Is1, 2, self.temperature)

    def voltage(self, current: Values) -> Array:
        """V [V] at a forward `current` [A], with Is alone."""
        return circuit.shockley_voltage(current, self.log_Is, 1, self.temperature)

    def voltage_slope(self, current: Values) -> Array:
        """dV/dT [V/K] at a forward `current` [A], with Is alone."""
        step = 1e-4 * self.temperature
        colder, warmer = (
            Textbook(self.device, self.temperature + change, self.bias).voltage(current)
            for change in (-step, step)
        )
        return (warmer - colder) / (2 * step)

    @property
    def _bases(self) -> list[Base]:
        layer = self.layer
        return [
            base_of(self.device, region, layer.depth(region), 0.0, self.temperature)
            for region in regions(self.device)
        ]

    def _log_part(self, base: Base) -> Array:
        area = given(self.device, "area")
        per_ni_squared = transport.diffusion_saturation_current(
            area, 0, base.doping, _velocity(base)
        )
        return floats(np.log(per_ni_squared) + 2 * base.log_ni)


def _velocity(base: Base) -> Array:
    return transport.diffusion_velocity(
        base.minority_diffusivity, base.minority_lifetime, base.width
    )
