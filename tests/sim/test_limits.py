"""The simulation's own limits, each tried on both of its sides."""

import time

import pytest

from pnlab import InputError
from pnlab.sim import SimulatedBench
from pnlab.sim.virtual_clock import VirtualClock
from tests.sim.truth import codes

approx = pytest.approx


def test_the_error_queue_holds_30_of_which_the_last_says_that_it_overflowed(bench, connect):
    connect("keithley-2400", *[":OOPS"] * 40)
    assert codes(bench, "keithley-2400") == [-113] * 29 + [-350]


@pytest.mark.parametrize(("length", "errors"), [(900_000, []), (1_100_000, [-363])])
def test_a_line_without_an_end_overruns_the_input_at_a_megabyte(bench, length, errors):
    smu = bench.resource_manager().open_resource("ASRL1::INSTR")
    smu.write_raw(b" " * length)
    assert codes(bench, "keithley-2400") == errors


def test_only_the_latest_unread_replies_are_kept(monkeypatch):
    monkeypatch.setattr("pnlab.sim.bus._MOST_REPLIES", 2)
    bench = SimulatedBench()
    smu = bench.resource_manager().open_resource(bench.resources["keithley-2612b"])
    smu.write("print('a') print('b') print('c')")
    assert smu.read() == "b\n"


@pytest.mark.parametrize(("pause", "counted"), [(0.003, 0.0), (0.005, 0.5)])
def test_a_pause_too_short_for_a_sleep_is_not_counted(monkeypatch, pause, counted):
    clock = VirtualClock(speed=100)
    with monkeypatch.context() as patch:
        patch.setattr(time, "perf_counter", iter([0.0, pause]).__next__)
        clock.pause()
        clock.resume()
    assert clock.now() == approx(counted)


def test_endless_work_makes_the_clock_fall_behind_a_long_pause(monkeypatch):
    clock = VirtualClock(speed=1)
    clock.start(0.001 for _ in range(10**6))
    with monkeypatch.context() as patch:
        patch.setattr(time, "perf_counter", iter([0.0, 100.0]).__next__)
        clock.pause()
        clock.resume()
    assert clock.now() == approx(20, rel=0.01)


def test_the_stage_takes_4_to_700_k(bench):
    for kelvin in (4, 700):
        bench.hold_temperature(kelvin)
    for kelvin in (3.9, 701):
        with pytest.raises(InputError, match="4 to 700 K"):
            bench.hold_temperature(kelvin)


def test_the_circuit_follows_a_change_of_a_twentieth_of_a_millikelvin(bench, connect):
    connect("keithley-2450", ":SOUR:FUNC CURR;:SOUR:CURR 1e-6;:OUTP ON")
    before = bench.voltage
    bench.hold_temperature(300.00005)
    assert (bench.voltage - before) / 5e-5 == approx(-2.5e-3, rel=0.3)


@pytest.mark.parametrize(("amperes", "top"), [(0.0011, 0.01), (0.0009, 0.001)])
def test_a_dmm_ranges_down_below_a_tenth_of_its_range(connect, amperes, top):
    connect("keithley-2450", f":SOUR:FUNC CURR;:SOUR:CURR {amperes};:OUTP ON")
    dmm = connect("keysight-34461a")
    assert dmm.query_ascii_values(":MEAS:CURR?;:CURR:RANG?", separator=";")[1] == top


@pytest.mark.parametrize(("asked", "top"), [(2.1e-9, 2e-9), (2.2e-9, 2e-8)])
def test_a_picoammeters_range_holds_5_percent_more_than_its_name(connect, asked, top):
    assert float(connect("keithley-6485").query(f":RANG {asked};RANG?")) == top


@pytest.mark.parametrize(("limit", "errors"), [(1e-3, []), (0.9e-3, [-222])])
def test_a_2450s_limit_is_at_least_a_thousandth_of_a_fixed_range(bench, connect, limit, errors):
    connect("keithley-2450", f":CURR:RANG 1;:SOUR:VOLT:ILIM {limit}")
    assert codes(bench, "keithley-2450") == errors


@pytest.mark.parametrize(("amperes", "destroyed"), [(0.25, False), (0.35, True)])
def test_a_small_diode_takes_half_a_watt(bench, connect, amperes, destroyed):
    connect("keithley-2450", f":SOUR:FUNC CURR;:SOUR:CURR {amperes};:OUTP ON")
    watts = amperes * bench.voltage
    bench.clock.sleep(1)
    assert (watts > 0.5, bench.destroyed) == (destroyed, destroyed)


@pytest.mark.parametrize(("amperes", "destroyed"), [(1.5, False), (3.0, True)])
def test_a_part_given_by_its_circuit_takes_2_w(amperes, destroyed):
    bench = SimulatedBench({"Is": 1e-14, "n": 1})
    smu = bench.resource_manager().open_resource(bench.resources["keithley-2460"])
    smu.write(f":SOUR:FUNC CURR;:SOUR:CURR {amperes};:OUTP ON")
    bench.clock.sleep(1)
    assert bench.destroyed == destroyed


def test_a_lake_shore_drops_what_follows_15_characters_of_a_number(connect):
    controller = connect("lakeshore-336", "SETP 1,2.8000000000000e2")
    assert float(controller.query("SETP? 1")) == 2.8
    assert float(controller.query("SETP 1,2.80000000000e2;SETP? 1")) == 280


@pytest.mark.parametrize("approach", ["RAMP 1,1,1;SETP 1,320", "SETP 1,310.05"])
def test_a_temperature_limit_trips_however_slowly_it_is_approached(bench, connect, approach):
    connect("lakeshore-336", "TLIMIT A,310;RANGE 1,1", approach)
    bench.clock.sleep(1200)
    assert not bench.heater_on


def test_a_current_that_underflows_at_4_k_is_read_as_zero():
    bench = SimulatedBench({"area": 1e-3, "barrier": 0.75, "ND": 1e16})
    bench.hold_temperature(4)
    smu = bench.resource_manager().open_resource(bench.resources["keithley-2450"])
    assert float(smu.query(":SOUR:VOLT 0.1;:OUTP ON;:READ?")) == approx(0, abs=1e-12)


def test_the_list_of_refusals_stops_growing(bench, connect):
    connect("keithley-2450", *(f":NOPE{number}" for number in range(120)))
    assert len(bench.refusals) == 100
