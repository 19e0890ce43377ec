"""One junction behind a resistor, logged in each way that an LCR meter offers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pnlab import InputError, read
from pnlab.workflow.analysis import analyse

DOPING, AREA, OMEGA = 1e16, 0.01, 2e6 * np.pi
BIAS = np.linspace(0, -10, 41)
JUNCTION = AREA * np.sqrt(1.602177e-19 * 11.7 * 8.854188e-14 * DOPING / 2 / (0.8 - BIAS))
Z = 200 + 1 / (1j * OMEGA * JUNCTION + 1e-8)
Y, THETA = 1 / Z, np.angle(Z, deg=True)
CP, CS, D = Y.imag / OMEGA, -1 / (OMEGA * Z.imag), Y.real / Y.imag


def logged(headings, *columns, above="Frequency: 1 MHz\n"):
    rows = "".join(
        ",".join(f"{x:.7g}" for x in row) + "\n" for row in zip(BIAS, *columns, strict=True)
    )
    return f"{above}{headings}\n{rows}"


FILES = {
    "Cp-D": logged("V,Cp (pF),D", CP * 1e12, D),
    "Cp-D in %": logged("V,Cp,D (%)", CP, D * 100),
    "Cp-tan": logged("V,C (F),tan δ", CP, D),
    "Cp-Q": logged("V,Cp,Q", CP, 1 / D),
    "Cp-G": logged("V,Cp,G (uS)", CP, Y.real * 1e6),
    "Cp-G/w": logged("V,Cp (pF),G/ω (pF)", CP * 1e12, Y.real / OMEGA * 1e12),
    "Cp-Rp": logged("V,Cp,Rp (kΩ)", CP, 1e-3 / Y.real),
    "Cs-Rs": logged("V,Cs,Rs", CS, Z.real),
    "Cs-D": logged("V,Cs,D", CS, D),
    "both circuits": logged("V,Cs,Rs,Cp,Rp", CS, Z.real, CP, 1 / Y.real),
    "parallel by setting": logged("Mode: CPRP\nV,C,R", CP, 1 / Y.real),
    "series by setting": logged("Function: Cs-D\nV,C,D", CS, D),
    "Z-theta": logged("Bias (V),|Z| (kΩ),θ (°)", abs(Z) / 1e3, THETA),
    "Z-theta, no units": logged("V,Z,theta", abs(Z), THETA),
    "Z-theta, radians": logged("V,f (kHz),Z,phi", BIAS * 0 + 1e3, abs(Z), np.angle(Z), above=""),
    "Z-theta, row of units": logged("V,Z,Theta\nV,kohm,deg", abs(Z) / 1e3, THETA),
    "Z and minus theta": logged("V,Z (Ω),-Phase (°)", abs(Z), -THETA),
    "R-X": logged("V,R (Ohm),X (Ohm)", Z.real, Z.imag),
    "primes": logged("V,Z',-Z''", Z.real, -Z.imag),
    "ZPlot": logged("Bias,Z'(a),Z''(b)", Z.real, Z.imag),
    "G-B": logged("V,G (S),B (mS)", Y.real, Y.imag * 1e3),
    "Y-theta": logged("V,Y (uS),Theta (deg)", abs(Y) * 1e6, -THETA),
}


@pytest.mark.parametrize("name", FILES)
def test_each_pair_gives_the_doping_and_intercept_behind_the_resistor(saved, name):
    (result,) = analyse("auto", saved(FILES[name]), area=AREA)
    assert result.parameters["ND"].value == pytest.approx(DOPING, rel=2e-3)
    assert result.parameters["Vintercept"].value == pytest.approx(0.8, abs=2e-3)


def test_an_impedance_with_no_headings_is_named_by_its_units(saved):
    sweep = read(saved(logged("", abs(Z) / 1e3, THETA)), columns="1,2,3", units="V,kohm,deg")
    assert_allclose([sweep.capacitance, sweep.conductance], [CP, Y.real], rtol=1e-5)


def test_an_impedance_with_no_frequency_is_refused(saved):
    with pytest.raises(InputError, match="only with the test frequency"):
        read(saved(logged("V,Z (Ohm),Theta (deg)", abs(Z), THETA, above="")))


def test_an_inductors_sign_and_an_assumed_unit_are_pointed_out(saved):
    signs, unit = read(saved(logged("V,Z,Theta (deg)", abs(Z), -THETA))).warnings
    assert "inductor" in signs
    assert '"Z", in ohm (assumed)' in unit


def test_a_loss_in_siemens_is_not_mixed_with_a_capacitance_per_area(saved):
    sweep = read(saved(logged("V,C (F/cm2),G (S)", CP / AREA, Y.real)))
    assert sweep.conductance is None
    assert "only one is per area" in sweep.warnings[0]


def test_a_computed_column_is_not_offered_as_the_capacitance(saved):
    path = saved(logged("V,ln(C)", 1e-24 / CP**2))
    with pytest.raises(InputError, match="computed from the readings"):
        read(path, kind="cv")
    assert "computed" in read(path, columns="1,2", units="V,pF").warnings[0]
