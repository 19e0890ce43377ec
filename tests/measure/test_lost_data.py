"""Other programs change the run's folder while it is measured."""

import errno
import json
import os
import re
import shutil

import pandas as pd
import pytest

import pnlab
from tests.measure.lab import SHORT, Lab
from tests.measure.test_resuming import crash

MOVES_OPEN_FILES = pytest.mark.skipif(os.name == "nt", reason="Windows moves no open file")


def replace(folder, content):
    (folder / "draft").write_bytes(content)
    (folder / "draft").replace(folder / "data.csv")


def rewrite(folder, content):
    (folder / "data.csv").write_bytes(content)


def run_with(lab, change, at=60):
    """`change` gets the folder, and data.csv as it was some chunks before."""
    stale = []

    def on_reading(reading):
        if reading.point == 0:
            stale.append((lab.out / "data.csv").read_bytes())
        if reading.point == at:
            change(lab.out, stale[0])

    return lab.run(SHORT["iv"], on_reading=on_reading)


@pytest.mark.parametrize("at", [60, 129])
@pytest.mark.parametrize(
    "change",
    [
        rewrite,
        pytest.param(replace, marks=MOVES_OPEN_FILES),
        pytest.param(lambda folder, _: (folder / "data.csv").unlink(), marks=MOVES_OPEN_FILES),
        pytest.param(lambda folder, _: shutil.rmtree(folder), marks=MOVES_OPEN_FILES),
        pytest.param(lambda folder, _: folder.rename(f"{folder}-2"), marks=MOVES_OPEN_FILES),
    ],
)
def test_every_reading_is_put_back_and_the_run_goes_on(tmp_path, lab, capsys, change, at):
    data = run_with(lab, change, at)
    pd.testing.assert_frame_equal(data, Lab(tmp_path / "undisturbed").run(SHORT["iv"]))
    assert (lab.record["status"], lab.record["readings"]) == ("complete", 130)
    assert f"{lab.out / 'data.csv'} was changed, moved or deleted" in capsys.readouterr().err
    assert lab.notes.count("written again") == 1


@pytest.mark.parametrize("save", [rewrite, pytest.param(replace, marks=MOVES_OPEN_FILES)])
def test_an_edit_is_kept_beside_the_readings_though_the_size_is_the_same(lab, save):
    def edit(folder, _):
        save(folder, (folder / "data.csv").read_bytes().replace(b",ok,", b",no,", 1))

    assert set(run_with(lab, edit)["flags"]) == {"ok"}
    assert b",no," in (lab.out / "data-changed-1.csv").read_bytes()
    assert "data-changed-1.csv" in lab.notes


@MOVES_OPEN_FILES
@pytest.mark.parametrize("taken_by", ["a file", "another run"])
def test_readings_go_to_a_named_folder_if_their_own_is_taken(lab, taken_by):
    theirs = json.dumps({"format": 1, "status": "complete", "procedure": {"kind": "cv"}})

    def take(folder, _):
        shutil.rmtree(folder)
        if taken_by == "another run":
            folder.mkdir()
        (folder / "run.json" if folder.exists() else folder).write_text(theirs, encoding="utf-8")

    with pytest.raises(pnlab.PnlabError, match="was lost in mid-run") as raised:
        run_with(lab, take)
    assert lab.is_safe
    left = lab.out / "run.json" if lab.out.is_dir() else lab.out
    assert left.read_text(encoding="utf-8") == theirs
    lab.out = type(lab.out)(re.search(r"is in (.*)\.$", str(raised.value))[1]).parent
    assert list(lab.data["point"]) == list(range(len(lab.data)))
    assert len(lab.data) > 60
    assert list(lab.run(SHORT["iv"], resume=True)["point"]) == list(range(130))


def keys_of(table, path=()):
    for key, value in table.items():
        yield (*path, key)
        if isinstance(value, dict):
            yield from keys_of(value, (*path, key))


def test_a_record_resumes_without_any_key_that_has_its_default(lab):
    procedure = {"kind": "temperature", "temperatures": [300], "iv": {"points": 3}}
    lab.run(procedure)
    whole, header = lab.record, (lab.out / "data.csv").read_bytes().splitlines(True)[0]
    written = [("kind",), ("temperatures",), ("iv",), ("iv", "points")]
    absent = [("procedure", *path) for path in keys_of(whole["procedure"]) if path not in written]
    for *tables, key in [*absent, ("simulated_device", "BV"), ("bench", "limits", "step")]:
        table = record = json.loads(json.dumps(whole))
        for name in tables:
            table = table[name]
        del table[key]
        (lab.out / "run.json").write_text(json.dumps(record), encoding="utf-8")
        crash(lab, header + b"-1,0,300,1,ok,0,0,-1\n")
        assert len(lab.run(procedure, resume=True)) == 3
        assert "changed" not in lab.notes
    assert len(absent) > 15


def test_a_key_that_the_record_lacks_may_not_leave_its_default(lab):
    lab.run({"kind": "iv", "points": 3})
    record = lab.record
    del record["procedure"]["nplc"]
    (lab.out / "run.json").write_text(json.dumps(record), encoding="utf-8")
    with pytest.raises(pnlab.InputError, match=r"nplc was 1\.0 and is 5\.0"):
        lab.run({"kind": "iv", "points": 3, "nplc": 5}, resume=True)


def test_every_reading_is_rescued_from_a_drive_that_has_gone(tmp_path, monkeypatch):
    lab, sync, received = Lab(tmp_path / "stick"), os.fsync, []
    monkeypatch.chdir(tmp_path)

    def sync_elsewhere(handle):
        files = (tmp_path / "stick").rglob("*")
        if len(received) > 60 and any(os.path.samestat(os.fstat(handle), f.stat()) for f in files):
            raise OSError(errno.EIO, "Input/output error")
        sync(handle)

    monkeypatch.setattr(os, "fsync", sync_elsewhere)
    with pytest.raises(pnlab.PnlabError, match=r"Input/output error.*Every reading is in"):
        lab.run(SHORT["iv"], on_reading=received.append)
    assert lab.is_safe
    (rescued,) = tmp_path.rglob("run-rescued-*")
    assert len(pnlab.read(rescued).voltage) > len(received) > 60


@MOVES_OPEN_FILES
def test_a_deleted_folder_is_put_back_while_the_stage_settles(lab):
    def delete_then_look(reading):
        if reading.sweep == 0:
            shutil.rmtree(lab.out)
            look = lambda: seen.append(len(lab.data))  # noqa: E731
            lab.simulation.inject(look, at=lab.simulation.transactions + 80)

    seen = []
    lab.run({"kind": "thermometer", "temperatures": [300, 340]}, on_reading=delete_then_look)
    assert seen == [1]
