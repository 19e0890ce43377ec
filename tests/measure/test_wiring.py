import pytest

import pnlab
from pnlab import InstrumentError
from tests.measure.lab import FULL, SHORT, Lab

BOTH = {**SHORT["temperature"], "cv": {"points": 3}}
SWITCH = '[switch]\nresource = "switch"\nsmu = ":ROUT:CLOS (@1)"\nlcr = ":ROUT:CLOS (@2)"\n'


def test_cables_are_asked_for_with_outputs_off_once_a_temperature(lab):
    asked = []

    def move_cables(prompt):
        assert not lab.simulation.outputs_on
        asked.append("LCR" if "LCR meter" in prompt else "SMU")

    lab.run(BOTH, ask=move_cables)
    assert asked == ["SMU", "LCR", "SMU"]
    sweeps = pnlab.read_all(lab.out)
    assert [sweep.current is None for sweep in sweeps] == [False, True, True, False]


def test_one_open_bench_remembers_where_the_cables_are(tmp_path, lab):
    asked = []
    with lab.open() as bench:
        for number, kind in enumerate(["iv", "iv", "cv"]):
            pnlab.run(
                {"kind": kind}, bench, tmp_path / str(number), ask=asked.append, analyse=False
            )
            assert len(asked) == (kind == "cv")


def test_a_bias_tee_needs_nobody(tmp_path):
    assert len(Lab(tmp_path, "bias_tee = true\n" + FULL).run(BOTH, ask=pytest.fail)) == 24


@pytest.mark.parametrize("procedure", [BOTH, SHORT["iv"]])
def test_the_meters_signal_is_turned_down_for_each_iv_sweep(tmp_path, procedure):
    lab = Lab(tmp_path, "bias_tee = true\n" + FULL)
    meter = lab.simulation.resource_manager().open_resource("GPIB0::17::INSTR")
    meter.write(":VOLT 1")
    signals = set()

    def look(reading):
        if reading.current is not None:
            signals.add(float(meter.query(":VOLT?")))

    lab.run(procedure, on_reading=look)
    assert max(signals) <= 0.005


class Switch:
    """A SCPI switch beside the simulated instruments."""

    def __init__(self, lab, monkeypatch, reply):
        self.closed, self._lab, self._reply = [], lab, reply
        manager = lab.simulation.resource_manager()
        self._open = manager.open_resource
        monkeypatch.setattr(lab.simulation, "resource_manager", lambda: self)

    def open_resource(self, resource):
        return self if resource == "switch" else self._open(resource)

    def write(self, message):
        assert not self._lab.simulation.outputs_on
        self._answer = self._reply if "ROUT" in message else '0,"No error"'
        self.closed += [channel for channel in "12" if f"(@{channel})" in message]

    def read(self):
        return self._answer

    def close(self):
        pass


def test_a_switch_is_thrown_with_outputs_off(tmp_path, monkeypatch):
    lab = Lab(tmp_path, FULL + SWITCH)
    switch = Switch(lab, monkeypatch, '1;0,"No error"')
    lab.run(BOTH, ask=pytest.fail)
    assert switch.closed == ["1", "2", "1"]


def test_a_switch_that_refuses_stops_the_run(tmp_path, monkeypatch):
    lab = Lab(tmp_path, FULL + SWITCH)
    Switch(lab, monkeypatch, '1;-113,"Undefined header"')
    with pytest.raises(InstrumentError, match="Undefined header"):
        lab.run(BOTH)
    assert lab.simulation.measuring_time == 0


def test_a_switch_with_no_usb_back_end_gets_a_message(tmp_path, monkeypatch):
    def open_resource(resource):
        if resource == "switch":
            raise ValueError("No backend available")
        return switch._open(resource)

    lab = Lab(tmp_path, FULL + SWITCH)
    switch = Switch(lab, monkeypatch, "")
    switch.open_resource = open_resource
    with pytest.raises(InstrumentError, match=r"switch: no connection.*No backend available"):
        lab.run(BOTH)
