from datetime import datetime, timedelta

import pytest

import pnlab

TIMES = [datetime(2025, 3, 14, 23, 59) + timedelta(seconds=20 * step) for step in range(8)]


@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        ("Timestamp,Voltage (V),Current (nA)", "{:%Y-%m-%d %H:%M:%S},-50,{}", None),
        ("Time,Current (nA)", "{:%Y-%m-%dT%H:%M:%S}Z,{}", None),
        ("Zeit;I/nA", "{:%H:%M:%S};{}", None),
        ("Date\tTime\tI (nA)", "{:%d.%m.%Y\t%H:%M:%S}\t{}", None),
        ("When,V (V),Leak (nA)", "{:%m/%d/%Y %I:%M:%S %p},-50,{}", "When,Leak"),
    ],
)
def test_dates_and_times_of_day_are_seconds_from_the_first(tmp_path, header, row, columns):
    rows = [row.format(time, 1 + step) for step, time in enumerate(TIMES)]
    (tmp_path / "log.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    sweep = pnlab.read(tmp_path / "log.csv", kind="it", columns=columns)
    assert sweep.time.tolist() == [0, 20, 40, 60, 80, 100, 120, 140]
    assert sweep.current[[0, -1]] == pytest.approx([1e-9, 8e-9])


def test_a_column_of_fractions_completes_the_stamps(tmp_path):
    rows = [f"{step}e-9,Amp DC,03/14/2025,10:00:0{step // 4},.{step % 4 * 25}" for step in range(8)]
    text = "\n".join(["Reading,Unit,Date,Time,Fractional Seconds", *rows])
    (tmp_path / "log.csv").write_text(text, encoding="utf-8")
    time = pnlab.read(tmp_path / "log.csv", kind="it").time
    assert time.tolist() == [step / 4 for step in range(8)]


def test_an_elapsed_time_is_preferred_to_rounded_stamps(tmp_path):
    rows = [f"{time:%Y-%m-%d %H:%M},{20.5 * step},{step}" for step, time in enumerate(TIMES)]
    text = "\n".join(["Date,Time (s),I (nA)", *rows])
    (tmp_path / "log.csv").write_text(text, encoding="utf-8")
    assert pnlab.read(tmp_path / "log.csv", kind="it").time[1] == 20.5


@pytest.mark.parametrize(
    ("heading", "start", "second"),
    [("Timestamp", 45730.5, 1 / 86400), ("Timestamp", 1.7e12, 1000), ("Time", 45730.5, 1)],
)
def test_a_date_as_a_number_has_its_clocks_unit(tmp_path, heading, start, second):
    rows = [f"{start + step * second!r},{step}" for step in range(8)]
    (tmp_path / "log.csv").write_text("\n".join([f"{heading},I (nA)", *rows]), encoding="utf-8")
    time = pnlab.read(tmp_path / "log.csv", kind="it").time
    assert time[-1] - time[0] == pytest.approx(7, rel=1e-5)


@pytest.mark.parametrize(("step", "seconds"), [(10, 864_000), (20, 20)])
def test_numbers_like_a_spreadsheets_days_are_seconds_past_a_hundred(tmp_path, step, seconds):
    rows = [f"{45_000 + step * row},{row}" for row in range(8)]
    (tmp_path / "log.csv").write_text("\n".join(["Timestamp,I (nA)", *rows]), encoding="utf-8")
    first, second, *_ = pnlab.read(tmp_path / "log.csv", kind="it").time
    assert second - first == seconds


def test_dates_whose_order_changes_the_intervals_are_refused(tmp_path):
    rows = [f"{day} 10:00,1" for day in ("01/01/25", "02/01/25", "01/02/25", "02/02/25")]
    (tmp_path / "log.csv").write_text("\n".join(["Time,I (nA)", *rows]), encoding="utf-8")
    with pytest.raises(pnlab.InputError, match="order of day and month"):
        pnlab.read(tmp_path / "log.csv", kind="it")
