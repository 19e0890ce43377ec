import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from pnlab import load_calibration
from tests.extract.thermometer.cryostat import follow
from tests.extract.thermometer.sensors import CRYOGENIC, silicon, silicon_with_knee

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")

KELVIN = np.linspace(280, 320, 9)


def write(name, kelvin, volts):
    np.savetxt(name, np.transpose([kelvin, volts]), "%.6f", ",", header="T (K),V (V)", comments="")
    return name


@pytest.fixture
def readings(cli):
    return write("d1.csv", KELVIN, silicon(KELVIN))


def test_calibrate_writes_both_curves_and_a_report_and_uploads(cli, readings):
    done = cli("calibrate", readings, "--reference-uncertainty", "20 mK", "--json", "--upload", 21)
    assert done.exit_code == 0
    assert json.loads(done.stdout)["budget"][0]["reference"] == pytest.approx(0.02)
    assert "curve 21 of the simulated controller" in done.stderr
    for name in ("calibration.json", "calibration.340"):
        calibration = load_calibration(Path("d1-calibration", name))
        assert calibration.temperature(silicon(301.5)) == pytest.approx(301.5, abs=2e-3)
    assert "<svg" in Path("d1-calibration/report.html").read_text(encoding="utf-8")


def test_an_earlier_calibration_in_the_folder_is_kept(cli, readings):
    cli("calibrate", readings, "--serial", "first", "--out", "cal")
    done = cli("calibrate", readings, "--serial", "second", "--out", "cal")
    assert "earlier-1" in done.stdout
    assert load_calibration("cal").serial == "second"
    assert load_calibration("cal/earlier-1").serial == "first"


def test_a_file_that_heats_and_then_cools_gives_the_lag(cli):
    volts = [*silicon(KELVIN - 0.2), *silicon(KELVIN[::-1] + 0.2)]
    done = cli("calibrate", write("loop.csv", [*KELVIN, *KELVIN[::-1]], volts), "--json")
    assert json.loads(done.stdout)["budget"][0]["lag"] == pytest.approx(0.2 / 3**0.5, rel=0.02)


def test_a_standard_curve_is_adjusted_and_a_finished_one_converted(cli, readings):
    assert cli("calibrate", readings, "--point", "25 C", "692 mV", "--out", "a").exit_code == 0
    assert cli("calibrate", "a/calibration.340", "--serial", "7", "--out", "b").exit_code == 0
    assert load_calibration("b").temperature(0.692) == pytest.approx(298.15, abs=2e-3)
    assert load_calibration("b").serial == "7"

    for words, cause in [(["--out", "a"], "would be overwritten"), (["--order", 4], "finished")]:
        refused = cli("calibrate", "a/calibration.json", *words)
        assert (refused.exit_code, cause in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    ("kelvin", "volts", "cause"),
    [
        ([300.0] * 9, silicon(KELVIN), "one temperature"),
        (KELVIN, 0.6 + 1e-4 * (KELVIN - 300) ** 2, "not monotonic"),
        (KELVIN - 273.15, silicon(KELVIN) - 0.1, "°C"),
    ],
)
def test_bad_readings_are_named_and_nothing_is_written(cli, kelvin, volts, cause):
    refused = cli("calibrate", write("bad.csv", kelvin, volts), "--out", "out")
    assert refused.exit_code == 2
    assert "bad.csv" in refused.stderr and cause in refused.stderr
    assert not Path("out").exists()


def test_each_diode_gets_a_folder_and_a_slot_and_a_dead_input_is_named(cli):
    columns = [KELVIN, silicon(KELVIN), silicon(KELVIN) + 1e-3, 0 * KELVIN, silicon(KELVIN) + 2e-3]
    heading = "Input A (K),Input A (V),Input B (V),Input C (V),../D (V)"
    np.savetxt("log.csv", np.transpose(columns), "%.6f", ",", header=heading, comments="")
    assert "one for each" in cli("calibrate", "log.csv", "--serial", "7").stderr
    done = cli("calibrate", "log.csv", "--out", "o", "--serial", "7,8,9", "--upload", 21, "--json")
    assert sorted(path.name for path in Path("o").iterdir()) == ["Input B (V)", "_D (V)"]
    last = load_calibration("o/_D (V)")
    assert last.temperature(silicon(300.0) + 2e-3) == pytest.approx(300, abs=2e-3)
    assert (last.serial, load_calibration("o/Input B (V)/calibration.crv").sensor) == (
        "9",
        "Input_B",
    )
    assert "Input C" in json.loads(done.stdout)[0]["warnings"][-1]
    assert "curve 22" in done.stderr


def test_a_headerless_table_through_the_knee_is_read_as_kelvin_and_volts(cli):
    np.savetxt("t.txt", np.transpose([CRYOGENIC, silicon_with_knee(CRYOGENIC)]), "%.6f", "\t")
    assert cli("calibrate", "t.txt", "--kind", "spline", "--order", 4, "--out", "o").exit_code == 0
    assert load_calibration("o").temperature(silicon_with_knee(77.0)) == pytest.approx(77, abs=0.01)


def test_the_certificate_compares_with_a_standard_curve(cli):
    # The DT-670 has 0.605528, 0.559639 and 0.513361 V at 280, 300 and 320 K.
    volts = np.polyval(np.polyfit([280, 300, 320], [0.605528, 0.559639, 0.513361], 2), KELVIN)
    words = (
        "--serial",
        "S<1>",
        "--reference-sensor",
        "Cernox X1",
        "--reference-uncertainty",
        "20 mK",
    )
    done = cli("calibrate", write("d.csv", KELVIN, volts + 1e-3), *words, "--out", "o", "--json")
    rows = {row["temperature"]: row for row in json.loads(done.stdout)["table"]}
    for kelvin in (290, 300):
        assert rows[kelvin]["standard_kelvin"] == pytest.approx(-1 / 2.3, abs=0.01)
        assert rows[kelvin]["expanded_uncertainty"] == pytest.approx(0.04, rel=0.01)
    page = Path("o/report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("S&lt;1&gt;", "Cernox X1", "0.560639", "+1.00"))
    again = cli("calibrate", "d.csv", "--standard", "o", "--out", "p", "--json")
    assert json.loads(again.stdout)["table"][3]["standard_volts"] == pytest.approx(0, abs=1e-7)


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_the_longest_certificate_prints_on_two_pages(cli):
    log = follow([(0, 500), (20_000, 1.2), (90_000, 505)], 2000, 30)
    log.kelvin[1200:1400] += np.random.default_rng(0).normal(0, 0.5, 200)
    log.volts[[50, 700]] += 0.1
    np.savetxt(
        "log.csv",
        np.transpose([log.time, log.kelvin, -log.volts]),
        "%.6f",
        ",",
        header="t (s),T,V",
        comments="",
    )
    given = "--reference-uncertainty=0.02 --voltage-uncertainty=5e-5 --current-uncertainty=1e-4"
    assert cli("calibrate", "log.csv", "--out", "o", *given.split()).exit_code == 0
    flags = "--headless", "--no-sandbox", "--disable-background-networking", "--print-to-pdf=o.pdf"
    page = Path("o/report.html").resolve().as_uri()
    subprocess.run([CHROMIUM, *flags, "--user-data-dir=profile", page], check=True, timeout=120)
    assert len(re.findall(rb"/Type ?/Page\b", Path("o.pdf").read_bytes())) == 2
