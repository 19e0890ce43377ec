import json

import numpy as np
import pytest
from pytest import approx

import pnlab
from pnlab.theory import Device
from tests.extract.cv.junctions import THERMAL, noisy, says

ABRUPT = ["one-sided", "short-base", "long-base"]
LECTURE = Device(area=1e-3, parameter_set="lecture")


def drift_diffusion(folder, name):
    truth = json.loads((folder / f"{name}.json").read_text(encoding="utf-8"))
    return *np.loadtxt(folder / f"{name}-cv.csv", delimiter=",", skiprows=1).T, truth


@pytest.mark.parametrize("name", [*ABRUPT, "graded"])
@pytest.mark.parametrize(("noise", "stray", "within"), [(0, 0, 0.02), (1e-3, 1e-12, 0.04)])
def test_type_and_doping_of_drift_diffusion_curves(tcad_data, name, noise, stray, within):
    voltage, capacitance, truth = drift_diffusion(tcad_data, name)
    result = pnlab.extract_cv(voltage, noisy(capacitance + stray, noise), device=LECTURE)
    if name == "graded":
        assert result.model == "graded"
        assert result.value("gradient") == approx(truth["gradient"], rel=within)
    else:
        assert result.model == "abrupt"
        assert result.value("ND") == approx(1 / (1 / truth["NA"] + 1 / truth["ND"]), rel=within)


@pytest.mark.parametrize("name", ABRUPT)
def test_na_gives_nd_and_vbi_and_without_it_the_interval_still_holds(tcad_data, name):
    voltage, capacitance, truth = drift_diffusion(tcad_data, name)
    built_in = THERMAL * np.log(truth["NA"] * truth["ND"] / 6.406e9**2)
    result = pnlab.extract_cv(voltage, capacitance, device=LECTURE, NA=truth["NA"])
    assert result.value("ND") == approx(truth["ND"], rel=0.005)
    assert result.value("Vbi") == approx(built_in, abs=0.003)
    low, high = pnlab.extract_cv(voltage, capacitance, device=LECTURE)["Vbi"].interval
    assert low - 1e-3 < built_in < high + 1e-3


def measured(path, area=None, units=None):
    sweep = pnlab.read(path, kind="cv", units=units)
    return pnlab.extract_cv(sweep.voltage, sweep.capacitance, area)


def test_varactor_is_graded_as_its_author_found(real_data):
    result = measured(real_data / "varactor-1s2638-cv.csv")
    assert result.model == "graded"
    assert result.value("m") == approx(0.32, abs=0.02)
    assert result.value("Vintercept") == approx(0.75, abs=0.03)


def test_pin_pad_depletes_within_a_few_volts(real_data):
    result = measured(real_data / "labfns2-pin-pad-cv.csv", 0.01, "V,pF")
    assert 1.5 < result.value("Vdep") < 5
    assert result.model == "non-uniform"
    assert (result.value("Vbi"), result.value("Cstray")) == (None, None)


def test_avalanche_detector_shows_its_gain_layer_and_plateau(real_data):
    result = measured(real_data / "lgad-begin-end-cv.cv", 0.0169)
    doping = result.details["profile"]["N"]
    assert 33 < result.value("Vdep") < 37
    assert doping.max() > 1000 * doping.min()
    assert (result.value("ND"), result.value("Cstray")) == (None, None)


@pytest.mark.parametrize("with_loss", [False, True])
def test_irradiated_detector_gives_no_doping_at_any_frequency(real_data, with_loss):
    rows = np.loadtxt(real_data / "hephy-hpk-irradiated-cv-3freq.dat", skiprows=11)
    for first in range(3):
        voltage, _, _, resistance, _, reactance, _, _, capacitance, _ = rows[first::3].T
        loss = -resistance / reactance if with_loss else None
        result = pnlab.extract_cv(voltage, capacitance, 0.25, dissipation=loss)
        assert (result.value("ND"), result.value("Vbi")) == (None, None)
        assert says(result.warnings, "traps")


def test_thin_film_has_no_single_doping_but_a_window_gives_that_of_its_straight_part(real_data):
    sweep = pnlab.read(real_data / "thin-film-solar-cell-cv-293k.txt", kind="cv")
    whole = pnlab.extract_cv(sweep.voltage, sweep.capacitance, 0.57)
    assert (whole.value("ND"), "cv-misfit" in whole.warning_codes) == (None, True)
    part = pnlab.extract_cv(sweep.voltage, sweep.capacitance, 0.57, window=(-0.8, 0), stray=0)
    # By hand, from the readings at -0.8 and -0.3 V.
    assert part.value("ND") == approx(1.94e16, rel=0.03)
