import numpy as np
import pytest

import pnlab
from pnlab.workflow.analysis import analyse_sweeps
from pnlab.workflow.analysis_settings import AnalysisSettings
from pnlab.workflow.systematic_uncertainty import _errors, with_systematic

BOLTZMANN = 8.617333e-5
AMPERES = np.geomspace(1e-9, 1e-2, 60)


def volts(kelvin=300.0):
    """Is = 1 pA at 300 K, n = 1.5, Rs = 10 ohm, Eg = 1.1 eV and XTI = 3, in SPICE's law."""
    exponent = 3 * np.log(kelvin / 300) + 1.1 / BOLTZMANN * (1 / 300 - 1 / kelvin)
    saturation = 1e-12 * np.exp(exponent / 1.5)
    noise = 1e-5 * np.random.default_rng(int(kelvin)).standard_normal(len(AMPERES))
    return 1.5 * BOLTZMANN * kelvin * np.log1p(AMPERES / saturation) + 10 * AMPERES + noise


def table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")
    return path


@pytest.fixture
def iv(tmp_path):
    return table(tmp_path / "iv.csv", "V (V),I (A)", volts(), AMPERES)


@pytest.fixture
def cv(tmp_path):
    bias = np.linspace(-8, 0, 33)
    return table(tmp_path / "cv.csv", "V (V),C (pF)", bias, 30 / np.sqrt(1 - bias / 0.75))


def test_a_given_temperature_overrides_the_files_and_says_so(tmp_path):
    file = table(tmp_path / "d.csv", "V (V),I (A),T (K)", volts(), AMPERES, np.full(60, 300))
    (logged,) = pnlab.analyse("iv", file)
    (given,) = pnlab.analyse("iv", file, temperature="-23.15 C")
    assert logged["n"].value == pytest.approx(1.5, rel=1e-3)
    assert given["n"].value == pytest.approx(1.5 * 300 / 250, rel=1e-3)
    assert "The given 250 K was used, but the file says 300 K." in given.warnings


def test_a_temperature_in_the_files_name_is_pointed_out_and_not_used(iv):
    (result,) = pnlab.analyse("iv", iv.rename(iv.with_name("d1_77K.csv")))
    assert result.details["temperature"] == 300
    assert any("add --temperature 77" in warning for warning in result.warnings)


def test_a_density_stays_per_area_until_an_area_is_given(tmp_path):
    file = table(tmp_path / "j.csv", "V (V),J (mA/cm^2)", volts(), 1e3 * AMPERES)
    (density,) = pnlab.analyse("iv", file)
    (whole,) = pnlab.analyse("iv", file, area="50 mm^2")
    assert (density["Is"].unit, density["Rs"].unit) == ("A/cm^2", "ohm*cm^2")
    assert density["Rs"].value == pytest.approx(10, rel=0.01)
    assert (whole["Rs"].value, whole["Rs"].unit) == (pytest.approx(20, rel=0.01), "ohm")


def test_a_series_in_many_files_takes_a_temperature_for_each(tmp_path):
    kelvin = [260, 300, 340, 380]
    files = [
        table(tmp_path / f"{name}.csv", "V (V),I (A)", volts(one), AMPERES)
        for name, one in zip("abcd", kelvin, strict=True)
    ]
    (series,) = pnlab.analyse("ivt", *files, temperature=kelvin)
    assert series["Eg"].value == pytest.approx(1.1, abs=0.01)
    with pytest.raises(pnlab.InputError, match=r"a\.csv: .*--temperature once for each"):
        pnlab.analyse("ivt", *files)
    with pytest.raises(pnlab.InputError, match="2 temperatures were given for 4 sweeps"):
        pnlab.analyse("ivt", *files, temperature=[260, 300])


def test_auto_takes_each_file_for_what_it_holds(iv, cv, tmp_path):
    kelvin = np.linspace(250, 350, 11)
    thermometer = table(tmp_path / "t.csv", "T (K),V (V)", kelvin, 1.2 - 2e-3 * kelvin)
    results = pnlab.analyse("auto", iv, cv, thermometer)
    assert [result.kind for result in results] == ["iv", "cv", "thermometer"]


def test_an_option_of_another_kind_is_refused_not_ignored(iv):
    with pytest.raises(pnlab.InputError, match='"permittivity" is not an option for iv data'):
        pnlab.analyse("iv", iv, permittivity=16)


def test_a_misspelt_option_gets_a_suggestion(iv):
    with pytest.raises(pnlab.InputError, match='Did you mean "cells"'):
        pnlab.analyse("iv", iv, celss=2)


def test_an_extractions_complaint_names_the_file(tmp_path):
    file = table(tmp_path / "one.csv", "T (K),V (V)", [300, 300, 300], [0.6, 0.6, 0.6])
    with pytest.raises(pnlab.InputError, match=r"one\.csv: "):
        pnlab.analyse("thermometer", file)


def run_with(role, quantity, gain, offset):
    accuracy = {quantity: [{"range": 1000, "gain": gain, "offset": offset}]}
    return {"instruments": {role: {"accuracy": accuracy}}}


def test_a_current_gain_error_scales_is_and_rs_and_leaves_n():
    fit = pnlab.extract_iv(volts(), AMPERES, 300)
    result = with_systematic(fit, run_with("smu", "current", 0.01, 0))
    assert result["Is"].systematic == pytest.approx(1e-14 / 3**0.5, rel=0.02)
    assert result["Rs"].systematic == pytest.approx(0.1 / 3**0.5, rel=0.02)
    assert (result["n"].systematic or 0) < 1e-5
    assert result["Is"].stderr == fit["Is"].stderr


@pytest.mark.parametrize(("top", "gain"), [(0.0104, 0.01), (0.0106, 0.5)])
def test_a_reading_stays_on_its_range_up_to_105_percent(top, gain):
    ranges = [{"range": 0.01, "gain": 0.01, "offset": 0}, {"range": 1, "gain": 0.5, "offset": 0}]
    gain_error, _ = _errors("current", np.array([top]), ranges)
    assert gain_error == pytest.approx([gain * top / 3**0.5])


def test_a_capacitance_error_is_that_of_the_sweeps_own_frequency():
    bias = np.linspace(-8, 0, 33)
    farads = 3e-11 / np.sqrt(1 - bias / 0.75) * (1 + 1e-5 * np.sin(99 * bias))
    rows = [
        {"range": 1, "gain": gain, "offset": 0, "frequency": hertz}
        for hertz, gain in ((1e3, 0.05), (1e5, 0.001))
    ]
    run = {"instruments": {"lcr": {"accuracy": {"capacitance": rows}}}}
    doping = with_systematic(pnlab.extract_cv(bias, farads, 1e-3, frequency=1e5), run)["ND"]
    assert doping.systematic / doping.value == pytest.approx(2 * 0.001 / 3**0.5, rel=0.05)


def test_a_sensor_error_reaches_n_and_dvdt_in_proportion():
    sensor = run_with("temperature", "temperature", 0, 0.6)
    fit = with_systematic(pnlab.extract_iv(volts(), AMPERES, 300), sensor)
    assert fit["n"].systematic == pytest.approx(1.5 * 0.6 / 300 / 3**0.5, rel=0.02)
    kelvin = np.linspace(200, 400, 21)
    line = 1.2 - 2e-3 * kelvin + 1e-6 * np.sin(kelvin)
    slope = with_systematic(pnlab.extract_thermometer(kelvin, line), sensor)["dVdT"]
    assert slope.systematic == pytest.approx(2e-3 * 0.6 / 400 / 3**0.5, rel=0.02)


@pytest.mark.parametrize(
    ("given", "codes"),
    [
        ({"temperature": 300.9, "area": 1.009e-3}, set()),
        ({"temperature": 301.1}, {"temperature-conflict"}),
        ({"area": 1.011e-3}, {"area-conflict"}),
    ],
)
def test_a_given_condition_conflicts_past_one_kelvin_or_one_percent(given, codes):
    sweep = pnlab.Sweep(voltage=volts(), current=AMPERES, temperature=np.full(60, 300), area=1e-3)
    (result,) = analyse_sweeps("iv", [sweep], AnalysisSettings(**given))
    assert {code for code in result.warning_codes if "conflict" in code} == codes


@pytest.mark.parametrize(("count", "kinds"), [(2, ["iv", "iv"]), (3, ["ivt"])])
def test_three_temperatures_make_a_series(tmp_path, count, kinds):
    rows = [np.c_[np.full(60, kelvin), volts(kelvin), AMPERES] for kelvin in (260, 300, 340)]
    file = table(tmp_path / "d.csv", "T (K),V (V),I (A)", np.concatenate(rows[:count]))
    assert [result.kind for result in pnlab.analyse("auto", file)] == kinds


@pytest.mark.parametrize(("spread", "kind"), [(0.04, "thermometer"), (0.06, "iv")])
def test_a_current_within_five_percent_is_a_thermometers(spread, kind):
    kelvin, amperes = np.linspace(250, 350, 21), 1e-5 * (1 + np.linspace(-spread, spread, 21))
    sweep = pnlab.Sweep(voltage=1.2 - 2e-3 * kelvin, current=amperes, temperature=kelvin)
    assert sweep.kind == kind
