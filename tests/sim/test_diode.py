import numpy as np
import pytest

from pnlab import InputError, load_device, theory
from pnlab.core.disk import data_folder
from pnlab.sim import SimulatedBench
from pnlab.sim.tabulated_diode import diode_of

DIODES = data_folder("sims") / "diodes"
DEFAULT = load_device(DIODES / "default.toml")
DEVICES = {path.stem: load_device(path) for path in sorted(DIODES.glob("*.toml"))} | {
    "zener": DEFAULT.model_copy(update={"BV": 2.7, "Rz": 5.0}),
    "lit and leaky": DEFAULT.model_copy(update={"Iph": 1e-4, "Rsh": 1e5}),
    "long base, no resistance": DEFAULT.model_copy(update={"Rs": 0.0, "Wn": None, "Wp": None}),
    "large germanium": DEFAULT.model_copy(update={"material": "Ge", "area": 0.1}),
}


@pytest.mark.parametrize("temperature", [77.3, 301.7])
@pytest.mark.parametrize("name", DEVICES)
def test_tables_give_the_theorys_curve_both_ways(name, temperature):
    device, currents = DEVICES[name], np.array([-1e-2, 1e-9, 1e-6, 1e-3, 0.1])
    diode, voltages = diode_of(device), np.linspace(-3, 0.8, 39)
    assert [diode.current(v, temperature, 0.0) for v in voltages] == pytest.approx(
        theory.current(device, voltages, temperature), rel=5e-4, abs=1e-13
    )
    assert [diode.voltage(i, temperature) for i in currents] == pytest.approx(
        theory.voltage(device, currents, temperature), rel=1e-5, abs=3e-5
    )


def test_readings_match_a_drift_diffusion_simulation(tcad_data):
    reference = np.genfromtxt(tcad_data / "one-sided-iv.csv", delimiter=",", skip_header=1)
    voltage, current = reference[(reference[:, 0] > 0.15) & (reference[:, 0] < 0.55)].T[:2]
    geometry = {"Wn": 0.02, "Rs": 0.0, "parameter_set": "lecture"}
    bench = SimulatedBench(DEFAULT.model_copy(update=geometry))
    smu = bench.resource_manager().open_resource("GPIB0::18::INSTR")
    smu.write(":SOUR:VOLT:ILIM 0.01;:OUTP ON")
    read = [float(smu.query(f":SOUR:VOLT {v};:READ?")) for v in voltage]
    assert len(read) > 5
    assert read == pytest.approx(current, rel=0.02)


def test_a_device_file_that_fixes_no_current_is_refused_by_name(tmp_path):
    path = tmp_path / "partial.toml"
    path.write_text("area = 1e-3\nND = 1e16\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"partial\.toml: .*NA"):
        SimulatedBench(path)
