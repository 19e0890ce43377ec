"""What a careless procedure pays for."""

import math

import numpy as np
import pytest

from pnlab import theory
from pnlab.sim import SimulatedBench
from tests.sim.truth import capacitance_at, current_at, voltage_at

K2400, K2450, LCR, STAGE = "keithley-2400", "keithley-2450", "keysight-e4980a", "lakeshore-336"


def test_noise_grows_with_the_range_and_falls_with_the_root_of_integration(connect):
    smu = connect(K2400, ":SENS:CURR:PROT 0.1;:FORM:ELEM CURR;:TRIG:COUN 500;:OUTP ON")

    def noise(top, nplc):
        return np.std(smu.query_ascii_values(f":CURR:RANG {top};NPLC {nplc};:READ?"))

    smu.timeout = 60_000
    assert noise(1e-3, 1) / noise(1e-6, 1) == pytest.approx(1000, rel=0.2)
    assert noise(1e-6, 0.01) / noise(1e-6, 1) == pytest.approx(10, rel=0.2)


def test_a_seed_fixes_the_noise():
    def reading(seed):
        smu = SimulatedBench(seed=seed).resource_manager().open_resource("GPIB0::24::INSTR")
        return smu.query(":MEAS:CURR?")

    assert reading(1) == reading(1) != reading(2)


def test_compliance_holds_the_current_and_the_voltage_falls_short(bench, connect):
    smu = connect(K2400, ':SENS:FUNC "VOLT","CURR";CURR:PROT 1e-4;:SOUR:VOLT 2;:OUTP ON')
    voltage, current, *_ = smu.query_ascii_values(":READ?")
    assert current == pytest.approx(1e-4, rel=1e-4)
    assert voltage == voltage_at(bench, 1e-4)
    assert smu.query(":SENS:CURR:PROT:TRIP?") == "1"


def test_four_wire_sense_removes_the_leads(connect):
    smu = connect(K2450, ':SENS:FUNC "VOLT";:SOUR:FUNC CURR;CURR 0.02;:OUTP ON', "*WAI")
    two_wire = float(smu.query(":READ?"))
    four_wire = float(smu.query(":SENS:VOLT:RSEN ON;:OUTP ON;:READ?"))
    assert (two_wire - four_wire) / 0.02 == pytest.approx(0.1, rel=0.05)


def test_open_correction_removes_the_stray_capacitance_once_it_is_acquired(bench, connect):
    lcr = connect(LCR, "FREQ 100KHZ;:BIAS:VOLT -5;STAT ON;:CORR:OPEN:STAT ON")
    assert lcr.query_ascii_values("FETC?")[0] == capacitance_at(bench, -5)
    lcr.timeout = 30_000
    lcr.query(":CORR:OPEN;*OPC?")
    assert lcr.query_ascii_values("FETC?")[0] == capacitance_at(bench, -5, stray=0)


def test_a_large_test_signal_reads_high(connect):
    lcr = connect(LCR, "FREQ 1MHZ;:CORR:OPEN:STAT ON;:BIAS:VOLT -3;STAT ON")
    small, large = (lcr.query_ascii_values(f"VOLT {v};:FETC?")[0] for v in (0.05, 1))
    # The first harmonic of a square-root law: 1 + (3/32) (amplitude / (Vbi - V))^2.
    assert large / small - 1 == pytest.approx(3 / 32 * 2 / 3.85**2, rel=0.15)


def test_the_diode_lags_the_stage_and_the_stage_its_setpoint(bench, connect):
    stage = connect(STAGE, "SETP 1,350;RANGE 1,3")
    bench.clock.sleep(15)
    plate = float(stage.query("KRDG? A"))
    assert plate == pytest.approx(350 - 50 / math.e, abs=0.1)
    assert bench.temperature < plate - 5
    bench.clock.sleep(3600)
    smu = connect(K2450, ":SOUR:VOLT:ILIM 0.01;:SOUR:VOLT 0.45;:OUTP ON")
    assert float(smu.query(":READ?")) == current_at(bench, 0.45, 350)


def test_the_stage_stays_put_with_its_heater_off(bench, connect):
    stage = connect(STAGE, "SETP 1,350")
    bench.clock.sleep(3600)
    assert float(stage.query("KRDG? A")) == pytest.approx(300, abs=0.01)


def test_a_held_temperature_stays(bench):
    bench.hold_temperature("-196 C")
    bench.clock.sleep(1e4)
    assert bench.temperature == pytest.approx(77.15)


def test_self_heating_lowers_the_voltage_at_constant_current(bench, connect):
    smu = connect(K2450, ':SENS:FUNC "VOLT";VOLT:RSEN ON;:SOUR:FUNC CURR;CURR 0.2;:OUTP ON')
    first = float(smu.query(":READ?"))
    bench.clock.sleep(60)
    last = float(smu.query(":READ?"))
    assert bench.temperature == pytest.approx(300 + 20 * 0.2 * last, abs=0.05)
    assert last == pytest.approx(theory.voltage(bench.device, 0.2, bench.temperature), abs=1e-4)
    assert last < first - 1e-3


@pytest.mark.parametrize(("level", "limit"), [(5, 1), (-100, 0.1)])
def test_too_much_power_leaves_a_short_for_good(bench, connect, level, limit):
    smu = connect(K2450, f":SOUR:VOLT:ILIM {limit};:SOUR:VOLT {level};:OUTP ON")
    smu.query(":READ?;:OUTP OFF")
    assert bench.destroyed
    assert bench.stress.power > 1
    bench.mend()
    assert float(smu.query(":SOUR:VOLT -0.1;:OUTP ON;:READ?")) < -0.01


def test_a_short_pulse_of_the_same_power_does_no_harm(bench, connect):
    smu = connect("keysight-b2902", ":SOUR:FUNC:MODE CURR;SHAP PULS;:SOUR:PULS:WIDT 2e-4")
    smu.write(":SOUR:CURR:TRIG 1;:SENS:VOLT:PROT 10;NPLC 0.005;:INIT")
    assert float(smu.query(":FETC:CURR?")) == pytest.approx(1, rel=1e-3)
    bench.clock.sleep(1)
    assert bench.stress.power > 2
    assert not bench.destroyed


def test_the_meter_sees_the_bias_of_a_source_meter(bench, connect):
    connect("keithley-2410", ":SOUR:VOLT -45;:OUTP ON")
    assert connect(LCR, "FREQ 1E6").query_ascii_values("FETC?")[0] == capacitance_at(bench, -45)


def test_a_reset_steps_the_bias_to_zero(bench, connect):
    smu = connect(K2400, ":OUTP ON", *(f":SOUR:VOLT {-volts}" for volts in range(21)))
    assert bench.stress.step == pytest.approx(1)
    smu.write("*RST")
    assert bench.stress.step == pytest.approx(20)


def test_meters_load_the_circuit(bench, connect):
    circuit = bench._rig.circuit
    circuit.connect_in_series("shunt", 1e3)
    circuit.connect_in_parallel("voltmeter", 1e4)
    smu = connect("keithley-2450", ":SOUR:VOLT:ILIM 0.01;:SOUR:VOLT -1.1;:OUTP ON")
    # In reverse the diode is open, and the two resistors divide the voltage.
    assert (circuit.terminal_voltage, circuit.current) == pytest.approx((-1, -1e-4), rel=1e-4)
    smu.write(":SOUR:FUNC CURR;:SOUR:CURR -2e-4")
    assert circuit.terminal_voltage == pytest.approx(-2, rel=1e-3)
