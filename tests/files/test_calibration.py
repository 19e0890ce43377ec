import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pnlab import InputError, calibrate, load_calibration
from pnlab.extract.calibration import adjust_calibration
from pnlab.files.calibration import save_calibration
from tests.extract.thermometer.sensors import CRYOGENIC, measured, silicon_with_knee

STORED = Path(__file__).parent / "stored"
BY_HAND = """Sensor Model:   by hand
Serial Number:  7
Data Format:    1      (Millivolts/Kelvin)
SetPoint Limit: 300.0      (Kelvin)
Temperature coefficient:  1 (Negative)
Number of Breakpoints:   3

No.   Units      Temperature (K)

  1  500.0       300.0
  2  900.0       100.0
  3  1000.0       20.0
"""


@pytest.fixture(scope="module")
def made():
    readings = measured(silicon_with_knee, CRYOGENIC, 1e-5)
    spline = calibrate(*readings, kind="spline", order=4, current=1e-5, sensor="D1", serial="42")
    return {
        "spline": spline,
        "chebyshev": calibrate(*readings, kind="chebyshev"),
        "breakpoints": adjust_calibration(spline, [(300, 0.689)]),
    }


@pytest.mark.parametrize("kind", ["spline", "chebyshev", "breakpoints"])
def test_json_gives_back_exactly_what_was_saved(made, kind, tmp_path):
    saved = made[kind]
    save_calibration(tmp_path / "calibration.json", saved)
    loaded, volts = load_calibration(tmp_path), np.linspace(*saved.voltage_range, 999)
    assert np.array_equal(loaded.temperature(volts), saved.temperature(volts))
    assert np.array_equal(loaded.uncertainty([5, 300]), saved.uncertainty([5, 300]), equal_nan=True)
    assert (loaded.sensor, loaded.serial, loaded.current) == (
        saved.sensor,
        saved.serial,
        saved.current,
    )


@pytest.mark.parametrize(
    ("kind", "when_saved"),
    [
        ("spline", [294.807424, 64.055067, 15.940861]),
        ("chebyshev", [294.808698, 63.961327, 16.089878]),
    ],
)
def test_a_calibration_of_format_1_still_gives_the_same_temperatures(kind, when_saved):
    calibration = load_calibration(STORED / f"calibration-format-1-{kind}.json")
    assert calibration.temperature([0.7, 1.1, 1.3]) == pytest.approx(when_saved, abs=1e-6)
    assert calibration.budget["reference"] == pytest.approx(0.02)
    assert (calibration.sensor, calibration.serial, calibration.current) == ("made-up", "A1", 1e-5)


def test_the_340_is_a_table_that_a_controller_takes(made, tmp_path):
    path, calibration = tmp_path / "d.340", made["spline"]
    save_calibration(path, calibration)
    header = dict(line.split(":") for line in path.read_text(encoding="ascii").splitlines()[:6])
    number, volts, kelvin = np.loadtxt(path, skiprows=9).T
    assert header["Data Format"].split()[0] == "2"
    assert header["Temperature coefficient"].split()[0] == "1"
    assert number.tolist() == list(range(1, int(header["Number of Breakpoints"]) + 1))
    assert len(number) <= 200 and np.all(np.diff(volts) > 0) and np.all(np.diff(kelvin) < 0)
    fine = np.linspace(*calibration.voltage_range, 50_000)
    assert np.interp(fine, volts, kelvin) == pytest.approx(calibration.temperature(fine), abs=2e-3)
    assert np.array_equal(load_calibration(path).temperature(fine), np.interp(fine, volts, kelvin))


def test_a_name_stays_on_its_line_of_the_340(made, tmp_path):
    named = replace(
        made["spline"], sensor='Diode µ,1";*RST\nData Format: 4', serial="№ 12345678901"
    )
    save_calibration(tmp_path / "d.340", named)
    loaded = load_calibration(tmp_path / "d.340")
    assert (loaded.sensor, loaded.serial) == ("Diode_u_1_RST_D", "No_1234567")


def test_a_340_in_millivolts_is_interpolated_and_not_extrapolated(tmp_path):
    (tmp_path / "d.340").write_text(BY_HAND, encoding="ascii")
    calibration = load_calibration(tmp_path / "d.340")
    assert calibration.temperature([0.5, 0.7, 0.95]) == pytest.approx([300, 200, 60])
    assert calibration.sensitivity(200) == pytest.approx(-2e-3)
    with pytest.raises(InputError, match="outside the calibrated range"):
        calibration.temperature(1.01)


def edited(change):
    entries = json.loads((STORED / "calibration-format-1-spline.json").read_text(encoding="utf-8"))
    change(entries)
    return json.dumps(entries)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BY_HAND.replace("Format:    1", "Format:    3"), "resistor's curve"),
        (BY_HAND.replace("100.0\n", "310.0\n"), "not monotonic at breakpoint 2"),
        (BY_HAND[:-25], "states 3 breakpoints"),
        ("T,V\n300,0.6\n", "use `pnlab calibrate`"),
        ("", "not a calibration"),
        ('{"format": 1, "status": "complete"}', "not a calibration"),
        (edited(lambda e: None)[:500], "cut short"),
        (edited(lambda e: e.update(format=2)), "Upgrade pnlab"),
        (edited(lambda e: e.pop("voltage_range")), "damaged: it has no 'voltage_range'"),
        (edited(lambda e: e["curve"]["knots"].pop()), "damaged"),
        (edited(lambda e: e["curve"]["coefficients"].reverse()), "not monotonic"),
        (edited(lambda e: e["budget"]["total"].pop()), "damaged"),
        (edited(lambda e: e.update(curve=None)), "damaged"),
    ],
    ids=range(13),
)
def test_a_bad_file_is_refused_with_its_name_and_cause(text, cause, tmp_path):
    (tmp_path / "bad.txt").write_text(text, encoding="ascii")
    with pytest.raises(InputError, match=f"bad.txt.*{cause}"):
        load_calibration(tmp_path / "bad.txt")


@pytest.mark.parametrize(("name", "within"), [("calibrated.340", 0.015), ("chebyshev.cof", 0.05)])
def test_the_makers_curves_give_the_makers_table(real_data, name, within):
    kelvin, volts, _ = np.loadtxt(real_data / "dt670-d6068043-table.tbl", skiprows=3)[1:-1].T
    calibration = load_calibration(real_data / f"dt670-d6068043-{name}")
    assert calibration.temperature(volts) == pytest.approx(kelvin, abs=within)


def test_a_dt670_gets_the_makers_slopes_and_a_closer_340(real_data, tmp_path):
    readings = np.loadtxt(real_data / "dt670-d6068043-raw-calibration.dat", skiprows=3)
    calibration = calibrate(*readings.T)
    assert calibration.sensitivity([300, 77.35]) == pytest.approx([-2.313e-3, -1.740e-3], rel=2e-3)

    save_calibration(tmp_path / "d.340", calibration)
    fine = np.linspace(*calibration.voltage_range, 100_000)
    ours = load_calibration(tmp_path / "d.340").temperature(fine) - calibration.temperature(fine)
    kelvin, volts, _ = np.loadtxt(real_data / "dt670-d6068043-table.tbl", skiprows=3).T
    _, *table = np.loadtxt(real_data / "dt670-d6068043-calibrated.340", skiprows=9).T
    assert np.abs(ours).max() < np.abs(np.interp(volts, *table) - kelvin).max()


OTHER_FORMS = {
    "34A": "Name: D\nSerial Number: 7\nFormat: 2   ; Volts/Kelvin\nLimit: 325.0\n"
    "Point 1: .500000,300.0\nPoint 2: 0.9,100.0\nPoint 3: 1.00000, 20.0\n",
    "91C": "XC06,S                 ,0.50000,300.0,0.90000,100.0,1.00000,020.0*\n",
    "crv": "D\nDiode\n-1.0\nvolts\n0.9 100\n0.5\t300\n1.0 20\n;\n",
}


@pytest.mark.parametrize("form", OTHER_FORMS)
def test_the_other_forms_of_breakpoints_are_read(form, tmp_path):
    (path := tmp_path / f"d.{form}").write_text(OTHER_FORMS[form], encoding="ascii", newline="\r\n")
    assert load_calibration(path).temperature([0.5, 0.7, 0.95]) == pytest.approx([300, 200, 60])


@pytest.mark.parametrize(
    ("form", "old", "new", "cause"),
    [
        ("34A", "Format: 2", "Format: 4", "resistor"),
        ("34A", "Point 2: 0.9,100.0\n", "", "line 6: point 2 is missing"),
        ("34A", "0.9,", "O.9,", 'line 6.*"O.9"'),
        ("91C", "*", "", "cut short"),
        ("91C", "0.50000,300.0,0.90000,100.0,1.0", "1.70000,300.0,2.10000,100.0,2.8", "resistor"),
        ("crv", "volts", "logohm", "resistor"),
        ("crv", ";", "", "cut short"),
    ],
)
def test_a_damaged_or_foreign_curve_is_refused(form, old, new, cause, tmp_path):
    (tmp_path / "bad").write_text(OTHER_FORMS[form].replace(old, new), encoding="ascii")
    with pytest.raises(InputError, match=f"bad.*{cause}"):
        load_calibration(tmp_path / "bad")


def test_the_crv_is_a_table_that_a_cryo_con_takes(made, tmp_path):
    save_calibration(tmp_path / "d.crv", made["spline"])
    lines = (tmp_path / "d.crv").read_text(encoding="ascii").splitlines()
    assert (lines[:4], lines[-1]) == (["D1", "Diode", "-1.0", "Volts"], ";")
    volts, kelvin = np.loadtxt(lines[4:-1]).T
    assert len(volts) <= 200
    assert np.interp(silicon_with_knee(77.0), volts, kelvin) == pytest.approx(77, abs=0.02)


def test_a_curve_that_would_not_open_again_is_not_saved(made, tmp_path):
    curve = made["spline"].curve
    turned = replace(made["spline"], curve=replace(curve, coefficients=curve.coefficients[::-1]))
    with pytest.raises(InputError, match=r"not monotonic.*not saved"):
        save_calibration(tmp_path / "d.json", turned)
    assert not list(tmp_path.iterdir())
