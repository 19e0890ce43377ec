"""The DMMs, picoammeters and supplies: their traps, and other libraries' drivers on them."""

import pytest
from pymeasure.instruments.hp import HP34401A
from pymeasure.instruments.keithley import Keithley2000, Keithley6517B, KeithleyDMM6500
from pymeasure.instruments.keysight import KeysightE3631A, KeysightE36312A

from pnlab.sim import SimulatedBench
from tests.sim.truth import current_at


@pytest.fixture
def bench():
    bench = SimulatedBench()
    yield bench
    assert [error for model in bench.resources for error in bench.errors(model)] == []


def dial(bench, model):
    return bench.resource_manager().open_resource(bench.resources[model], read_termination="\n")


def force(bench, amperes):
    dial(bench, "keithley-2450").write(f":SOUR:FUNC CURR;:SOUR:CURR {amperes};:OUTP ON")


def test_configuring_a_344xx_restores_10_megohms_which_loads_the_diode(bench):
    dmm = dial(bench, "keysight-34461a")
    force(bench, 1e-7)
    alone = bench.voltage
    assert float(dmm.query(":VOLT:IMP:AUTO ON;:READ?")) == pytest.approx(alone, abs=1e-4)
    assert float(dmm.query(":MEAS:VOLT:DC?")) < alone - 0.005


def test_a_dmms_shunt_takes_voltage_from_the_diode(bench):
    dial(bench, "keithley-2450").write(":SOUR:VOLT:ILIM 0.1;:SOUR:VOLT 0.75;:OUTP ON")
    amperes = float(dial(bench, "keithley-2000").query(":MEAS:CURR:DC? 0.01"))
    assert 0.75 - bench.voltage == pytest.approx(10.1 * amperes, rel=0.01)


def test_a_6485_reads_no_current_until_zero_check_is_off(bench):
    meter = dial(bench, "keithley-6485")
    force(bench, 1e-6)
    current, _time, status = meter.query("*RST;:READ?").split(",")
    assert (abs(float(current.removesuffix("A"))) < 1e-12, float(status)) == (True, 512)
    reading = meter.query(":SYST:ZCH OFF;:FORM:ELEM READ;:READ?")
    assert float(reading) == pytest.approx(1e-6, rel=1e-3)


def test_a_6487_rounds_its_limit_to_the_nearest_and_marks_compliance_with_999(bench):
    meter = dial(bench, "keithley-6487")
    assert float(meter.query(":SOUR:VOLT:ILIM 0.02;ILIM?")) == 0.025
    assert float(meter.query(":SOUR:VOLT:RANG 50;ILIM?")) == 0.0025
    meter.write(":SYST:ZCH OFF;:FORM:ELEM READ,VSO;:SOUR:VOLT 1;:SOUR:VOLT:STAT ON")
    assert meter.query_ascii_values(":READ?") == pytest.approx([0.0025, -999], rel=1e-3)


def test_pymeasure_reads_a_6517b_once_its_los_are_joined(bench):
    meter = Keithley6517B(bench.resources["keithley-6517b"], visa_library=bench.visa_library)
    meter.apply_voltage()
    meter.measure_current()
    meter.write(":SYST:ZCH OFF")
    meter.source_voltage = 1
    meter.enable_source()
    assert abs(meter.current) < 1e-12
    meter.write(":SOUR:VOLT:MCON ON")
    assert meter.current == pytest.approx(0.01, rel=1e-3)
    meter.shutdown()
    assert bench.outputs_on == []


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasure_reads_the_dmms(bench):
    def opened(kind, model):
        return kind(bench.resources[model], visa_library=bench.visa_library)

    force(bench, 1e-3)
    hp, dmm = opened(HP34401A, "keysight-34401a"), opened(KeithleyDMM6500, "keithley-dmm6500")
    keithley = opened(Keithley2000, "keithley-2000")
    hp.function_, hp.nplc, hp.auto_input_impedance_enabled = "DCV", 1, True
    keithley.measure_voltage(max_voltage=1)
    dmm.measure_current(max_current=0.01)
    assert [hp.reading, keithley.voltage] == pytest.approx([bench.voltage] * 2, abs=1e-4)
    assert dmm.current == pytest.approx(1e-3, rel=1e-3)


@pytest.mark.parametrize(
    ("kind", "model"), [(KeysightE3631A, "keysight-e3631a"), (KeysightE36312A, "keysight-e36312a")]
)
def test_pymeasure_drives_the_keysight_supplies(bench, kind, model):
    supply = kind(bench.resources[model], visa_library=bench.visa_library)
    supply.ch_2.current_limit, supply.ch_2.voltage_setpoint = 0.02, 2
    (supply if kind is KeysightE3631A else supply.ch_2).output_enabled = True
    assert supply.ch_2.current == pytest.approx(0.02, abs=2e-3)
    assert bench.outputs_on == [f"{model}:2"]


def test_qcodes_drives_a_dp832_and_reads_a_34461a(bench):
    from qcodes.instrument_drivers.Keysight import Keysight34461A
    from qcodes.instrument_drivers.rigol import RigolDP832

    bench.connect_resistor("1 kohm")
    supply = RigolDP832("dp832", bench.resources["rigol-dp832"], visalib=bench.visa_library)
    dmm = Keysight34461A("dmm", bench.resources["keysight-34461a"], visalib=bench.visa_library)
    try:
        supply.ch1.set_voltage(5)
        supply.ch1.state("on")
        assert supply.ch1.mode() == "ConstantVoltage"
        assert dmm.volt() == pytest.approx(bench.voltage, abs=1e-4)
        assert bench.stress.current == pytest.approx((5 - bench.voltage) / 1000, rel=0.01)
    finally:
        supply.close()
        dmm.close()


@pytest.mark.parametrize("layer", ["ARM", "TRIG"])
def test_a_6487_sweeps_one_step_for_each_reading_of_either_layer(bench, layer):
    meter = dial(bench, "keithley-6487")
    meter.write(":SYST:ZCH OFF;:FORM:ELEM READ,VSO;:SOUR:VOLT:SWE:STAR 0.5;STOP 0.3;STEP 0.1;INIT")
    assert meter.query(f":{layer}:COUN 3;:SOUR:VOLT:SWE:STAT?") == "1"
    fields = meter.query_ascii_values(":SOUR:VOLT:SWE:DEL 0.1;:INIT;:TRAC:DATA?")
    assert (fields[::2], fields[1::2]) == (current_at(bench, [0.5, 0.4, 0.3]), [0.5, 0.4, 0.3])
    assert float(meter.query(":CALC3:FORM MAX;DATA?")) == fields[0]
    assert meter.query(":SOUR:VOLT:SWE:STAT?;ABOR;:SOUR:VOLT:STAT?") == "0;0"


def test_a_6517b_takes_a_new_level_during_a_run_and_fetches_the_latest_reading(bench):
    meter = dial(bench, "keithley-6517b")
    meter.write(":SYST:ZCH OFF;:FORM:ELEM VSO;:ARM:LAY2:COUN 20;:RES:MAN:VSO:OPER ON;:INIT")
    assert float(meter.query(":FETC?")) == 0
    assert float(meter.query(":RES:MAN:VSO 0.4;*WAI;:FETC?")) == 0.4
    assert meter.query(":FORM:ELEM RNUM;:SYST:RNUM:RES;:INIT;*WAI;:FETC?") == "+00019"


def test_a_6517b_subtracts_its_reference_and_marks_the_reading(bench):
    meter = dial(bench, "keithley-6517b")
    force(bench, 1e-6)
    meter.query(":SYST:ZCH OFF;:FORM:ELEM READ,STAT;:READ?;:CURR:REF:ACQ;STAT ON")
    force(bench, 1.5e-6)
    assert float(meter.query(":READ?").removesuffix("R")) == pytest.approx(5e-7, rel=1e-2)


@pytest.mark.parametrize(
    ("model", "query"),
    [("keysight-34401a", ":CALC:AVER:MAX?"), ("keithley-2000", ":CALC2:FORM MAX;IMM?")],
)
def test_a_dmm_gives_statistics_of_its_readings(bench, model, query):
    dmm = dial(bench, model)
    force(bench, 1e-3)
    assert max(dmm.query_ascii_values(":SAMP:COUN 5;:READ?")) == float(dmm.query(query))


def test_a_dp832_trips_only_the_output_whose_protection_is_passed(bench):
    supply = dial(bench, "rigol-dp832")
    bench.connect_resistor("100 ohm")
    supply.write(":OUTP:OCP:VAL CH1,0.05;:OUTP:OCP CH1,ON;:APPL CH1,5,1;:OUTP CH1,ON")
    volts, amperes, watts = supply.query_ascii_values(":MEAS:ALL? CH1")
    assert (volts, amperes, watts) == pytest.approx((5, 0.042, 0.21), abs=0.01)
    assert supply.query(":APPL? CH1;:SOUR2:CURR:PROT?") == "CH1:30V/3A,5.000,1.000;3.300"
    assert supply.query(":VOLT 7;:OUTP:OCP:QUES? CH1;QUES? CH2") == "YES;NO"
    assert bench.outputs_on == []
    assert supply.query(":OUTP:OCP:CLEAR CH1;:CURR:PROT:TRIP?") == "NO"


def test_a_2000_fetches_fresh_readings_only_while_it_runs_continuously(bench):
    dmm = dial(bench, "keithley-2000")
    force(bench, 1e-5)
    first = dmm.query(":READ?")
    force(bench, 1e-3)
    assert dmm.query(":DATA?") == first
    assert float(dmm.query(":INIT:CONT ON;:FETC?")) == pytest.approx(bench.voltage, abs=1e-4)
