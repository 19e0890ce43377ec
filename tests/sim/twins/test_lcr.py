import math

import pytest

from tests.sim.truth import capacitance_at, codes, times_out

E4980, HP4284 = "keysight-e4980a", "hp-4284a"
PAIRS = ("RX", "CPG", "CSRS", "CPD", "ZTD")


@pytest.fixture(params=[E4980, HP4284])
def lcr(connect, request):
    high_power = ":OUTP:HPOW 1;" if request.param == HP4284 else ""
    return connect(request.param, f"{high_power}:FREQ 100KHZ;:VOLT 20MV;:BIAS:STAT 1")


def test_a_bus_triggered_meter_repeats_its_last_reading(bench, lcr):
    assert lcr.query(":TRIG:SOUR BUS;:INIT:CONT ON;:FETC?") == "+9.90000E+37,+9.90000E+37,-1"
    first = lcr.query(":BIAS:VOLT -1;:TRIG;:FETC?")
    assert lcr.query(":BIAS:VOLT -5;:FETC?") == first
    assert lcr.query_ascii_values("*TRG")[::2] == [capacitance_at(bench, -5), 0]


def test_a_bias_list_gives_four_fields_a_point(bench, lcr):
    lcr.write(":TRIG:SOUR BUS;:DISP:PAGE LIST;:LIST:BIAS:VOLT 0,-2,-10;:TRIG")
    assert lcr.query_ascii_values(":FETC?")[::4] == capacitance_at(bench, [0, -2, -10])
    assert int(lcr.query(":STAT:OPER?")) & 8


def test_the_pairs_describe_one_impedance(lcr):
    lcr.write(":BIAS:VOLT 0.45;:APER LONG,4")
    lcr.timeout = 10_000
    read = {f: lcr.query_ascii_values(f":FUNC:IMP {f};:FETC?")[:2] for f in PAIRS}
    omega, z = 2 * math.pi * 1e5, complex(*read["RX"])
    y = 1 / z
    assert read["CPG"] == pytest.approx([y.imag / omega, y.real], rel=1e-3, abs=0)
    assert read["CSRS"] == pytest.approx([-1 / (omega * z.imag), z.real], rel=1e-3, abs=0)
    assert read["CPD"][1] == pytest.approx(y.real / y.imag, rel=1e-3)
    assert read["ZTD"] == pytest.approx([abs(z), math.degrees(math.atan2(z.imag, z.real))], 1e-3)


def test_an_overloaded_source_gives_status_3_and_plausible_numbers(lcr):
    first, _, status = lcr.query_ascii_values(":BIAS:VOLT 12;:FETC?")
    assert status == 3
    assert abs(first) < 1


def test_a_fixed_range_that_is_too_high_overloads(lcr):
    reply = lcr.query(":FREQ 1E6;:FUNC:IMP:RANG 1E5;:FETC?")
    assert reply == "+9.90000E+37,+9.90000E+37,+1"


def test_reset_sets_a_signal_of_one_volt(lcr):
    assert lcr.query("*RST;:VOLT?") == "+1.00000E+00"


def test_the_voltage_query_times_out_in_current_mode(lcr):
    with times_out():
        lcr.query(":CURR 1MA;:VOLT?")


def test_a_long_list_outlasts_the_timeout(connect):
    lcr = connect(E4980, ":DISP:PAGE LIST;:LIST:FREQ " + ",".join(["1E5"] * 201))
    with times_out():
        lcr.query(":FETC?")


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (HP4284, "*RST;:BIAS:VOLT -1"),
        (HP4284, ":FREQ 2MHZ"),
        (HP4284, ":LIST:FREQ " + ",".join(["1E5"] * 11)),
        (HP4284, ":APER MED,129"),
        (E4980, ":BIAS:VOLT 41"),
        (E4980, ":OUTP:HPOW 1"),
    ],
)
def test_each_models_bounds_are_kept(bench, connect, model, message):
    connect(model, message)
    assert len(codes(bench, model)) == 1


def test_the_4284a_snaps_its_frequency(connect):
    assert connect(HP4284).query(":FREQ 700KHZ;:FREQ?") == "+6.66667E+05"
