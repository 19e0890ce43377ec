"""What the manuals say of some models and links. Each twin does it, and each driver copes."""

import numpy as np
import pytest
from pyvisa.errors import VisaIOError

import pnlab
from pnlab.core.disk import data_folder
from pnlab.drivers.connecting import connect
from pnlab.drivers.roles import LinkError, SourceSettings, UserCurve
from pnlab.sim import Server, SimulatedBench

ADAPTER = "TCPIP0::adapter.invalid::1234::SOCKET"
BEHIND_ADAPTER = {
    ADAPTER: "prologix",
    "GPIB0::24::INSTR": "keithley-2400",
    "GPIB0::12::INSTR": "lakeshore-336",
}


def raw(sim, resource, **attributes):
    options = {"read_termination": "\n", "write_termination": "\n", **attributes}
    return sim.resource_manager().open_resource(sim.resources.get(resource, resource), **options)


def swept(smu, levels, stop_at_compliance=False, **settings):
    smu.configure(SourceSettings(**{"compliance": 1e-3, **settings}))
    smu.switch_on()
    return smu.sweep(levels, stop_at_compliance=stop_at_compliance)


def test_in_488_1_mode_a_2400_takes_a_query_only_alone(sim):
    smu = raw(sim, "keithley-2400")
    smu.write(":SYST:MEP:STAT 0;*RST")
    assert smu.query(":SYST:MEP:STAT?") == "0"
    with pytest.raises(VisaIOError):
        smu.query(":SOUR:VOLT 0;*OPC?")


def test_a_2400_in_488_1_mode_measures_and_is_left_in_that_mode(sim, attach):
    raw(sim, "keithley-2400").write(":SOUR:VOLT 0.3;:OUTP ON;:SYST:MEP:STAT 0")
    smu = attach("smu", "keithley-2400")
    assert (smu.state().on, smu.state().level) == (True, 0.3)
    assert [r.voltage for r in swept(smu, [0.1, 0.2])] == pytest.approx([0.1, 0.2], abs=1e-4)
    smu.close()
    assert raw(sim, "keithley-2400").query(":SYST:MEP:STAT?") == "0"


@pytest.mark.parametrize("stop", [False, True])
def test_old_2400_firmware_sweeps_without_the_command_that_stops_at_compliance(stop):
    sim = SimulatedBench(instruments={"GPIB0::5::INSTR": "keithley-2400-old"})
    old = raw(sim, "GPIB0::5::INSTR")
    old.write(":SOUR:SWE:CAB LATE")
    assert old.query(":SYST:ERR?").startswith("-113")
    smu = connect("smu", sim.resource_manager(), "GPIB0::5::INSTR", clock=sim.clock)
    readings = swept(smu, [0.1, 1.5, 1.6], stop)
    assert [reading.flags for reading in readings] == [(), ("compliance",), ("compliance",)]
    assert not smu.model.stops_at_compliance
    assert sim.errors("keithley-2400-old") == []


@pytest.mark.parametrize("model", ["keithley-2636b", "keithley-2657a"])
def test_the_automatic_delays_of_the_lowest_ranges_do_not_time_out(sim, attach, model):
    smu = attach("smu", model)
    # Each reading at 0 V comes down through every range.
    for levels in ([0.0] * 40, [0.6, 0.0] * 20):
        began = sim.clock.now()
        assert len(swept(smu, levels)) == 40
        assert sim.clock.now() - began > levels.count(0.0)


@pytest.mark.parametrize("left", ["OFF", "ON"])
def test_the_2470s_breakdown_protection_is_not_left_as_it_was_found(left):
    def measured(by_driver):
        sim = SimulatedBench({"Is": "1 pA", "n": 1.5, "BV": 100, "Rz": 10})
        smu = raw(sim, "keithley-2470")
        smu.write(f":SYST:BRE:PROT {left};*RST")
        if by_driver:
            driver = connect("smu", sim.resource_manager(), smu.resource_name, clock=sim.clock)
            forward = swept(driver, [-110, 0.7])[1].current
        else:
            smu.write(":SOUR:VOLT:ILIM 1e-3;:SOUR:VOLT -110;:OUTP ON;:SOUR:VOLT 0.7")
            forward = float(smu.query(":READ?"))
        ideal = 1e-12 * np.exp(0.7 / (1.5 * 0.025852))
        return sim.stress.current > 1.1e-3, forward < 0.8 * ideal

    assert measured(by_driver=False) == (left == "OFF", left == "ON")
    assert measured(by_driver=True) == (False, False)


def test_a_331_on_rs_232_loses_a_message_within_50_ms_of_the_last_character(sim):
    port = raw(sim, "ASRL2::INSTR", baud_rate=9600, data_bits=7, parity=1)
    command = "CRVPT 21,1,0.500000,300.000"  # 28 characters take 29 ms
    port.write(command)
    sim.clock.sleep(0.06)
    with pytest.raises(VisaIOError):
        port.query("*ESR?")
    port.write(command)
    sim.clock.sleep(0.08)
    assert port.query("CRVPT? 21,1").startswith("+0.5")


@pytest.mark.parametrize("model", ["lakeshore-218", "lakeshore-331", "lakeshore-340"])
def test_a_curve_is_uploaded_over_rs_232_at_the_pace_of_the_port(model):
    sim = SimulatedBench(instruments={"ASRL1::INSTR": model}, transaction_time=0)
    store = connect("temperature", sim.resource_manager(), "ASRL1::INSTR", clock=sim.clock)
    curve = UserCurve("a name of 15 ch", "1234567890", 2, 400.0, ((0.3, 400.0), (1.0, 90.0)))
    store.write_curve(22, curve)
    assert store.read_curve(22) == curve
    assert sim.errors(model) == []


def test_a_prologix_adapter_gives_up_on_a_slow_reply_until_it_is_asked_again():
    adapter = raw(SimulatedBench(instruments=BEHIND_ADAPTER), ADAPTER)
    for line in ("++auto 0", "++addr 24", "++read_tmo_ms 50", ":OUTP ON;:CURR:NPLC 10;:READ?"):
        adapter.write(line)
    with pytest.raises(VisaIOError):
        adapter.query("++read eoi")
    assert adapter.query("++read eoi").count(",") == 4


def bench_file(folder, adapter, library="@py"):
    text = f'visa_library = "{library}"\nprologix = "{adapter}"\n'
    text += '[smu]\nresource = "GPIB0::24::INSTR"\n[temperature]\nresource = "GPIB0::12::INSTR"\n'
    (folder / "bench.toml").write_text(text, "utf-8")
    return folder / "bench.toml"


def test_slow_sweeps_and_faults_pass_through_a_prologix_adapter(tmp_path):
    sim = SimulatedBench(instruments=BEHIND_ADAPTER)
    with pnlab.open_bench(bench_file(tmp_path, ADAPTER), simulation=sim) as bench:
        began = sim.clock.now()
        assert len(swept(bench.smu, [0.3] * 40, nplc=10)) == 40
        assert sim.clock.now() - began > 6
        assert bench.temperature.read().temperature == pytest.approx(300, abs=0.01)
        sim.inject("dropped")
    assert sim.outputs_on == []
    assert sim.errors("keithley-2400") == []


def test_a_run_through_a_prologix_adapter_on_a_socket_under_pyvisa_pys_name(tmp_path):
    with Server(SimulatedBench(instruments=BEHIND_ADAPTER)) as server:
        name = (
            server.resources["prologix"].replace("TCPIP", "PRLGX-TCPIP").replace("SOCKET", "INTFC")
        )
        with pnlab.open_bench(bench_file(tmp_path, name)) as bench:
            procedure = data_folder("procedures") / "iv.toml"
            run = pnlab.run(procedure, bench, tmp_path / "run", progress=False, analyse=False)
    assert (run.status, server.bench.outputs_on) == ("complete", [])


def test_what_is_not_a_prologix_adapter_is_named(sim, tmp_path):
    path = bench_file(tmp_path, "TCPIP0::keithley-2450.invalid::5025::SOCKET")
    with (
        pnlab.open_bench(path, simulation=sim) as bench,
        pytest.raises(LinkError, match="Prologix"),
    ):
        bench.connect("smu")
