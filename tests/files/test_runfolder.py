import json
import math
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pnlab import InputError
from pnlab.files.runfolder import Reading, read_run
from pnlab.files.runfolder.writer import RunWriter, new_folder

FORMAT_1 = Path(__file__).parent / "stored" / "run-format-1"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "run")


def change_record(folder, **changes):
    record = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    (folder / "run.json").write_text(json.dumps(record | changes), encoding="utf-8")


def change_data(folder, change):
    (folder / "data.csv").write_bytes(change((folder / "data.csv").read_bytes()))


@pytest.mark.parametrize("name", ["", "data.csv", "run.json"])
def test_a_stored_run_of_format_1_opens(name):
    table, sweeps = pd.read_csv(FORMAT_1 / "data.csv"), read_run(FORMAT_1 / name)
    assert [sweep.capacitance is None for sweep in sweeps] == [True, False, False, True]
    assert [sweep.name for sweep in sweeps[:2]] == ["sweep 0, 300.0 K", "sweep 1, 300.0 K, 100 kHz"]
    for sweep, (_, rows) in zip(sweeps, table.groupby("sweep"), strict=True):
        measured = sweep.current if sweep.capacitance is None else sweep.capacitance
        np.testing.assert_allclose(measured, rows["I (A)"].fillna(rows["C (F)"]), rtol=1e-12)
        np.testing.assert_allclose(sweep.voltage, rows["V (V)"], rtol=1e-12)
        assert list(sweep.flagged) == list(rows["flags"] == "compliance")
    assert sweeps[0].flagged[-1]
    assert sweeps[0].run["instruments"]["smu"]["model"] == "keithley-2400"
    assert not sweeps[0].warnings


def test_pandas_reads_what_is_written_with_overflows_as_nan(tmp_path):
    with RunWriter(tmp_path, {"current"}, resume=False) as writer:
        writer.begin({"procedure": {"kind": "iv"}})
        flags = ("compliance", "overflow")
        writer.append(
            [Reading(voltage=0.5, current=math.nan, time=1, flags=flags, sweep=0, point=0)]
        )
    text = (tmp_path / "data.csv").read_text(encoding="utf-8")
    assert (
        text == "V (V),I (A),T (K),time (s),flags,sweep,point\n0.5,nan,,1,compliance+overflow,0,0\n"
    )
    assert pd.read_csv(tmp_path / "data.csv")["I (A)"].isna().all()
    (sweep,) = read_run(tmp_path)
    assert (sweep.temperature, list(sweep.flagged)) == (None, [True])
    assert np.isnan(sweep.current[0])


def test_a_thermometer_run_is_one_sweep(folder):
    change_record(folder, procedure={"kind": "thermometer"})
    assert len(read_run(folder)) == 1


@pytest.mark.parametrize("cut", [1, 3, 25])
def test_an_unfinished_run_reads_without_its_half_written_row(folder, cut):
    whole = read_run(folder)[-1].voltage
    change_record(folder, status="running")
    change_data(folder, lambda content: content[:-cut])
    last = read_run(folder)[-1]
    assert list(last.voltage) == list(whole[:-1])
    assert [warning.code for warning in last.warnings] == ["run-unfinished", "run-row-cut"]


def test_a_finished_run_survives_an_editor(folder):
    change_data(folder, lambda content: b"\xef\xbb\xbf" + content.strip().replace(b"\n", b"\r\n"))
    assert list(read_run(folder)[-1].voltage) == list(read_run(FORMAT_1)[-1].voltage)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda content: content.replace(b",ok,0,1,", b",ok,0,x,"),
            "line 3: .*'x' is not a number",
        ),
        (lambda content: content.replace(b",ok,0,1,", b","), "line 3: .*cells under"),
        (lambda content: content.replace(b",", b";"), 'line 1: the column "V \\(V\\)" is missing'),
        (lambda content: content.splitlines(True)[0], "holds no readings"),
    ],
)
def test_damaged_data_is_named_by_its_line(folder, change, message):
    change_data(folder, change)
    with pytest.raises(InputError, match=message):
        read_run(folder)


@pytest.mark.parametrize(
    ("text", "message"),
    [("{", "not valid JSON"), ("[]", 'no "format"'), ('{"format": 2}', "Upgrade pnlab")],
)
def test_a_record_that_cannot_be_used_says_why(folder, text, message):
    (folder / "run.json").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_run(folder)


@pytest.mark.parametrize("entry", [{"notes": None}, {"instruments": [1]}, {"bench": 3}])
def test_a_damaged_entry_of_the_record_is_named(folder, entry):
    change_record(folder, **entry)
    with pytest.raises(InputError, match=f'damaged at "{next(iter(entry))}"'):
        read_run(folder)


def test_a_complete_run_that_has_lost_rows_says_so(folder):
    written = len(pd.read_csv(folder / "data.csv"))
    change_data(folder, lambda content: b"".join(content.splitlines(True)[:-2]))
    (warning,) = read_run(folder)[0].warnings
    assert f"wrote {written} readings, and data.csv holds {written - 2}" in warning
    assert warning.code == "run-edited"


def test_the_status_is_saved_though_a_reader_holds_the_record_for_a_moment(tmp_path, monkeypatch):
    def refuse_once(*_):
        monkeypatch.undo()
        raise PermissionError(13, "Access is denied")

    with RunWriter(tmp_path, (), resume=False) as writer:
        writer.begin({})
        monkeypatch.setattr(Path, "replace", refuse_once)
        writer.finish("complete")
    assert json.loads((tmp_path / "run.json").read_text(encoding="utf-8"))["status"] == "complete"


def test_notes_do_not_grow_without_bound(tmp_path):
    with RunWriter(tmp_path, (), resume=False) as writer:
        writer.begin({})
        writer.record["notes"] += [{"time": "", "text": "Retry."}] * 198
        for _ in range(9):
            writer.note("Retry.")
    assert len(json.loads((tmp_path / "run.json").read_text(encoding="utf-8"))["notes"]) == 201


def test_runs_begun_in_one_second_get_folders_of_their_own(tmp_path):
    assert len({new_folder(tmp_path, "iv") for _ in range(3)}) == 3
