import errno
import os
import re
import signal
import threading
from itertools import pairwise
from unittest.mock import Mock

import numpy as np
import pytest

import pnlab
from pnlab import InputError, PnlabError, drivers
from pnlab.core.disk import data_folder
from pnlab.drivers.connecting import connect
from pnlab.measure import interrupts
from pnlab.measure.instrument_locks import InUseError, holding
from pnlab.measure.temperature_control import StageControl
from pnlab.sim.sample_circuit import SampleCircuit
from tests.measure.lab import FAMILIES, FULL, LCR, QUICKLY, SHORT, SMU, Lab, smu, zener

LIMITS = '[limits]\nvoltage = [-20, 2]\ncurrent = "100 mA"\ntemperature = [77, 400]\npower = 0.1\n'
DEEP = {"kind": "iv", "start": 0, "stop": -30, "points": 301, "compliance": 1e-5}


@pytest.mark.parametrize(
    ("procedure", "message"),
    [
        ({"kind": "iv", "start": -21}, "goes to -21 V, past the bench's voltage limits"),
        ({"kind": "iv", "values": [0, 3, 0]}, "goes to 3 V"),
        ({"kind": "iv", "compliance": 0.2}, "compliance is 200 mA, past"),
        ({"kind": "iv", "reverse_compliance": 0.2}, "compliance is 200 mA, past"),
        ({"kind": "iv", "start": -20, "compliance": 0.01}, "would be 200 mW"),
        ({"kind": "iv", "source": "current", "values": [0.2]}, "current goes to 200 mA"),
        ({"kind": "iv", "source": "current", "values": [1e-3], "compliance": 5}, "allows 5 V"),
        ({"kind": "iv", "nplc": 50}, "nplc is 50, and the Keithley 2400 takes"),
        ({"kind": "cv", "stop": -25}, "goes to -25 V"),
        ({"kind": "cv", "frequency": [1e5, 1e7]}, "the frequency is 1e\\+07 Hz"),
        ({"kind": "cv", "bias": "smu"}, "needs a bias tee"),
        ({"kind": "cv", "amplitude": 20}, "20 V rms would drive the diode hard"),
        ({"kind": "cv", "start": 1, "amplitude": 1}, "amplitude = 1 V, the sweep goes to 2.414 V"),
        ({"kind": "cv", "stop": -20, "amplitude": 0.5}, "goes to -20.707 V"),
        ({"kind": "iv", "step": 0.01}, "step: unknown key. Give the number of points"),
        ({"kind": "temperature", "temperatures": [300, 401]}, "401 K is past"),
        ({"kind": "temperature", "iv": {}, "cv": {"stop": -21}}, "goes to -21 V"),
        ({"kind": "thermometer", "current": 1}, "current goes to 1 A"),
    ],
)
def test_a_plan_past_a_limit_is_refused_with_nothing_switched_on(tmp_path, procedure, message):
    lab = Lab(tmp_path, FULL + LIMITS)
    with pytest.raises(InputError, match=message):
        lab.run(procedure)
    assert lab.simulation.measuring_time == 0
    assert lab.simulation.stress.forward_voltage == lab.simulation.stress.reverse_voltage == 0
    assert lab.is_safe
    assert not lab.out.exists()


def test_defaults_are_clipped_to_tight_limits(tmp_path):
    lab = Lab(tmp_path, SMU + '[limits]\nvoltage = [-0.5, 0.7]\ncurrent = "50 uA"')
    data = lab.run({"kind": "iv"})
    assert (data["V set (V)"].min(), data["V set (V)"].max()) == (-0.5, 0.7)
    assert lab.simulation.stress.current <= 50.01e-6
    assert lab.simulation.stress.reverse_voltage <= 0.5


def test_the_default_compliance_keeps_breakdown_gentle(tmp_path):
    lab = Lab(tmp_path, device=zener(BV=80.0))
    lab.run({"kind": "iv", "start": -100})
    assert lab.simulation.stress.reverse_voltage > 79
    assert lab.simulation.stress.power <= 0.02


def test_forward_bias_from_the_meter_is_held_to_the_current_limit(tmp_path):
    with pytest.raises(InputError, match="1 V forward could pass"):
        Lab(tmp_path, LCR + '[limits]\ncurrent = "1 mA"').run({"kind": "cv", "start": 1})


@pytest.mark.parametrize(
    ("limit", "keys"), [('power = "1 mW"', {"start": 1}), ('current = "1 mA"', {"amplitude": 0.5})]
)
def test_what_the_meter_can_drive_through_its_100_ohm_is_held_to_the_limits(tmp_path, limit, keys):
    with pytest.raises(InputError, match="forward could pass"):
        Lab(tmp_path, f"{LCR}[limits]\n{limit}").run({"kind": "cv", **keys})


@pytest.mark.parametrize("kind", ["iv", "cv"])
def test_high_voltage_is_reached_and_left_in_steps(tmp_path, kind):
    lab = Lab(tmp_path, FULL + "[limits]\nstep = 1.5")
    data = lab.run({"kind": kind, "values": [-30, -10, -29]})
    assert list(data["V (V)"].round(2)) == [-30, -10, -29]
    assert lab.simulation.stress.step <= 1.501


@pytest.mark.parametrize(
    ("resource", "most_past"), [("GPIB0::24::INSTR", 0), ("keithley-2612b", 9)]
)
def test_a_reverse_sweep_stops_at_compliance(tmp_path, resource, most_past):
    resource = Lab(tmp_path).simulation.resources.get(resource, resource)
    lab = Lab(tmp_path, f'[smu]\nresource = "{resource}"', device=zener())
    data = lab.run(DEEP)
    assert 1 <= (data["flags"] == "compliance").sum() <= 1 + most_past
    assert data["V set (V)"].min() > -13.1
    assert "goes no further in reverse" in lab.notes
    assert lab.record["status"] == "complete"


def test_breakdown_on_the_way_to_the_start_is_found_and_the_rest_is_measured(tmp_path):
    lab = Lab(tmp_path, device=zener(BV=11.0))
    data = lab.run({**DEEP, "start": -30, "stop": 0, "points": 11})
    assert list(data["V set (V)"]) == [-12, -9, -6, -3, 0]
    assert list(data["flags"]) == ["compliance", *["ok"] * 4]


def test_an_up_and_down_sweep_turns_round_at_breakdown(tmp_path):
    data = Lab(tmp_path, device=zener(BV=4.5)).run({**DEEP, "points": 31, "up_and_down": True})
    assert list(data["V set (V)"]) == [0, -1, -2, -3, -4, -5, -4, -3, -2, -1, 0]


@pytest.mark.parametrize("kind", ["iv", "cv", "thermometer"])
@pytest.mark.parametrize(
    ("fault", "name"),
    [("open-lead", "open contact"), ("short", "short circuit"), ("reversed", "reversed leads")],
)
def test_the_contact_check_names_the_fault_before_the_sweep(lab, kind, fault, name):
    lab.simulation.inject(fault)
    with pytest.raises(PnlabError, match=f"^{name}"):
        lab.run(SHORT[kind])
    assert lab.data.empty
    assert lab.simulation.stress.current <= 1.001e-4
    assert lab.is_safe


@pytest.mark.parametrize("diode", ["schottky", "graded", "gaas"])
@pytest.mark.parametrize("kind", ["iv", "cv"])
def test_the_contact_check_tells_other_diodes_from_the_same_reversed(tmp_path, diode, kind):
    device = data_folder("sims") / "diodes" / f"{diode}.toml"
    procedure = {"kind": kind, "points": 3}
    assert len(Lab(tmp_path / "right", device=device).run(procedure)) == 3
    lab = Lab(tmp_path / "wrong", device=device)
    lab.simulation.inject("reversed")
    with pytest.raises(PnlabError, match=r"^reversed leads"):
        lab.run(procedure)


@pytest.mark.parametrize("light", [1e-6, 0.99e-4, 1e-4, 1.01e-4, 2e-4, 0.02])
def test_a_photocurrent_is_taken_for_neither_reversed_leads_nor_a_short(tmp_path, light):
    lab = Lab(tmp_path, SMU, device=zener(Iph=light, Rs=0.1))
    data = lab.run({"kind": "iv", "values": [0.1], "compliance": 0.05})
    assert data["I (A)"][0] == pytest.approx(-light, rel=0.01)


def test_a_sweep_that_ends_short_of_conduction_is_told_what_to_raise(tmp_path):
    lab = Lab(tmp_path, SMU, device=zener(material="4H-SiC"))
    lab.run({"kind": "iv", "points": 3})
    assert "the sweep ends at 1 V. Raise stop" in lab.notes


def test_the_contact_check_spares_a_wide_gap_diode_the_deep_reverse_probe(tmp_path):
    lab = Lab(tmp_path, SMU, device=zener(material="4H-SiC"))
    lab.run({"kind": "iv", "values": [2.8]})
    assert lab.simulation.stress.reverse_voltage < 1.001


def test_an_open_contact_under_a_low_limit_may_be_a_wide_gap_diode(tmp_path):
    lab = Lab(tmp_path, SMU + LIMITS, device=zener(material="4H-SiC"))
    with pytest.raises(PnlabError, match="may need more than the bench's limit of 2 V"):
        lab.run({"kind": "iv"})


def test_a_thermometer_in_compliance_stops_at_once_or_if_later_says_so(tmp_path):
    procedure = {"kind": "thermometer", "compliance": 0.55, "settle": QUICKLY}
    with pytest.raises(PnlabError, match=r"at 250 K, the diode needs more than 0\.55 V"):
        Lab(tmp_path / "first").run({**procedure, "temperatures": [250, 300]})
    lab = Lab(tmp_path / "later")
    data = lab.run({**procedure, "temperatures": [300, 250, 310]})
    assert list(data["flags"]) == ["ok", "compliance", "ok"]
    assert "At 250 K" in lab.notes


def test_a_run_that_failed_its_check_resumes_without_it(lab):
    lab.simulation.inject("open-lead")
    with pytest.raises(PnlabError, match="check = false"):
        lab.run({"kind": "iv"})
    assert len(lab.run({"kind": "iv", "check": False}, resume=True)) == 101


@pytest.mark.parametrize(("role", "kind"), [("smu", "iv"), ("smu", "cv"), ("lcr", "iv")])
def test_an_output_left_on_is_ramped_down_first(lab, role, kind):
    simulation = lab.simulation
    resource = "GPIB0::24::INSTR" if role == "smu" else "GPIB0::17::INSTR"
    source = connect(role, simulation.resource_manager(), resource, clock=simulation.clock)
    source.configure(
        drivers.SourceSettings(compliance=1e-4) if role == "smu" else drivers.LCRSettings()
    )
    source.switch_on()
    for level in range(0, -21, -1):
        source.set_level(level)
    lab.run({"kind": kind, "points": 11})
    assert "found on at -20 V" in lab.notes
    assert simulation.stress.step <= 2.001
    assert lab.is_safe


def test_an_error_in_the_callback_ramps_down_and_keeps_the_readings(lab):
    def fail(reading):
        if reading.voltage < -15:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        lab.run(DEEP, on_reading=fail)
    assert lab.is_safe
    assert lab.simulation.stress.step <= 2.001
    assert lab.data["V (V)"].min() < -15
    assert lab.record["status"] == "failed"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signals_at_every_step_of_the_shutdown_do_not_cut_it_short(lab, number):
    def hammer(reading):
        if reading.point == 200:
            lab.simulation.inject(lambda: signal.raise_signal(number), count=10**6)

    before = signal.getsignal(number)
    with pytest.raises(KeyboardInterrupt):
        lab.run(DEEP, on_reading=hammer)
    assert lab.is_safe
    assert lab.simulation.stress.step <= 2.001
    assert lab.record["status"] == "interrupted"
    assert signal.getsignal(number) == before


def test_one_ctrl_c_lets_the_chunk_in_flight_reach_the_disk(lab):
    def interrupt_next_chunk(reading):
        if reading.point == 0:
            lab.simulation.inject(lambda: signal.raise_signal(signal.SIGINT), model="keithley-2400")

    with pytest.raises(KeyboardInterrupt):
        lab.run(DEEP, on_reading=interrupt_next_chunk)
    # Each of the two chunks spans one step of 2 V.
    assert list(lab.data["point"]) == list(range(41))


def test_a_second_ctrl_c_ends_a_slow_reading_on_the_ramp(tmp_path, monkeypatch):
    def slow(*_):
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        pytest.fail("the reading went on")

    monkeypatch.setattr(drivers.SMUDriver, "sweep", slow)
    with pytest.raises(KeyboardInterrupt):
        (lab := Lab(tmp_path, SMU)).run({"kind": "iv", "start": -20, "check": False})
    assert lab.is_safe


def test_a_second_ctrl_c_ends_a_callback_that_hangs(lab):
    def hang(reading):
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        pytest.fail("the callback went on")

    with pytest.raises(KeyboardInterrupt):
        lab.run(DEEP, on_reading=hang)
    assert lab.is_safe


def test_windows_stays_awake_and_a_closed_window_waits_for_a_safe_bench(lab, monkeypatch):
    kernel, safe_at_return, signalled = Mock(), [], threading.Event()
    monkeypatch.setattr(interrupts, "_kernel", lambda: kernel)
    send = signal.raise_signal
    monkeypatch.setattr(signal, "raise_signal", lambda number: (send(number), signalled.set()))

    def close_window():
        kernel.SetConsoleCtrlHandler.call_args.args[0](2)
        safe_at_return.append(lab.is_safe)

    def in_mid_sweep(reading):
        if reading.point == 100:
            system.start()
            assert signalled.wait(10)

    system = threading.Thread(target=close_window)
    with pytest.raises(KeyboardInterrupt):
        lab.run(DEEP, on_reading=in_mid_sweep)
    system.join()
    assert (safe_at_return, lab.record["status"]) == ([True], "interrupted")
    states = [call.args[0].value for call in kernel.SetThreadExecutionState.call_args_list]
    assert states == [0x80000001, 0x80000000]


def test_a_full_disk_stops_the_run_safely_with_whole_rows(lab, monkeypatch):
    sync = os.fsync

    def sync_while_there_is_room(handle):
        if (lab.out / ".reserve").exists() and os.fstat(handle).st_size > 8000:
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(handle)

    monkeypatch.setattr(os, "fsync", sync_while_there_is_room)
    with pytest.raises(PnlabError, match=r"data.csv: cannot be written \(No space left"):
        lab.run(DEEP)
    assert lab.is_safe
    assert (lab.out / "data.csv").stat().st_size > 8000
    assert list(lab.data["point"]) == list(range(lab.record["readings"]))
    monkeypatch.undo()
    assert list(lab.run(DEEP, resume=True)["point"]) == list(range(301))


def test_closing_the_bench_switches_off_a_driver_that_was_used_directly(lab):
    with lab.open() as bench:
        smu = bench.smu
        pnlab.run({"kind": "iv", "points": 2}, bench, lab.out, analyse=False)
        smu.configure(drivers.SourceSettings(compliance=1e-3))
        smu.switch_on()
        assert not lab.is_safe
    assert lab.is_safe


def test_a_second_run_cannot_have_the_folder(tmp_path, lab):
    other = Lab(tmp_path)

    def intrude(reading):
        with pytest.raises(InputError, match="another run is writing"):
            other.run({"kind": "iv", "points": 3}, resume=True)

    assert len(lab.run({"kind": "iv", "points": 3}, on_reading=intrude)) == 3
    assert other.simulation.transactions == 0


def test_a_second_run_cannot_have_the_bench(tmp_path, lab):
    def intrude(reading):
        with pytest.raises(InUseError):
            pnlab.run({"kind": "iv"}, bench, tmp_path / "second")
        assert lab.simulation.outputs_on

    with lab.open() as bench:
        pnlab.run({"kind": "iv", "points": 2}, bench, lab.out, on_reading=intrude, analyse=False)


def test_an_instrument_is_locked_however_its_address_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with holding("GPIB0::24::INSTR"), holding("GPIB0::25::INSTR"), pytest.raises(InUseError):
        holding("gpib::24").__enter__()
    with holding("gpib::24"):
        pass


def test_a_run_works_off_the_main_thread(tmp_path):
    lab = Lab(tmp_path, SMU + LCR)
    thread = threading.Thread(target=lab.run, args=[{"kind": "iv"}])
    thread.start()
    thread.join()
    assert lab.record["status"] == "complete"


@pytest.mark.parametrize("model", FAMILIES)
def test_a_ramp_dwells_on_each_step_and_stops_at_the_first_in_breakdown(tmp_path, model):
    lab = Lab(tmp_path, smu(model), device=zener(BV=7.0))
    data = lab.run({**DEEP, "start": -30, "stop": 0, "points": 11})
    assert list(data["V set (V)"]) == [-8, -6, -3, 0]
    # When each even voltage in reverse was first sent.
    sent = {}
    for message in lab.simulation.transcript:
        for volts in re.findall(r"(?:VOLT |\{|v=)(-\d*[02468])\b(?!\.)", message.text):
            sent.setdefault(int(volts), message.time)
    assert list(sent) == [-2, -4, -6, -8]
    assert min(np.diff([*sent.values()])) > 0.0999


@pytest.mark.parametrize(
    "keys", [{"kind": "temperature"}, {"kind": "thermometer", "currents": [1e-5, 1e-4]}]
)
def test_the_output_is_off_while_the_stage_settles_after_the_check(lab, monkeypatch, keys):
    seen = []
    monkeypatch.setattr(StageControl, "reach", lambda *_: seen.append(lab.simulation.outputs_on))
    lab.run({**keys, "temperatures": [301]})
    assert seen == [[]]


def test_a_contact_check_keeps_to_a_small_step(tmp_path):
    lab = Lab(tmp_path, SMU + "[limits]\nstep = 0.3")
    lab.run({"kind": "iv", "values": [0.1]})
    assert lab.simulation.stress.step <= 0.301


@pytest.mark.parametrize("fault", ["timeout", "garbled"])
@pytest.mark.parametrize("at", range(12, 18))
def test_a_fault_in_a_ramp_causes_no_jump_and_loses_no_delay(tmp_path, fault, at):
    lab = Lab(tmp_path, SMU)
    lab.simulation.inject(fault, at=at)
    data = lab.run({"kind": "iv", "values": [-20, -19], "delay": 3, "check": False})
    assert list(data["V (V)"].round(2)) == [-20, -19]
    assert data["time (s)"].diff()[1] > 3
    assert lab.simulation.stress.step <= 2.001
    assert "Retry 1" in lab.notes


@pytest.mark.parametrize(
    ("fault", "at"), [("timeout", 12), ("timeout", 14), ("garbled", 22), ("garbled", 24)]
)
def test_a_retry_in_a_ramp_up_or_down_shortens_no_step(tmp_path, monkeypatch, fault, at):
    lab, drive, changes = Lab(tmp_path, SMU), SampleCircuit.drive, [(0.0, 0.0)]

    def timed(circuit, source, settings):
        if settings.level != changes[-1][0]:
            changes.append((settings.level, lab.simulation.clock.now()))
        return drive(circuit, source, settings)

    monkeypatch.setattr(SampleCircuit, "drive", timed)
    lab.simulation.inject(fault, at=at)
    lab.run({"kind": "iv", "values": [-8], "check": False})
    levels, times = np.transpose(changes[1:])
    assert list(levels) == [-2, -4, -6, -8, -6, -4, -2, 0]
    assert min(np.diff(times)[levels[:-1] != -8]) > 0.0999
    assert "Retry 1" in lab.notes


def test_the_contact_check_of_a_forward_sweep_keeps_to_the_reverse_compliance(tmp_path):
    lab = Lab(tmp_path, SMU)
    lab.run({"kind": "iv", "values": [0.1], "reverse_compliance": 1e-6})
    assert lab.simulation.stress.current < 1.01e-6


@pytest.mark.parametrize("model", ["keithley-2602b", "keysight-b2902"])
def test_the_output_is_off_before_the_checks_low_limit_is_replaced(tmp_path, model):
    lab = Lab(tmp_path, smu(model))
    lab.run({"kind": "iv", "values": [0.1]})
    sent = " ".join(message.text for message in lab.simulation.transcript if message.sent)
    events = re.findall(r"OUTP1 O[NF]|output=[01]|reset\(\)|CURR:PROT ", sent)
    after_on = {then for first, then in pairwise(events) if first.endswith(("ON", "=1"))}
    assert after_on in ({"OUTP1 OF"}, {"output=0"})
