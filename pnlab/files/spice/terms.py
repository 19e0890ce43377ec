"""The SPICE form of each term of the I-V equation in `extract/iv/terms.py`."""

import math
from collections.abc import Callable
from typing import NamedTuple

from pnlab.core.constants import BOLTZMANN
from pnlab.files.spice import elements
from pnlab.files.spice.conduction import Conduction
from pnlab.files.spice.elements import KELVIN, SMALLEST_IS, SMALLEST_RESISTOR, Card, diode, formula

_STRAIGHT = 8  # ln(I/1 A), 3 kA: past it an exponential goes on straight, and cannot overflow
_LOW_KNEE = 0.005  # Is/Ikf: a knee in series is off by up to half of this ratio


class Branch(NamedTuple):
    """A term's place in the subcircuit. Forward current flows from `start` to `end`."""

    conduction: Conduction
    start: str
    end: str
    main: Card
    """The main diode's card, with any capacitance and breakdown that it holds."""

    @property
    def voltage(self) -> str:
        return f"V({self.start},{self.end})"

    def source(self, name: str, current: str) -> str:
        return f"B{name} {self.start} {self.end} I={current}"

    def size(self, name: str) -> str:
        return formula(self.conduction.laws[name], self.conduction)

    def values(self, *names: str) -> list[float]:
        return [self.conduction.constants[name] for name in names]


def _exp(x: str, limit: int = _STRAIGHT) -> str:
    return f"exp(min({x},{limit}))*max({x}-{limit - 1},1)"


def _exponential(name: str, logarithm: str, width: str, limit: int = _STRAIGHT) -> str:
    """Defines name(v) = exp(logarithm)·(exp(v/width) - 1)."""
    return f".func {name}(v) {{{_exp(f'v/({width})+({logarithm})', limit)}\n+ -exp({logarithm})}}"


def _junction(name: str, c: Conduction, saturation: str, n: float, limit: int = _STRAIGHT) -> str:
    """Defines name(v) as a diode's current, with the law of temperature that its card has."""
    law = c.laws[saturation]
    logarithm = (
        f"{math.log(law.value):.9g}+({law.exponent:.7g})*ln({KELVIN}/{c.reference:.7g})"
        f"+({law.energy / BOLTZMANN:.7g})*(1/{c.reference:.7g}-1/{KELVIN})"
    )
    return _exponential(name, logarithm, f"{n * BOLTZMANN:.7g}*{KELVIN}", limit)


def _power_law(amplitude: str, bias: str, power: float, both_ways: bool = False) -> str:
    # A power below one has no slope to converge on at zero, so it is straight up to 1 mV.
    chord = f"pow(max(abs({bias}),{1e-3 if power < 1 else 1e-9:g}),{power - 1:.7g})"
    return f"{amplitude}*{bias if both_ways else f'max({bias},0)'}*{chord}"


def _knee(b: Branch) -> list[str]:
    """In series, 2·Ikf·sinh(V/n·Vt) turns Id into Id/√(1 + Id/Ikf), where Is is far below Ikf.

    It is a current of the voltage, unless its resistance is too small for that, as for a resistor.
    """
    c = b.conduction
    knee = b.size("Ikf")
    if c.laws["Is"].value > _LOW_KNEE * c.laws["Ikf"].value and not any(c.drift):
        ideal = f"ideal({b.voltage})"
        return [
            "* A diode with a high-injection knee near IS. D1 only holds any BV",
            _junction("ideal", c, "Is", c.n, 2 * _STRAIGHT - round(math.log(c.laws["Ikf"].value))),
            b.source("K", f"{ideal}/sqrt(1+max({ideal},0)/({knee}))"),
            *diode("D1", b.start, "MAIN", b.main | {"IS": SMALLEST_IS}),
        ]
    kelvin = KELVIN if c.span else f"{c.reference:.7g}"
    thermal = f"{c.n * BOLTZMANN:.7g}*{kelvin}{elements.drift_factor(c)}"
    main = diode("D1", "M", "MAIN", b.main)
    if c.n * BOLTZMANN * c.reference / (2 * c.laws["Ikf"].value) < SMALLEST_RESISTOR:
        drop = f"{thermal}*asinh(I(BK)/(2*{knee}))"
        return [
            "* High-injection knee, since IKF differs by simulator",
            f"BK {b.start} M V={drop}",
            *main,
        ]
    held = "min(max(x,-20),20)"
    return [
        "* High-injection knee, since IKF differs by simulator. Straight ends help convergence",
        f".func knee(x) {{sinh({held})+cosh(20)*(x-{held})}}",
        f"BK {b.start} M I=knee(V({b.start},M)/({thermal}))*2*{knee}",
        *main,
    ]


def _recombination(b: Branch) -> list[str]:
    if "forward only" in b.conduction.model:
        return []
    return [
        "* Recombination: a diode of its own, since ISR also depends on VJ and M",
        *diode("D2", b.start, "RECOMB", elements.diode_card(b.conduction, "Is1", b.conduction.n1)),
    ]


def _forward_only(b: Branch) -> list[str]:
    """The whole recombination current: a source that cancels a diode's would leave its errors."""
    (share,) = b.values("forward_only")
    return [
        "* Recombination, of which only a share flows in reverse bias",
        _junction("recomb", b.conduction, "Is1", b.conduction.n1),
        b.source("R", f"recomb({b.voltage})*({b.voltage}<0 ? {1 - share:.7g} : 1)"),
    ]


def _second_diode(b: Branch) -> list[str]:
    saturation, n, resistance = b.values("Is2", "n2", "Rs2")
    return [
        "* Second diode, behind its own resistance",
        _exponential("second", f"{math.log(saturation):.9g}", f"{n * b.conduction.thermal:.7g}"),
        f"R2 {b.start} S {resistance:.7g}",
        f"B2 S {b.end} I=second(V(S,{b.end}))",
    ]


def _tunnelling(b: Branch) -> list[str]:
    current, voltage = b.values("Itunnel", "Vtunnel")
    x = f"{b.voltage}/{voltage:.7g}"
    return ["* Tunnelling", b.source("T", f"{x}*{_exp(f'{1 + math.log(current):.9g}-{x}')}")]


def _leakage(b: Branch) -> list[str]:
    amplitude, (power,) = b.size("Ipl"), b.values("mpl")
    return ["* Leakage", b.source("P", _power_law(amplitude, b.voltage, power, both_ways=True))]


def _reverse_leakage(b: Branch) -> list[str]:
    amplitude, (power,) = b.size("Igen"), b.values("power")
    current = _power_law(amplitude, f"V({b.end},{b.start})", power)
    return ["* Reverse leakage", f"BL {b.end} {b.start} I={current}"]


def _kane(b: Branch) -> list[str]:
    amplitude, steepness = b.values("Ikane", "Bkane")
    bias = f"max(V({b.end},{b.start}),0)"
    logarithm = f"{math.log(amplitude) + steepness / 2**0.5:.9g}-{steepness:.9g}/sqrt(1+{bias})"
    return ["* Zener tunnelling", f"BN {b.end} {b.start} I={bias}*{_exp(logarithm)}"]


def _photocurrent(b: Branch) -> list[str]:
    law, nodes = b.conduction.laws["Iph"], f"{b.end} {b.start}"
    if law.energy or law.exponent:
        return ["* Photocurrent", f"BPH {nodes} I={formula(law, b.conduction)}"]
    return ["* Photocurrent", f"IPH {nodes} DC {law.value:.7g}"]


def _resistor(b: Branch, name: str, parameter: str) -> list[str]:
    return [elements.resistor(name, b.start, b.end, b.conduction.laws[parameter], b.conduction)]


def _contact(b: Branch) -> list[str]:
    knee, n = b.values("Ic", "nc")
    if not n:
        return [f"VC {b.start} {b.end} DC 0"]
    return [
        "* Contact: a barrier in series, the same in both directions",
        _exponential("contact", f"{math.log(knee):.9g}", f"{n * b.conduction.thermal:.7g}"),
        b.source("C", f"{b.voltage}<0 ? -contact(-{b.voltage}) : contact({b.voltage})"),
    ]


def _breakdown(b: Branch) -> list[str]:
    past = f"(V({b.end},{b.start})-BV)"
    return [
        "* Breakdown: a slope of 1/RZ past BV, through a corner that is VKNEE wide",
        ".param BV={:.7g} RZ={:.7g} VKNEE={:.7g}".format(*b.values("BV", "Rz", "Vknee")),
        f"BZ {b.end} {b.start} I=(max({past},0)+VKNEE*ln(1+exp(-abs({past})/VKNEE)))/RZ",
    ]


def _geiger(b: Branch) -> list[str]:
    voltage, amplitude, power = b.values("BV", "Igeiger", "mgeiger")
    current = _power_law(f"{amplitude:.7g}", f"V({b.end},{b.start})-{voltage:.9g}", power)
    return ["* Geiger discharge", f"BG {b.end} {b.start} I={current}"]


# The offset has no form: it is the instrument's, not the diode's.
FORMS: dict[str, Callable[[Branch], list[str]]] = {
    "diode": lambda b: diode("D1", b.start, "MAIN", b.main),
    "knee": _knee,
    "recombination": _recombination,
    "free n1": _recombination,
    "forward only": _forward_only,
    "second diode": _second_diode,
    "tunnelling": _tunnelling,
    "shunt": lambda b: _resistor(b, "SH", "Rsh"),
    "leakage": _leakage,
    "reverse leakage": _reverse_leakage,
    "Zener tunnelling": _kane,
    "photocurrent": _photocurrent,
    "resistance": lambda b: _resistor(b, "S", "Rs"),
    "contact": _contact,
    "breakdown": _breakdown,
    "Geiger discharge": _geiger,
}
