import csv
import io
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import pnlab

KELVIN = np.linspace(90.0137, 350, 11)


@pytest.fixture(scope="module")
def line():
    """0.6 V at 300 K, and -2 mV/K."""
    options = {"reference_uncertainty": 0.05, "current": 1e-5, "sensor": "D2"}
    return pnlab.calibrate(KELVIN, 1.2 - 2e-3 * KELVIN, kind="spline", order=4, **options)


@pytest.fixture
def convert(cli, line):
    pnlab.save_calibration("cal.json", line)

    def run(text, *words, encoding="utf-8"):
        Path("log.txt").write_text(text, encoding=encoding, newline="")
        done = cli("convert", "cal.json", "log.txt", *words)
        return done, list(csv.DictReader(io.StringIO(done.stdout)))

    return run


def test_each_row_gets_a_temperature_or_empty_cells_and_is_counted(convert):
    done, _ = convert("t (s),V (V)\n0,0.6\n1,0.8\n2,2.5\n3,\n4,9.9e37\n5,1.0\n", "--out", "o.csv")
    rows = list(csv.reader(Path("o.csv").read_text(encoding="utf-8").splitlines()))
    assert rows[0] == ["t (s)", "V (V)", "T (K)", "u(T) (K)"]
    assert [row[2] for row in rows[1:]] == ["300", "200", "", "", "", "100"]
    assert float(rows[1][3]) == pytest.approx(0.05, rel=0.01) and rows[3][3] == ""
    assert "3 of 6" in done.stdout and "1 outside the calibrated range, 2 with no" in done.stdout


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("0.6\n0.8\n1.0\n", "utf-8"),
        ("U (mV)\n600,0\n800,0\n1000,0\n", "utf-8"),
        ("# a title\r\nZeit (s);U (µV)\r\n0;600000,0\r\n1;800000,0\r\n2;1000000,0\r\n", "cp1252"),
        ("t (s)\tV (V)\n0\t-0.6\n1\t-0.8\nt (s)\tV (V)\n2\t-1.0\n", "utf-16"),
        (
            "Date Time V\n" + "".join(f"2025-03-14 09:00:00 {v}\n" for v in (0.6, 0.8, 1.0)),
            "utf-8",
        ),
        ("T (K),D1 (V),D2 (V)\n1,0.5,0.6\n2,0.5,0.8\n3,0.5,1.0\n", "utf-8"),
        (
            "sensor,t (s),V (V)\n" + "D1,0,0.5\nD1,1,0.5\n" * 3 + "D2,1,0.6\nD2,2,0.8\nD2,3,1.0\n",
            "utf-8",
        ),
    ],
    ids=["bare", "one column", "german", "negative", "stamps", "by sensor", "by rows"],
)
def test_logs_as_people_save_them(convert, text, encoding):
    _, rows = convert(text, encoding=encoding)
    assert [row["T (K)"] for row in rows] == ["300", "200", "100"]


def test_first_rows_with_no_reading_are_kept_and_a_total_is_not(convert):
    _, rows = convert("t (s),V (V)\n0,\n1,n/a\n2,0.6\n3,0.8\n4,1.0\nTotal,2.4\n")
    assert [row["T (K)"] for row in rows] == ["", "", "300", "200", "100"]


def test_time_stamps_are_kept_and_text_is_no_formula(convert):
    rows = [f"14.03.2025;09:00:0{at};=x;0,{6 + at}" for at in range(3)]
    _, (first, *_) = convert("\n".join(["Date;Time;Note;V (V)", *rows]))
    assert list(first.values())[:5] == ["14.03.2025", "09:00:00", "'=x", "0.6", "300"]


def test_several_voltages_need_a_choice_and_no_measurement_is_overwritten(convert):
    text = "A (V),B (V)\n0.6,0.8\n0.61,0.81\n0.62,0.82\n"
    assert "--columns" in convert(text)[0].stderr
    assert convert(text, "--columns", "B")[1][0]["T (K)"] == "200"
    Path("data.csv").write_text(text, encoding="utf-8")
    for out in ("log.txt", "cal.json", "data.csv"):
        assert "would be overwritten" in convert(text, "--columns", "B", "--out", out)[0].stderr
    assert [convert(text, "--columns", "B", "--out", "o.csv")[0].exit_code for _ in "12"] == [0, 0]


def test_a_second_current_gives_a_temperature_that_needs_no_calibration(convert):
    # A decade of current takes 59.53 mV at 300 K.
    done, rows = convert("I (uA),V (V)\n" + "10,0.6\n100,0.65953\n" * 5)
    assert (rows[2]["T (K)"], rows[3]["T (K)"]) == ("300", "")
    assert float(rows[2]["T from currents (K)"]) == pytest.approx(300, abs=0.05)
    assert "5 at another current" in done.stderr


def test_a_current_over_five_percent_from_the_calibrations_is_not_converted(convert):
    assert [convert("I (uA),V (V)\n" + f"{i},0.6\n" * 3)[1][0]["T (K)"] for i in (10.4, 10.6)] == [
        "300",
        "",
    ]


def test_that_temperature_allows_for_a_ramp_only_if_the_time_is_known(convert):
    seconds = np.array([[0, 1]]) + 10 * np.arange(6)[:, None]
    kelvin = 300 - 0.1 * seconds
    volts = 1.2 - 2e-3 * kelvin + np.array([0, 198.42e-6]) * kelvin
    rows = [
        f"{i},{v:.7f},{t}" for i, v, t in zip([10, 100] * 6, volts.flat, seconds.flat, strict=True)
    ]
    timed, untimed = (convert("\n".join([f"I (uA),V (V),{x}", *rows]))[1] for x in ("t (s)", "x"))
    assert float(timed[4]["T from currents (K)"]) == pytest.approx(298, abs=0.02)
    assert untimed[4]["T from currents (K)"] == ""


def test_memory_does_not_grow_with_the_log(line, tmp_path, monkeypatch):
    monkeypatch.setattr("pnlab.files.voltage_stream._BLOCK_LINES", 500)
    peaks = []
    for rows in (100, 3000, 15_000):
        (tmp_path / "log.csv").write_text("t (s),V (V)\n" + "1,0.6\n" * rows, encoding="utf-8")
        tracemalloc.start()
        assert pnlab.convert(line, tmp_path / "log.csv", tmp_path / "o.csv").converted == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


@pytest.mark.parametrize(
    "text",
    ["Units: mV\nt (s),V\n0,600\n1,800\n2,1000\n", "t (s),V\n0,600m\n1,800m\n2,1\n3,1\n4,1\n"],
)
def test_a_unit_in_a_remark_or_a_bare_prefix_is_read_as_in_any_file(convert, text):
    assert [row["T (K)"] for row in convert(text)[1]][:3] == ["300", "200", "100"]


def test_the_table_may_begin_below_a_thousand_remarks(convert):
    _, rows = convert("# remark\n" * 1000 + "t (s),V (V)\n0,0.6\n1,0.8\n2,1.0\n")
    assert [row["T (K)"] for row in rows] == ["300", "200", "100"]


def test_a_column_of_another_quantity_is_not_converted(convert):
    done, _ = convert("t (s),V (V),I (mA)\n0,0.6,600\n1,0.8,800\n2,1,900\n", "--columns", "3")
    assert done.exit_code == 2 and "no unit of voltage" in done.stderr
