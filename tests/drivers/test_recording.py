from pathlib import Path

import pandas as pd
import pytest

import pnlab
from pnlab.drivers.connecting import connect
from pnlab.drivers.recording import RecordingManager, ReplayError, ReplayManager

IV = {"kind": "iv", "start": 0, "stop": 0.7, "points": 60, "compliance": 0.01}
THERMOMETER = {"kind": "thermometer", "current": 1e-5, "temperatures": [300, 310]}


def readings(bench, procedure, out):
    with bench:
        pnlab.run(procedure, bench, out, progress=False, analyse=False)
    table = pd.read_csv(out / "data.csv")
    return table.drop(columns=[name for name in table if "time" in name.lower()])


@pytest.mark.parametrize("procedure", [IV, THERMOMETER], ids=["iv", "thermometer"])
@pytest.mark.parametrize("fault", [None, "timeout", "garbled"])
def test_a_replayed_run_gives_the_recorded_readings(sim, tmp_path, procedure, fault):
    traffic = tmp_path / "bus.jsonl"
    if fault:
        sim.inject(fault, at=30)
    first = readings(pnlab.open_bench(simulation=sim, record=traffic), procedure, tmp_path / "a")
    again = readings(pnlab.open_bench(replay=traffic, seed=7), procedure, tmp_path / "b")
    pd.testing.assert_frame_equal(again, first)


@pytest.fixture
def recording(sim, tmp_path):
    manager = RecordingManager(sim.resource_manager(), tmp_path / "bus.jsonl", sim.clock)
    connect("smu", manager, "GPIB0::24::INSTR").state()
    return tmp_path / "bus.jsonl"


def test_a_command_that_departs_from_the_recording_is_shown_beside_it(recording):
    replay = ReplayManager(recording)
    smu = connect("smu", replay, "GPIB0::24::INSTR")
    assert replay.unplayed() == 2
    with pytest.raises(
        ReplayError, match=r"(?s)line 8.*:SOUR:FUNC\?.*:OUTP OFF.*driver is the same"
    ):
        smu.switch_off()


def test_a_recording_that_a_crash_cut_short_plays_up_to_there(recording):
    recording.write_bytes(recording.read_bytes()[:-20])
    smu = connect("smu", ReplayManager(recording), "GPIB0::24::INSTR")
    with pytest.raises(ReplayError, match="holds no more"):
        smu.state()


def test_a_session_recorded_after_a_crash_can_be_read(recording, sim):
    recording.write_bytes(recording.read_bytes()[:-20])
    connect("smu", RecordingManager(sim.resource_manager(), recording), "GPIB0::24::INSTR")
    assert ReplayManager(recording).unplayed() == 7 + 6


def test_a_file_that_is_no_recording_is_not_written_to(sim, tmp_path):
    (data := tmp_path / "data.csv").write_text("V,I\n", encoding="utf-8")
    with pytest.raises(pnlab.InputError, match="not a bus recording"):
        RecordingManager(sim.resource_manager(), data)
    assert data.read_text(encoding="utf-8") == "V,I\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1"),
        ("V,I\n", "line 1"),
        ('{"format": 1}\n{"op": "read"}\n', "line 2"),
        ('{"format": 2}\n', "newer pnlab"),
    ],
)
def test_another_kind_of_file_is_refused(tmp_path, text, message):
    (tmp_path / "x").write_text(text, encoding="utf-8")
    with pytest.raises(pnlab.InputError, match=message):
        ReplayManager(tmp_path / "x")


def test_a_recording_of_the_first_release_says_that_the_driver_has_changed(tmp_path):
    (tmp_path / "b.toml").write_text('[smu]\nresource = "GPIB0::24::INSTR"', encoding="utf-8")
    old = Path(__file__).with_name("recordings") / "first-release.jsonl"
    procedure = {"kind": "iv", "values": [0.4, 0.5], "check": False}
    with pytest.raises(ReplayError, match=r"driver has changed since pnlab 0\.1\.0") as raised:
        readings(pnlab.open_bench(tmp_path / "b.toml", replay=old), procedure, tmp_path / "a")
    assert "STILL BE ON" not in " ".join(getattr(raised.value, "__notes__", []))


def test_a_recording_by_another_driver_replays_if_the_commands_are_the_same(recording):
    _, *events = recording.read_text(encoding="utf-8").splitlines(keepends=True)
    recording.write_text('{"format": 1, "pnlab": "0.0.1"}\n' + "".join(events), encoding="utf-8")
    assert not connect("smu", ReplayManager(recording), "GPIB0::24::INSTR").state().on
