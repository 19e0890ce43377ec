import pytest

from tests.sim.truth import times_out

L331, L336 = "lakeshore-331", "lakeshore-336"


@pytest.fixture(params=[L331, "lakeshore-335", L336])
def stage(connect, request):
    return connect(request.param, "RANGE 3" if request.param == L331 else "RANGE 1,3")


def test_the_setpoint_moves_during_a_ramp(bench, stage):
    stage.write("RAMP 1,1,10;SETP 1,280")
    bench.clock.sleep(60)
    assert float(stage.query("SETP? 1")) == pytest.approx(290, abs=0.01)
    assert float(stage.query("KRDG? A")) == pytest.approx(292.45, abs=0.05)
    assert stage.query("RAMPST? 1") == "1"
    bench.clock.sleep(600)
    assert stage.query("RAMPST? 1") == "0"
    assert float(stage.query("CRDG? A")) == pytest.approx(6.85, abs=0.01)


def test_the_sensor_reads_as_a_dt670(bench, stage):
    stage.write("SETP 1,77.35")
    bench.clock.sleep(3600)
    assert float(stage.query("SRDG? A")) == pytest.approx(1.02759, abs=2e-5)


@pytest.mark.parametrize(
    ("message", "bit"),
    [("SETP 1,900", 16), ("RAMP 1,1,200", 16), ("CRVDEL 2", 16), ("HEAT 1", 32), ("SETP 1", 32)],
)
def test_errors_show_only_in_the_event_register(stage, message, bit):
    stage.write(message)
    assert [int(stage.query("*ESR?")) for _ in range(2)] == [bit, 0]


def test_too_many_digits_give_a_wrong_setpoint(stage):
    assert stage.query("SETP 1,3.1000000000000000e+02;SETP? 1") == "+003.100"


def test_a_user_curve_reads_back_and_gives_the_temperature(stage):
    for message in ("CRVDEL 21", "CRVHDR 21,a name that is too long,D1,2,400,1"):
        stage.write(message)
    stage.write("CRVPT 21,1,0.5,330;CRVPT 21,2,0.60000049,280")
    assert stage.query("CRVHDR? 21") == "a name that is ,D1        ,2,+400.000,1"
    assert stage.query_ascii_values("CRVPT? 21,2") == [0.6, 280]
    assert stage.query_ascii_values("CRVPT? 21,3") == [0, 0]
    assert int(stage.query("INCRV B,21;INCRV? B")) == 21
    expected = 330 - (float(stage.query("SRDG? B")) - 0.5) * 500
    assert float(stage.query("KRDG? B")) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    "curve",
    [
        "CRVHDR 22,R,1,3,400,1;CRVPT 22,1,0.5,330;CRVPT 22,2,0.6,280",
        "CRVHDR 22,D,1,2,400,1;CRVPT 22,1,0.6,280;CRVPT 22,2,0.5,330",
    ],
)
def test_a_curve_in_ohms_or_in_falling_order_does_not_suit(stage, curve):
    stage.write(curve)
    assert int(stage.query("INCRV A,22;INCRV? A")) == 0
    assert stage.query("KRDG? A") == "+000.000"


def test_the_setpoint_is_in_the_loops_units(bench, connect):
    connect(L336, "INTYPE A,1,0,0,0,2;SETP 1,50;RANGE 1,3")
    bench.clock.sleep(3600)
    assert bench.temperature == pytest.approx(323.15)


def test_a_331_takes_the_336s_heater_off_for_range_1(connect):
    assert connect(L331, "RANGE 1,0").query("RANGE?") == "1"


def test_a_331_refuses_a_long_message_and_high_curve_numbers(connect):
    stage = connect(L331)
    with times_out():
        stage.query("SETP 1,300;" * 6 + "KRDG? A")
    assert int(stage.query("CRVDEL 42;*ESR?")) == 32 + 16
