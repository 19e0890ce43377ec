"""A Schottky barrier from one curve, with no device file."""

import numpy as np
import pytest
from click.testing import CliRunner
from pytest import approx

import pnlab
from pnlab import InputError
from pnlab.cli import main
from pnlab.theory import Device
from tests.extract.cv.junctions import BIAS, THERMAL, abrupt, noisy

FORWARD = np.linspace(0.3, 0.8, 40)
SIC = {"junction": "schottky", "material": "4H-SiC"}


def current(barrier=1.2):
    saturation = 1e-3 * 146 * 300**2 * np.exp(-barrier / THERMAL)
    return noisy(saturation * np.expm1(FORWARD / (1.04 * THERMAL)))


def capacitance(permittivity=9.66):
    return noisy(abrupt(intercept=1.0) * np.sqrt(permittivity / 11.7), 3e-4)


def test_barrier_from_one_iv_sweep():
    result = pnlab.extract_iv(FORWARD, current(), 300, area=1e-3, **SIC)
    assert result.value("barrier") == approx(1.2, abs=1e-4)
    assert result["barrier"].interval[0] < 1.2 < result["barrier"].interval[1]
    assert "barrier" not in pnlab.extract_iv(FORWARD, current(), 300, area=1e-3)
    assert pnlab.compare(result).theory["n"].range == (1, 1.2)


def test_barrier_needs_an_area_and_takes_a_star_from_a_device():
    result = pnlab.extract_iv(FORWARD, current(), 300, **SIC)
    assert (result.value("barrier"), "no-area" in result.warning_codes) == (None, True)
    device = Device(junction="schottky", material="SiC", richardson=292, area=1e-3)
    (result,) = pnlab.extract_iv_many([(FORWARD, current())], 300, device=device)
    assert result.value("barrier") == approx(1.2 + THERMAL * np.log(2), abs=1e-4)


@pytest.mark.parametrize(("barrier", "verdict"), [(1.2, "agrees"), (1.4, "differs")])
@pytest.mark.parametrize("kind", ["iv", "cv"])
def test_barrier_is_compared_with_that_of_a_device_file(kind, barrier, verdict):
    true = Device(material="4H-SiC", barrier=1.2, ND=1e16, area=1e-3)
    told = true.model_copy(update={"barrier": barrier})
    if kind == "iv":
        fit = pnlab.extract_iv(FORWARD, noisy(pnlab.theory.current(true, FORWARD)), device=told)
    else:
        fit = pnlab.extract_cv(BIAS, noisy(pnlab.theory.capacitance(true, BIAS)), device=told)
    assert pnlab.compare(fit, told).theory["barrier"].verdict == verdict


@pytest.mark.parametrize(
    ("material", "permittivity", "states"),
    [("4H-SiC", 9.66, 1.7e19), ("Ga2O3", 10, 3.7e18), ("InP", 12.5, 5.7e17)],
)
def test_barrier_from_one_cv_sweep(material, permittivity, states):
    readings = BIAS, capacitance(permittivity), 1e-3, 300
    result = pnlab.extract_cv(*readings, junction="schottky", material=material)
    assert result.value("ND") == approx(1e16, rel=2e-3)
    assert result.value("barrier") == approx(1 + THERMAL * (1 + np.log(states / 1e16)), abs=2e-3)


def test_permittivity_alone_gives_nd_and_a_vbi_above_silicons_gap_but_no_barrier():
    readings = BIAS, abrupt(intercept=2.0) * np.sqrt(10 / 11.7), 1e-3, 300
    result = pnlab.compare(pnlab.extract_cv(*readings, permittivity=10, junction="schottky"))
    assert (result.value("ND"), result.value("Vbi")) == approx((1e16, 2 + THERMAL), rel=1e-3)
    assert (result["barrier"].note, result.theory) == ("needs the material", {})


def test_auto_sets_the_barriers_side_by_side(tmp_path):
    for name, unit, rows in (("I", "A", (FORWARD, current())), ("C", "F", (BIAS, capacitance()))):
        header = f"V (V),{name} ({unit})"
        np.savetxt(tmp_path / f"{name}.csv", np.c_[rows], delimiter=",", header=header, comments="")
    words = ["--junction", "schottky", "--material", "4H-SiC", "--area", "1e-3"]
    done = CliRunner().invoke(main, ["extract", "auto", *map(str, tmp_path.iterdir()), *words])
    shown = " ".join(done.stdout.split("Main parameters")[1].split())
    assert ("barrier (I-V) 1.200" in shown, "barrier (C-V) 1.21" in shown) == (True, True)


def test_an_unknown_kind_of_junction_is_refused():
    with pytest.raises(InputError, match="schottky"):
        pnlab.extract_iv(FORWARD, current(), junction="shottky")
    with pytest.raises(InputError, match="schottky"):
        pnlab.extract_cv(BIAS, capacitance(), junction="shottky")
