"""Chooses the terms and laws of the joint fit, starting from the sweeps' own fits."""

from collections import Counter
from dataclasses import replace
from functools import reduce

import numpy as np

from pnlab.core.constants import thermal_voltage
from pnlab.extract.iv.terms import COEFFICIENTS
from pnlab.extract.ivt.joint import LOOSE_KELVIN, Joint, Points, fit_and_learn, temperature_scatter
from pnlab.extract.ivt.joint_noise import MOST
from pnlab.extract.ivt.laws import ACTIVATED, Laws
from pnlab.extract.ivt.sweeps import SeriesSweep, common_currents

XTI_DOUBT = 1.5
"""The standard deviation of XTI about its usual value, and the most that a fitted one may have."""
_FEWEST_FOR_XTI = 4
"""Temperatures. With three, Is, Eg and XTI would fit any errors in them."""
_PENALTY = 16.0
"""The fall in deviance that an added term must bring, beside 3 for each of its parameters."""
_MISFIT_PENALTY = 4.0
"""The most that correlated residuals multiply it by."""


def choose(
    diodes: list[SeriesSweep], points: Points, reference: float, usual_xti: float
) -> tuple[Joint, int]:
    """The joint fit, and the degrees of freedom of its intervals."""
    starts = [
        _start(Laws(terms, reference), diodes, points, usual_xti) for terms in _term_sets(diodes)
    ]
    joint = reduce(_better, (_fitted(start, points) for start in starts))
    for term in ("Is1", "Rsh", "Rs", "Ikf", "n1"):
        for start in _starts_with(term, joint, diodes, points):
            joint = _better(joint, _fitted(start, points))
    drifting = _with_laws(joint, replace(joint.laws, drifting_n=True))
    joint = _better(joint, _fitted(drifting, points))

    scatter, contrasts = temperature_scatter(joint, points)
    # Where the logged temperature is noisy, each sweep's mean of it is unsure too.
    logged = (
        (1 - joint.follows) * np.std(points.wander) * np.sqrt(points.sweeps / len(points.sweep))
    )
    scatter = max(scatter, float(logged)) if joint.follows < 0.8 else scatter
    joint = fit_and_learn(replace(_revived(joint), scatter=scatter), points)
    if len(diodes) < _FEWEST_FOR_XTI or joint.stderr("XTI") > XTI_DOUBT:
        joint = _with_usual_xti(joint, points, usual_xti)
    freedom = (joint.inlier.sum() - len(joint.values)) / joint.repeats
    return joint, contrasts or max(int(freedom), 3)


def as_thermionic(joint: Joint, points: Points) -> Joint:
    """The same fit with Richardson's law for Is, so that its Eg is the barrier height."""
    start = _with_laws(joint, replace(joint.laws, thermionic=True))
    thermal = thermal_voltage(joint.laws.reference)
    energy = (joint.value("Eg") + joint.value("XTI") * thermal) * joint.value("n") - 2 * thermal
    values = start.laws.ordered(start.laws.named(start.values) | {"Eg": energy})
    loose = fit_and_learn(replace(start, values=values, priors={}, scatter=LOOSE_KELVIN), points)
    return fit_and_learn(replace(loose, scatter=temperature_scatter(loose, points)[0]), points)


def _revived(joint: Joint) -> Joint:
    """Relative and voltage noise look alike on the exponential, so one may have died early."""
    sources = joint.sources.copy()
    per_volt = (joint.value("n") / thermal_voltage(joint.laws.reference)) ** 2
    shared = (sources[0, 1] + sources[0, 2] * per_volt) / 2
    sources[0, 1:3] = shared, shared / per_volt
    return replace(joint, sources=sources)


def _with_usual_xti(joint: Joint, points: Points, usual: float) -> Joint:
    """Holds XTI, and then lets the covariance show what its doubt does to the rest."""
    held = fit_and_learn(replace(joint, priors={"XTI": (usual, 1e-4)}), points)
    place = joint.laws.names.index("XTI")
    along = held.covariance[place] / held.covariance[place, place]
    return replace(held, covariance=held.covariance + XTI_DOUBT**2 * np.outer(along, along))


def _term_sets(diodes: list[SeriesSweep]) -> list[frozenset[str]]:
    """The terms that most sweeps show; and Is1 beside them if only a few show that, because a
    sweep with one diode term calls it Is, whichever it is."""
    counts = Counter(term for sweep in diodes for term in sweep.terms.intersection(ACTIVATED))
    terms = frozenset({"Is", "n"} | {term for term in counts if 2 * counts[term] > len(diodes)})
    return list(dict.fromkeys([terms, terms | ({"Is1"} & counts.keys())]))


def _starts_with(term: str, joint: Joint, diodes: list[SeriesSweep], points: Points) -> list[Joint]:
    """`joint` with one more term, which the sweeps together may show where none does alone."""
    terms = joint.laws.terms
    if term == "n1":
        guesses = [{"n1": 0.5}] * ("Is1" in terms)
    elif term == "Ikf":
        # A knee and a resistance mimic each other, so even a fit with both may be in a side valley.
        doubtful = joint.repeats > 1 or (term not in terms and any(term in s.terms for s in diodes))
        top = float(np.median([sweep.forward()[1].max() for sweep in diodes]))
        guesses = [{"Ikf": np.log(top * share)} for share in (1.0, 0.03)] * doubtful
        guesses = [
            guess | {"Ikf.y": 0.0, "Ikf.x": 0.0, "Rs.y": 0.0, "Rs.x": 0.0} for guess in guesses
        ]
    elif term in terms:
        guesses = []
    else:
        usual = joint.value("Eg") / 2 * (term != "Rs")
        size, energy = _arrhenius(diodes, term, joint.laws.reference, usual, trust=False)
        guesses = [{term: size, f"{term}.y": energy}]
    laws = replace(joint.laws, terms=terms | {term})
    named = joint.laws.named(joint.values)
    return [replace(joint, laws=laws, values=laws.ordered(named | guess)) for guess in guesses]


def _better(joint: Joint, other: Joint) -> Joint:
    added = len(other.values) - len(joint.values)
    gain = (joint.deviance - other.deviance) / min(joint.repeats, other.repeats, _MISFIT_PENALTY)
    penalty = (_PENALTY + 3 * added) * (added > 0)
    # A second diode that is the steeper one, or flatter than any, only bends the curve.
    sensible = "n1" not in other.laws.terms or 0.05 < other.value("n1") < other.value("n")
    return other if (gain > penalty and sensible) or not np.isfinite(joint.deviance) else joint


def _with_laws(joint: Joint, laws: Laws) -> Joint:
    return replace(joint, laws=laws, values=laws.ordered(joint.laws.named(joint.values)))


def _fitted(start: Joint, points: Points) -> Joint:
    joint = fit_and_learn(start, points)
    if joint.repeats == 1 or joint.sources.shape[1] == len(MOST):
        return joint
    # As in a single sweep: misfit in the leakage or the resistance must not bend the rest.
    sources = np.append(joint.sources, np.array([1.0, 0.1]) * max(joint.sources[0, 1], 1e-6))
    return fit_and_learn(replace(joint, sources=sources[None]), points)


def _start(laws: Laws, diodes: list[SeriesSweep], points: Points, usual_xti: float) -> Joint:
    alike = [s for s in diodes if ("Is1" in s.terms) == ("Is1" in laws.terms)] or diodes
    rate = float(np.median([1 / (sweep.result.value("n") or 1.0) for sweep in alike]))
    gap = _rough_gap(diodes) - usual_xti * thermal_voltage(laws.reference)
    values = {"n": rate, "Eg": gap, "XTI": usual_xti}
    energy = gap + usual_xti * thermal_voltage(laws.reference)
    values["Is"], _ = _arrhenius(alike, "Is", laws.reference, energy * rate, trust=False)
    for term in laws.terms.intersection(ACTIVATED):
        usual = energy / 2 if term == "Is1" else 0.0
        line = _arrhenius(diodes, term, laws.reference, usual, trust=term != "Ikf")
        values[term], values[f"{term}.y"] = line
    floor = np.median([sweep.result.details["noise"]["floor"] for sweep in diodes])
    return Joint(
        laws,
        laws.ordered(values),
        errors=np.zeros(points.sweeps),
        sources=np.array([[floor, 0.02, 2e-4]]) ** 2,
        inlier=np.ones(len(points.voltage), dtype=bool),
        scatter=LOOSE_KELVIN,
    )


def _rough_gap(diodes: list[SeriesSweep]) -> float:
    """At a constant current, V(T) points at the gap at 0 K."""
    low, high = common_currents(diodes)
    if low >= high:
        return 1.2
    voltages = [sweep.voltage_at(np.sqrt(low * high)) for sweep in diodes]
    return float(np.polyfit([sweep.temperature for sweep in diodes], voltages, 1)[1])


def _arrhenius(
    sweeps: list[SeriesSweep], term: str, reference: float, usual: float, trust: bool
) -> tuple[float, float]:
    """The term's logarithm at `reference`, and its activation energy [eV]: the median slope
    between the sweeps if there are enough and they are to be trusted, or else `usual`."""
    shown = [(s.temperature, value) for s in sweeps if (value := s.result.value(term))]
    limits = [(s.temperature, s.result[term]) for s in sweeps]
    hidden = [(kelvin, limit) for kelvin, p in limits if (limit := p.upper_bound or p.lower_bound)]
    if not shown and not hidden:
        return -60.0, usual
    trust, shown = trust and bool(shown), shown or hidden
    kelvin, values = np.array(shown).T
    y = 1 / thermal_voltage(reference) - 1 / thermal_voltage(kelvin)
    logarithm = np.log(values) * (-1 if COEFFICIENTS[term].scale == "inverse" else 1)
    energy = usual
    if trust and len(shown) > 2:
        first, second = np.triu_indices(len(y), 1)
        energy = float(np.median((logarithm[first] - logarithm[second]) / (y[first] - y[second])))
    return float(np.median(logarithm - energy * y)), energy
