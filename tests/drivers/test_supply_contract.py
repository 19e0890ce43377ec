"""What every power supply promises, on each output of each twin."""

import pytest

from pnlab.core.errors import InputError
from pnlab.drivers import RefusedError, SourceState, known_models
from tests.drivers.scripted import NO_ERROR, Scripted
from tests.drivers.twins import models

OUTPUTS = [
    (name, channel + 1)
    for name in models("supply")
    for channel in range(known_models("supply")[name].channels)
]


@pytest.fixture(params=OUTPUTS, ids=lambda pair: f"{pair[0]}:{pair[1]}")
def reconnect(request, attach, sim):
    name, channel = request.param
    yield lambda: attach("supply", name, channel=channel)
    assert sim.errors(name) == []


def test_it_gives_its_voltage_until_it_limits_the_current(reconnect, sim):
    supply = reconnect()
    supply.configure(0.0125)
    supply.switch_on()
    supply.set_level(0.5)
    assert (sim.voltage, supply.at_limit()) == (pytest.approx(0.5, abs=1e-3), False)
    supply.set_level(2)
    assert supply.at_limit()
    assert sim.stress.current == pytest.approx(0.012)


def test_an_output_left_on_is_found_undisturbed_and_is_configured_to_off(reconnect, sim):
    supply = reconnect()
    supply.configure(0.01)
    supply.switch_on()
    supply.set_level(0.3)
    found = reconnect()
    assert found.state() == SourceState(True, "voltage", 0.3)
    found.configure(0.02)
    assert (found.state(), sim.outputs_on) == (SourceState(False, "voltage", 0), [])


def test_nothing_is_sourced_before_a_limit_is_set_or_past_the_outputs_range(reconnect, sim):
    supply = reconnect()
    with pytest.raises(InputError, match="configure"):
        supply.switch_on()
    for level in (-0.1, 31):
        with pytest.raises(InputError, match="gives 0 to"):
            supply.set_level(level)
    assert sim.outputs_on == []


def test_the_e3631as_negative_output_is_not_offered(attach):
    with pytest.raises(InputError, match='no channel "3"'):
        attach("supply", "keysight-e3631a", channel=3)


def test_a_dp832_gets_one_query_a_message_and_its_limit_is_read_back():
    def command(text):
        return (f":INST:NSEL 2;{text}", None)

    no_error = (":SYST:ERR?", NO_ERROR)
    bus = Scripted(
        ("*IDN?", "RIGOL TECHNOLOGIES,DP832,DP8C000001,00.01.16"),
        *(command("*CLS"), no_error, command(":OUTP CH2,OFF"), no_error, (":OUTP? CH2", "OFF")),
        *(command(":VOLT 0"), command(":CURR 0.020"), no_error, (":CURR?", "3.000")),
    )
    with pytest.raises(RefusedError, match=r"0\.02 A, and reads back 3 A"):
        bus.connect("supply", channel=2).configure(0.02)
    assert max(message.count("?") for message in bus.sent) == 1
