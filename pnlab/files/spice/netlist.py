"""The lines of the model: one `.model` card where that can hold it, else a subcircuit.

In a subcircuit A is the anode, K the cathode, and J the node behind the series resistance.
"""

import math
import re

from pnlab.core.constants import thermal_voltage
from pnlab.core.units import ZERO_CELSIUS
from pnlab.extract.iv.equation import acting
from pnlab.files.spice.capacitance import CapacitanceTable, PowerLaw
from pnlab.files.spice.conduction import Conduction
from pnlab.files.spice.elements import SMALLEST_IS, Card, diode_card, model_line, parabola
from pnlab.files.spice.gmin import DEFAULT_GMIN
from pnlab.files.spice.tables import piecewise, thinned
from pnlab.files.spice.terms import FORMS, Branch
from pnlab.files.spice.thermometry import CLOSE_ENOUGH, VoltageCurve

NAME = "DUT"
# It must not conduct at any voltage: FG would turn that into a second, false operating point.
# For the same reason such a diode is OFF, or the simulator's first guess has it conduct.
_OPEN: Card = {"IS": SMALLEST_IS, "N": 1e9}


def renamed(lines: list[str], name: str) -> list[str]:
    """The lines of a model, with `name` in place of NAME."""
    return [re.sub(rf"^(\.model|\.subckt|\.ends) {NAME}\b", rf"\1 {name}", line) for line in lines]


def one_card(conduction: Conduction, depletion: PowerLaw | None, breakdown: Card) -> list[str]:
    """For what `is_one_diode` accepts. `breakdown` holds BV and IBV, if the equation has none.

    Any Is1 and n1 must already be converted to SPICE's ISR and NR.
    """
    laws = conduction.laws
    card = diode_card(conduction, "Is", conduction.n) | breakdown
    if "Rs" in laws:
        card["RS"] = laws["Rs"].value
        card |= dict(zip(("TRS", "TRS2"), parabola(laws["Rs"], conduction) or (), strict=False))
    if "Is1" in laws:
        card |= {"ISR": laws["Is1"].value, "NR": conduction.n1, "M": 0.0}
    return [model_line(NAME, card | _depletion(depletion) if depletion else card)]


def is_one_diode(conduction: Conduction, depletion: PowerLaw | None) -> bool:
    """Whether a card has a parameter for each term, taking Is1 for ISR."""
    laws = conduction.laws
    return (
        laws.keys() <= {"Is", "Is1", "Rs"}
        and laws["Is"].value >= SMALLEST_IS
        and not conduction.constants
        and ("Rs" not in laws or parabola(laws["Rs"], conduction) is not None)
        and (
            depletion is None or (_shares_the_diode(depletion, conduction) and not depletion.stray)
        )
    )


def subcircuit(
    conduction: Conduction,
    capacitance: PowerLaw | CapacitanceTable | None,
    breakdown: Card,
    gmin: float | None,
) -> list[str]:
    """With a `gmin`, the simulator's default across each junction is brought down to that."""
    nodes = {
        name: "J" if name == "resistance" else f"J{count}"
        for count, name in enumerate(acting(conduction.model, "series"))
    }
    main = diode_card(conduction, "Is", conduction.n) | breakdown
    if isinstance(capacitance, PowerLaw) and _shares_the_diode(capacitance, conduction):
        main, capacitors = main | _depletion(capacitance), _stray(capacitance)
    else:
        # Not behind a contact, whose large resistance in reverse bias would hide the capacitance.
        capacitors = _capacitor(capacitance, nodes.get("resistance", "A"))
    lines, node = [], "A"
    for name, end in nodes.items():
        lines += FORMS[name](Branch(conduction, node, end, main))
        node = end
    for place, start in (("junction", node), ("terminals", "A")):
        for name in acting(conduction.model, place):
            lines += FORMS[name](Branch(conduction, start, "K", main))
    lines += capacitors
    if gmin:
        lines += _less_gmin(node, sum(line.startswith("D") for line in lines), gmin)
        if capacitance is None:
            lines += ["* Holds a floating node in a transient, as gmin would", f"CG {node} K 1e-15"]
    return _enclosed(lines)


def tabulated(target: VoltageCurve, capacitance: PowerLaw | CapacitanceTable | None) -> list[str]:
    """For a V(T) that no diode follows: one that ignores temperature, behind a table."""
    kept, decades = thinned(target.temperature, target.voltage, CLOSE_ENOUGH / 10), 9
    kelvin = target.temperature[kept]
    rest = target.voltage[kept] - thermal_voltage(kelvin) * math.log(10**decades)
    return _enclosed(
        [
            f"* V(T) at {target.current:g} A as a table, less the drop of D1",
            f"BT A J V={piecewise('temper', kelvin - ZERO_CELSIUS, rest)}",
            "D1 J K MAIN",
            model_line("MAIN", {"IS": target.current / 10**decades, "N": 1.0, "TNOM": "{temper}"}),
            *_capacitor(capacitance, "A"),
        ]
    )


def _enclosed(lines: list[str]) -> list[str]:
    return [f".subckt {NAME} A K", *lines, f".ends {NAME}"]


def _less_gmin(node: str, junctions: int, gmin: float) -> list[str]:
    """A share is left, so that a user's larger gmin can still help a circuit to converge."""
    return [
        "* The simulator's gmin would hide this diode's leakage. DG carries only gmin, and FG",
        f"* takes all but {gmin / DEFAULT_GMIN:g} of it off",
        f"DG {node} G OPEN OFF",
        model_line("OPEN", _OPEN),
        "VG G K DC 0",
        f"FG K {node} VG {junctions + 1 - gmin / DEFAULT_GMIN:.12g}",
    ]


def _shares_the_diode(capacitance: PowerLaw, conduction: Conduction) -> bool:
    """SPICE scales CJO from the card's one TNOM, and the diode must be right behind Rs."""
    return (
        capacitance.native
        and abs(capacitance.temperature - conduction.reference) < 2
        and "Ikf" not in conduction.laws
        and set(acting(conduction.model, "series")) <= {"resistance"}
    )


def _depletion(law: PowerLaw) -> Card:
    return {"CJO": law.zero_bias, "VJ": law.potential, "M": law.grading, "FC": law.forward}


def _stray(law: PowerLaw) -> list[str]:
    return [f"CSTRAY A K {law.stray:.7g}"] if law.stray else []


def _capacitor(capacitance: PowerLaw | CapacitanceTable | None, node: str) -> list[str]:
    if capacitance is None:
        return []
    if isinstance(capacitance, CapacitanceTable):
        table = piecewise(f"V({node},K)", capacitance.voltage, capacitance.capacitance)
        return ["* C(V) as a table: it follows no one power law", f"CJ {node} K C={{{table}}}"]
    law = capacitance
    if law.native:
        card = _OPEN | _depletion(law) | {"TNOM": law.temperature - ZERO_CELSIUS}
        lines = ["* Depletion capacitance: a diode that does not conduct", f"DC {node} K DEPL OFF"]
        return [*lines, model_line("DEPL", card), *_stray(law)]
    return [
        "* Depletion capacitance: simulators limit a diode's VJ and M",
        f".param CJO={law.zero_bias:.7g} VJ={law.potential:.7g} MJ={law.grading:.7g} "
        f"FC={law.forward:.7g}",
        f"CJ {node} K C={{CJO/pow(1-min(V({node},K)/VJ,FC),MJ)}}",
        *_stray(law),
    ]
