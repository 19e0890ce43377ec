import numpy as np
import pytest
from pytest import approx

import pnlab
from pnlab.core.disk import data_folder
from pnlab.sim import SimulatedBench
from pnlab.workflow.running import describe_plan

LOG = {"kind": "it", "voltage": 0.4, "duration": "1 min", "interval": "2 s", "compliance": "1 mA"}


@pytest.fixture
def simulation():
    return SimulatedBench()


@pytest.fixture
def bench(simulation):
    with pnlab.open_bench(simulation=simulation) as opened:
        yield opened


def test_the_current_is_read_on_time_and_is_the_diodes(bench, simulation, tmp_path):
    (result,) = pnlab.run(LOG, bench, tmp_path, progress=False).results
    time = pnlab.read(tmp_path).time
    assert time - time[0] == approx(2 * np.arange(31), abs=0.1)
    assert (result.kind, result.details["bias"]) == ("it", approx(0.4, abs=1e-3))
    assert result["I"].value == approx(pnlab.theory.current(simulation.device, 0.4), rel=0.02)
    assert result["I"].systematic > 1e-4 * result["I"].value
    assert simulation.voltage == 0


def test_a_meters_offset_is_part_of_a_leakages_uncertainty(bench, tmp_path):
    (result,) = pnlab.run(data_folder("procedures") / "it.toml", bench, tmp_path).results
    # The 2400's data sheet allows 300 pA on its lowest range.
    assert result["I"].systematic == approx(300e-12 / 3**0.5, rel=0.01)


def test_a_late_reading_does_not_prolong_the_bias(bench, simulation, tmp_path):
    pnlab.run(LOG, bench, tmp_path, on_reading=lambda _: simulation.clock.sleep(7), analyse=False)
    time = pnlab.read(tmp_path).time
    assert len(time) < 12
    assert 60 <= time[-1] - time[0] < 68


def test_an_interrupted_log_is_switched_off_and_goes_on_for_the_rest(bench, simulation, tmp_path):
    def stop(reading):
        if reading.point == 9:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pnlab.run(LOG, bench, tmp_path, on_reading=stop)
    assert simulation.voltage == 0
    pnlab.run(LOG, bench, tmp_path, resume=True, analyse=False)
    sweep = pnlab.read(tmp_path)
    assert len(sweep.time) == 31
    assert any("settles again" in note["text"] for note in sweep.run["notes"])


def test_the_plan_states_the_duration_and_the_power(bench):
    plan = describe_plan(LOG | {"duration": "1 h"}, bench)
    assert all(text in plan for text in ("every 2 s", "60 min", "400 µW"))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"voltage": -500}, "past the bench's voltage limits"),
        ({"interval": "10 ms", "nplc": 10}, "longer than the interval"),
        ({"interval": "2 min"}, "times the interval"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_reading(bench, tmp_path, keys, cause):
    with pytest.raises(pnlab.InputError, match=cause):
        pnlab.run(LOG | keys, bench, tmp_path / "run")
    assert not (tmp_path / "run" / "data.csv").exists()


def test_a_reading_in_compliance_ends_a_log_in_reverse(bench, simulation, tmp_path):
    simulation.inject("short")
    pnlab.run(LOG | {"voltage": -1, "check": False}, bench, tmp_path, analyse=False)
    assert list(pnlab.read(tmp_path).flagged) == [True]
