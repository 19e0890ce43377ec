import numpy as np
import pytest

import pnlab
from tests.extract.thermometer.sensors import BOLTZMANN, silicon


def voltage(kelvin, current, ideality=1.05, ohms=20.0):
    return silicon(kelvin) + ideality * BOLTZMANN * kelvin * np.log(current / 1e-5) + ohms * current


def test_a_third_current_removes_the_series_resistance():
    currents = np.array([1e-5, 1e-4, 5e-5])
    volts = voltage(np.array([[200.0], [300.0]]), currents)
    assert pnlab.temperature_from_currents(currents, volts, 1.05) == pytest.approx([200, 300])
    # 20 Ω · 90 µA, over 1.05 · 198.4 µV/K.
    assert pnlab.temperature_from_currents(currents[:2], volts[1, :2], 1.05) == pytest.approx(
        308.64, abs=0.01
    )


@pytest.mark.parametrize(
    ("currents", "volts"), [([1e-5] * 2, [0.5, 0.6]), ([0, 1], [0, 1]), ([1, 2], [1])]
)
def test_currents_that_give_no_ratio_are_refused(currents, volts):
    with pytest.raises(pnlab.InputError, match="current"):
        pnlab.temperature_from_currents(currents, volts)


@pytest.mark.parametrize("offset", [0, 8])
@pytest.mark.parametrize("layout", ["rows", "columns"])
def test_a_log_at_three_currents_checks_its_reference(tmp_path, layout, offset):
    kelvin, currents = np.linspace(300, 100, 45), np.array([1e-5, 1e-4, 5e-5])
    if layout == "rows":
        amperes = np.resize(currents, 45)
        heading, columns = (
            "time (s),T (K),V (V),I (A)",
            [np.arange(45), kelvin + offset, voltage(kelvin, amperes), amperes],
        )
    else:
        heading = "T (K),V at 10 uA (V),V at 100 uA (V),V at 50 uA (V)"
        columns = [kelvin + offset, *voltage(kelvin, currents[:, None])]
    np.savetxt(
        tmp_path / "log.csv", np.transpose(columns), "%.9g", ",", header=heading, comments=""
    )
    (calibration,) = pnlab.calibrate_log(tmp_path / "log.csv", kind="spline", order=4).values()
    assert calibration.current == pytest.approx(1e-5)
    assert calibration.temperature(voltage(200.0, 1e-5)) == pytest.approx(200 + offset, abs=0.01)
    assert ("current-ratio-differs" in calibration.result.warning_codes) == bool(offset)
    pnlab.save_calibration(tmp_path / "c.json", calibration)
    expected = 1.05 * 200 / (200 + offset)
    assert pnlab.load_calibration(tmp_path / "c.json").ideality == pytest.approx(expected, abs=3e-3)


def test_a_run_at_several_currents_is_analysed_at_the_first(tmp_path):
    procedure = {
        "kind": "thermometer",
        "currents": ["10 uA", "100 uA", "1 mA"],
        "temperatures": [280, 290, 300, 310, 320],
    }
    with pnlab.open_bench() as bench:
        run = pnlab.run(procedure, bench, tmp_path / "run", progress=False, analyse=False)
    (result,) = pnlab.analyse("thermometer", run.path)
    assert result.details["current"] == pytest.approx(1e-5, rel=0.01)
    assert result.fit["rms_kelvin"] < 0.05
    assert 0.9 < result.value("n") < 1.3
