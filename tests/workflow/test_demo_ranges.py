import pytest

import pnlab
from pnlab.core.disk import data_folder
from pnlab.workflow.demo_ranges import with_ranges_for_diode
from tests.measure.lab import zener


def measured(name, device, folder):
    with pnlab.open_bench(device=device) as bench:
        keys = with_ranges_for_diode(data_folder("procedures") / f"{name}.toml", bench)
        if "temperatures" in keys:
            keys["temperatures"] = keys["temperatures"][:1]
        return pnlab.read(pnlab.run(keys, bench, folder, analyse=False, progress=False).path)


@pytest.mark.parametrize(
    ("name", "current"), [("iv", 0.01), ("temperature", 0.01), ("thermometer", 1e-5)]
)
def test_a_wide_gap_diode_is_taken_to_the_procedures_current(tmp_path, name, current):
    sweep = measured(name, zener(material="4H-SiC"), tmp_path)
    assert sweep.current.max() == pytest.approx(current, rel=0.01)
    assert 2.3 < sweep.voltage.max() < 3.6
    assert sweep.flagged.sum() == (name != "thermometer")


def test_the_meters_bias_keeps_out_of_a_zeners_breakdown(tmp_path):
    assert -3.0 < measured("cv", zener(BV=3.3), tmp_path).voltage.min() < -2.0
