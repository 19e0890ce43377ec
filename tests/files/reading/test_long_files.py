"""Long files, which are parsed by pandas."""

from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pnlab import read, read_all
from pnlab.files.reading import bulk_rows

COUNT = 12_000
NANOAMPERES = np.arange(COUNT) * 1e-9


@pytest.fixture(autouse=True)
def _short_is_long(monkeypatch):
    monkeypatch.setattr("pnlab.files.reading.text_encoding._LONG_TEXT", 50_000)


def rows(form="{v},{i}", count=COUNT):
    return [form.format(k=k, v=k / 1000, i=f"{k}e-9") for k in range(count)]


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r\r\n"])
@pytest.mark.parametrize("stamp", ["", "t{k},ok,"])
@pytest.mark.parametrize(
    "odd", ["", ",", "  ", "# cup refilled", "#t,ok,6.0,1", "{}6.0,", "{},1e-3", "{}6.0,oops"]
)
def test_an_odd_line_costs_no_reading_and_no_line_number(saved, odd, stamp, end):
    lines = rows(stamp + "{v},{i}")
    start = stamp.format(k=0)
    lines[9000:9000] = [f"{start}9.0,late"]
    lines[6000:6000] = [odd.format(start)] * 2
    headings = "Stamp,Status," * bool(stamp) + "V (V),I (A)"
    sweep = read(saved(end.join([headings, *lines, "END", ""])))
    assert_allclose(sweep.current, NANOAMPERES, rtol=1e-14)
    assert_allclose(sweep.voltage, NANOAMPERES * 1e6, rtol=1e-14)
    named = " ".join(sweep.warnings)
    assert "9004" in named
    assert ("line 6002" in named) == any(map(str.isdigit, odd))


@pytest.mark.parametrize("end", ["\r", "\n\r"])
def test_a_lone_carriage_return_ends_a_line(saved, end):
    lines = ["V (V),I (A)", *rows()]
    sweep = read(saved("\r\n".join(lines[:5000]) + end + "\r\n".join(lines[5000:])))
    assert_allclose(sweep.current, NANOAMPERES, rtol=1e-14)


def test_labels_beside_time_stamps_still_divide_the_sweeps(saved):
    lines = [f"t{k},D{k // 4000},{k % 4000 / 1000},{k}e-9" for k in range(COUNT)]
    sweeps = read_all(saved("\n".join(["Stamp,Device,V (V),I (A)", *lines])))
    assert [sweep.name for sweep in sweeps] == ["Device D0", "Device D1", "Device D2"]


def test_a_failed_reading_stays_and_an_empty_cell_goes(saved):
    lines = rows()
    lines[4000], lines[4001], lines[7000] = "4.0,nan", "4.001,", "7.0,nan"
    sweep = read(saved("\n".join(["V (V),I (A)", *lines])))
    assert len(sweep.current) == COUNT - 1
    assert sweep.voltage[np.isnan(sweep.current)].tolist() == [4.0, 7.0]


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_double_spaced_file_is_one_sweep(saved, end):
    lines = rows()
    lines[-10] = "11.99,late"
    sweep = read(saved((2 * end).join(["V (V),I (A)", *lines])))
    assert_allclose(sweep.current, np.delete(NANOAMPERES, -10), rtol=1e-14)
    assert f"line {2 * (COUNT - 10) + 3}" in sweep.warnings[0]


def test_blocks_keep_their_temperatures_and_units(saved):
    body = "\n".join(rows(count=4000))
    for last_unit, last in (("A", 3999e-9), ("mA", 3999e-12)):
        blocks = ((300, "A"), (320, "A"), (340, last_unit))
        text = "".join(f"# T = {t} K\nV (V),I ({unit})\n{body}\n\n" for t, unit in blocks)
        sweeps = read_all(saved(text))
        assert [(s.temperature[0], len(s.current)) for s in sweeps] == [
            (t, 4000) for t, _ in blocks
        ]
        assert_allclose([s.current[-1] for s in sweeps], [3999e-9, 3999e-9, last])


@pytest.mark.parametrize(
    ("headings", "form"),
    [
        ("SetupTitle, IV\nDataName, V1, I1", "DataValue, {v}, {i}"),
        ("Starting", "V={v} I={i}"),
        ('"V (V),I (A)"', '"{v},{i}"'),
    ],
)
def test_rows_that_need_rewriting_are_all_read(saved, headings, form):
    sweep = read(saved("\n".join([headings, *rows(form)])))
    assert_allclose(sweep.current, NANOAMPERES, rtol=1e-14)


def test_a_long_file_takes_few_calls_to_pandas_and_an_odd_cell_few_single_rows(saved, monkeypatch):
    monkeypatch.setattr(pd, "read_csv", chunks := Mock(wraps=pd.read_csv))
    read(saved("V (V),I (A)\n" + "1.5,2\n" * 380_000))
    assert chunks.call_count <= 8
    lines = rows(count=1500)
    lines[700] = "0.7,700 nA"
    monkeypatch.setattr(bulk_rows, "RowRun", runs := Mock(wraps=bulk_rows.RowRun))
    read(saved("\n".join(["V (V),I (A)", *lines])))
    assert sum(len(call.args[0]) == 1 for call in runs.call_args_list) <= 16


def test_a_label_that_changes_every_four_rows_is_no_time_stamp(saved):
    lines = [f"D{k // 4},{k % 4},{k}e-9" for k in range(4000)]
    assert len(read_all(saved("\n".join(["Device,V (V),I (A)", *lines])))) == 1000
