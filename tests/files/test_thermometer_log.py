import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from pnlab import InputError, calibrate_log
from pnlab.files.thermometer_log import read_log
from tests.extract.thermometer.cryostat import diode, follow
from tests.files.reading.test_layouts import workbook

START = datetime(2025, 3, 4, 23, 30)  # 4 March or 3 April, and midnight falls in the log
SECONDS = np.arange(0.0, 3600, 20)
KELVIN = 300 - SECONDS / 20


def write(path, heading, rows):
    path.write_text("\n".join([heading, *rows, ""]).lstrip("\n"), encoding="utf-8")
    return path


def table(path, heading, *columns):
    return write(
        path, heading, (",".join(f"{x:.6f}" for x in row) for row in zip(*columns, strict=True))
    )


def stamped(path, heading, style, seconds, values, start=START, separator=","):
    moments = (start + timedelta(seconds=each) for each in seconds)
    stamp = style if callable(style) else lambda moment: moment.strftime(style)
    rows = (f"{stamp(m)}{separator}{value:.6f}" for m, value in zip(moments, values, strict=True))
    return write(path, heading, rows)


def joined(tmp_path, own, other, headings=("Time", "Time"), separator=",", **options):
    """The temperatures that the join gives, less the true ones."""
    start, later = options.pop("start", START), SECONDS - 7
    log = stamped(
        tmp_path / "d.txt",
        f"{headings[0]}{separator}V (V)",
        own,
        SECONDS,
        diode(KELVIN),
        START,
        separator,
    )
    reference = stamped(
        tmp_path / "r.txt",
        f"{headings[1]}{separator}T (K)",
        other,
        later,
        300 - later / 20,
        start,
        separator,
    )
    (sweep,), _ = read_log(log, reference=reference, **options)
    assert np.diff(sweep.time) == pytest.approx(20, abs=0.01)
    return (sweep.temperature - KELVIN)[:-1], sweep


ISO = "%Y-%m-%d %H:%M:%S"


def unix(moment):
    return f"{moment.replace(tzinfo=UTC).timestamp():.1f}"


@pytest.mark.parametrize(
    ("style", "heading", "separator"),
    [
        (ISO, "Time", ","),
        ("%Y-%m-%dT%H:%M:%S.%fZ", "timestamp", ","),
        ("%Y/%m/%d %H:%M:%S", "Date Time", " "),
        ("%m/%d/%Y %I:%M:%S %p", "Time", "\t"),
        ('"%m/%d/%Y, %I:%M:%S %p"', "Time", ","),
        ("%d/%m/%Y,%H:%M:%S", "Date,Time", ","),
        ("%d.%m.%Y;%H:%M:%S,000", "Datum;Zeit", ";"),
        ("%d-%m-%y,%H:%M:%S", "Date,Time", ","),
        ("%d-%b-%Y %H:%M:%S", "Time", ","),
        ("%a %b %d %H:%M:%S %Y", "Time", "\t"),
        ("%B %d, %Y %H:%M:%S", "Time", "\t"),
        ("%Y%m%d_%H%M%S", "Time", ","),
        ("%Y-%m-%d_%H-%M-%S", "Time", ","),
        ("%H:%M:%S", "Time", ","),
        (unix, "Time", ","),
        (lambda moment: f"{float(unix(moment)) * 1e3:.0f}", "timestamp", ","),
        (lambda moment: f"{float(unix(moment)) + 2082844800:.1f}", "Time (s)", ","),
        (lambda moment: f"{(moment - datetime(1899, 12, 30)) / timedelta(1):.8f}", "Date", ","),
    ],
)
def test_a_reference_is_joined_by_time_in_any_spelling(tmp_path, style, heading, separator):
    for own, first in ((style, heading), (ISO, "Date Time" if separator == " " else "Time")):
        error, _ = joined(tmp_path, own, style, (first, heading), separator)
        assert error == pytest.approx(0, abs=1e-3)


def test_zones_are_applied_and_a_missing_one_is_inferred_with_a_warning(tmp_path):
    later = START + timedelta(hours=2)
    error, sweep = joined(tmp_path, unix, ISO + "+02:00", start=later)
    assert error == pytest.approx(0, abs=1e-3) and not sweep.warnings
    error, sweep = joined(tmp_path, unix, ISO, start=later)
    assert error == pytest.approx(0, abs=1e-3) and "moved by -2 h" in sweep.warnings[0]


def test_logs_that_share_no_time_are_refused_until_the_offset_is_given(tmp_path):
    later = START + timedelta(hours=5)
    with pytest.raises(InputError, match=r"share no time; they are 5 h apart.*--clock-offset"):
        joined(tmp_path, ISO, ISO, start=later)
    error, _ = joined(tmp_path, ISO, ISO, start=later, clock_offset=-18_000)
    assert error == pytest.approx(0, abs=1e-3)


def test_the_reference_is_not_interpolated_over_a_gap_or_through_a_bad_row(tmp_path):
    kelvin, kept = np.where(SECONDS == 400, 999, KELVIN), (SECONDS < 1000) | (SECONDS > 2000)
    log = table(tmp_path / "d.csv", "t (min),V (V)", (SECONDS + 10) / 60, diode(KELVIN))
    reference = table(tmp_path / "r.csv", "time (s),T (K)", SECONDS[kept], kelvin[kept])
    (sweep,), _ = read_log(log, reference=reference)
    assert sweep.temperature[:48] == pytest.approx(KELVIN[:48] - 0.5, abs=1e-4)
    assert np.isnan(sweep.temperature[50:100]).all()
    assert [warning.code for warning in sweep.warnings] == ["clock-assumed", "reference-gap"]


def test_a_join_needs_times_of_one_sort(tmp_path):
    log = stamped(tmp_path / "d.csv", "Time,V (V)", ISO, SECONDS, diode(KELVIN))
    with pytest.raises(InputError, match=r"r.csv: --reference joins two logs by time"):
        read_log(log, reference=table(tmp_path / "r.csv", "T (K),R (ohm)", KELVIN, KELVIN))
    with pytest.raises(InputError, match="counts from its own start"):
        read_log(log, reference=table(tmp_path / "r.csv", "time (s),T (K)", SECONDS, KELVIN))


@pytest.mark.parametrize(
    ("heading", "diodes"),
    [
        ("Input A (K),Input A (V),Input B (V),Input C (V)", {"Input B (V)": 2, "Input C (V)": 3}),
        ("Input A (K),Input A (V),Input B (K),Input B (V)", {"Input B (V)": 3}),
        ("T_A (K),V_A (V),T_B (K),V_B (V)", {"V_B (V)": 3}),
        ("Temperature (K),V_ref (V),D1 (V),Heater (V)", {"D1 (V)": 2}),
        ("Cernox (K),D1 (V),D1 (K),D2 (V)", {"D1 (V)": 1, "D2 (V)": 3}),
        ("T (K),V1 (V),Setpoint (K),V2 (V)", {"V1 (V)": 1, "V2 (V)": 3}),
    ],
)
def test_each_voltage_but_the_references_is_a_diode(tmp_path, heading, diodes):
    names = heading.split(",")
    columns = [
        KELVIN + at if "(K)" in x else diode(KELVIN) + at / 1e3 for at, x in enumerate(names)
    ]
    sweeps, _ = read_log(table(tmp_path / "log.csv", heading, *columns))
    assert [sweep.name for sweep in sweeps] == list(diodes)
    for sweep, at in zip(sweeps, diodes.values(), strict=True):
        assert sweep.temperature == pytest.approx(KELVIN)
        assert sweep.voltage == pytest.approx(columns[at], abs=1e-6)


def test_the_reference_alone_is_refused_unless_its_columns_are_named(tmp_path):
    log = table(tmp_path / "log.csv", "Input A (K),Input A (V)", KELVIN, diode(KELVIN))
    with pytest.raises(InputError, match="reference's own voltage"):
        read_log(log)
    assert len(read_log(log, columns="1,2")[0]) == 1


def test_tables_side_by_side_keep_their_own_temperatures(tmp_path):
    columns = KELVIN, diode(KELVIN), KELVIN - 9, diode(KELVIN - 9)
    sweeps, _ = read_log(table(tmp_path / "log.csv", "T1 (K),V1 (V),T2 (K),V2 (V)", *columns))
    assert [sweep.temperature[0] for sweep in sweeps] == [300, 291]


def test_a_column_of_names_parts_the_rows_and_the_stamps_give_the_date(tmp_path):
    rows = (f"2025-03-14 09:{at:02}:00,D{at % 2},{300 - at},{500 + at}" for at in range(40))
    sweeps, day = read_log(write(tmp_path / "log.csv", "time,sensor,T (K),V (mV)", rows))
    assert ([sweep.name for sweep in sweeps], day) == (["D0", "D1"], "2025-03-14")
    assert sweeps[1].voltage[:2] == pytest.approx([0.501, 0.503])


def test_a_log_with_no_headings_is_a_time_a_temperature_and_voltages(tmp_path):
    columns = SECONDS, KELVIN, diode(KELVIN), diode(KELVIN) + 1e-3
    (first, second), _ = read_log(table(tmp_path / "log.csv", "", *columns))
    assert first.time == pytest.approx(SECONDS) and first.temperature == pytest.approx(KELVIN)
    assert second.voltage == pytest.approx(columns[3], abs=1e-6)
    assert second.warnings[0].code == "columns-guessed"


def test_a_reference_whose_clock_is_minutes_fast_is_moved(tmp_path):
    log = follow([(0, 300), (9000, 100), (10_000, 100), (30_000, 290)], 1500, 0)
    own = stamped(tmp_path / "d.csv", "Time,V (V)", ISO + ".%f", log.time, log.volts)
    other = stamped(tmp_path / "r.csv", "Time,T (K)", ISO + ".%f", log.time + 300, log.kelvin)
    calibration = calibrate_log(own, reference=other)["d"]
    assert "moved by -300 s" in calibration.result.warnings[-1]
    kelvin = np.array([101, 200, 289, 298])
    assert calibration.temperature(diode(kelvin)) == pytest.approx(kelvin, abs=0.02)


@pytest.mark.parametrize(("missing", "is_gap"), [(3, False), (5, True)])
def test_the_reference_is_interpolated_over_five_of_its_steps_at_most(tmp_path, missing, is_gap):
    kept = np.delete(np.arange(len(SECONDS)), range(50, 50 + missing))
    log = table(tmp_path / "d.csv", "t (s),V (V)", SECONDS, diode(KELVIN))
    reference = table(tmp_path / "r.csv", "t (s),T (K)", SECONDS[kept], KELVIN[kept])
    (sweep,), _ = read_log(log, reference=reference, clock_offset=0)
    assert np.isnan(sweep.temperature[51]) == bool(sweep.warnings) == is_gap


@pytest.mark.parametrize("mark", [0, -999])
def test_a_faulty_sensors_marks_do_not_make_kelvin_celsius(tmp_path, mark):
    kelvin = np.append(KELVIN[:-20], np.full(20, mark))
    (sweep,), _ = read_log(table(tmp_path / "d.csv", "t (s),T,V", SECONDS, kelvin, diode(KELVIN)))
    assert sweep.temperature[0] == 300


def test_a_few_readings_below_zero_are_kept_if_celsius_is_given(tmp_path):
    log = table(tmp_path / "d.csv", "t (s),T,V", SECONDS, KELVIN - 123, diode(KELVIN))
    assert read_log(log, units="C")[0][0].temperature[-1] == pytest.approx(271.15)


@pytest.mark.parametrize(("rows", "is_guessed"), [(59, False), (60, True)])
def test_the_columns_of_a_short_log_are_not_guessed(tmp_path, rows, is_guessed):
    log = table(tmp_path / "d.csv", "", *(x[:rows] for x in (SECONDS, KELVIN, diode(KELVIN))))
    try:
        has_time = read_log(log)[0][0].time is not None
    except InputError:
        has_time = False
    assert has_time == is_guessed


@pytest.mark.parametrize(("names", "sweeps"), [(64, 64), (65, 1)])
def test_a_column_of_very_many_names_is_not_of_diodes(tmp_path, names, sweeps):
    rows = (f"{at},D{at % names},{300 - at / 9},{500 + at}" for at in range(300))
    assert len(read_log(write(tmp_path / "d.csv", "t (s),name,T (K),V (mV)", rows))[0]) == sweeps


@pytest.mark.parametrize(("rows", "is_named"), [(8, False), (10, True)])
def test_a_second_sheet_is_named_unless_it_is_short(tmp_path, rows, is_named):
    log = [["t (s)", "T (K)", "V (V)"], *np.transpose([SECONDS, KELVIN, diode(KELVIN)]).tolist()]
    (tmp_path / "d.xlsx").write_bytes(workbook(log=log, other=log[:rows]))
    assert bool(read_log(tmp_path / "d.xlsx")[0][0].warnings) == is_named


def test_a_log_may_be_json(tmp_path):
    log = {"t (s)": SECONDS, "T (K)": KELVIN, "D1 (V)": diode(KELVIN), "D2 (V)": diode(KELVIN)}
    (tmp_path / "d.json").write_text(json.dumps({key: x.tolist() for key, x in log.items()}))
    assert [sweep.name for sweep in read_log(tmp_path / "d.json")[0]] == ["D1 (V)", "D2 (V)"]


def test_a_row_with_text_for_a_reading_is_named(tmp_path):
    rows = [f"{at},{300 - at},{500 + at}" for at in range(9)]
    rows[3], rows[5] = "3,297,err", "5,ca. 295,505"
    (sweep,), _ = read_log(write(tmp_path / "d.csv", "t (s),T (K),V (mV)", rows))
    assert ["line 7" in sweep.warnings[0], "line 5" in sweep.warnings[1]] == [True, True]


@pytest.mark.parametrize(("rows", "is_named"), [(45, False), (55, True)])
def test_a_second_table_is_named_unless_it_is_short(tmp_path, rows, is_named):
    first = [f"{n},{300 - n / 10},0.6" for n in range(400)]
    second = ["x (mm),Level (V),T (C)", *(f"{n},1,20" for n in range(rows))]
    (sweep,), _ = read_log(write(tmp_path / "log.csv", "t (s),T (K),V (V)", first + second))
    assert ("table-skipped" in [warning.code for warning in sweep.warnings]) == is_named


@pytest.mark.parametrize(
    ("heading", "amperes"),
    [
        ("t (s),T (K),V at 10 uA (V),x", 1e-5),
        ("Excitation: 100 uA\nt (s),T (K),V (V),x", 1e-4),
        ("t (s),T (K),V (V),I (uA)", 7e-6),
        ("t (s),T (K),V (V),Heater current (uA)", None),
    ],
)
def test_the_current_is_from_a_column_a_heading_or_a_setting(tmp_path, heading, amperes):
    path = table(tmp_path / "log.csv", heading, SECONDS, KELVIN, diode(KELVIN), 0 * KELVIN + 7)
    (sweep,), _ = read_log(path)
    assert (None if sweep.current is None else sweep.current[0]) == amperes


def test_the_reference_may_be_named_and_the_diodes_told_by_their_values(tmp_path):
    columns = SECONDS, KELVIN + 9, KELVIN, diode(KELVIN), SECONDS // 1000 + 1
    path = table(tmp_path / "log.csv", "t (s),Top (K),Stage (K),Left,Step", *columns)
    (sweep,), _ = read_log(path, reference_column="Stage")
    assert (sweep.name, sweep.temperature[0]) == ("Left", 300)


@pytest.mark.parametrize(
    ("own", "other", "cause"),
    [
        ("t (s),V (V)", "t (s),P (W),I (mA)", "no column is a temperature"),
        ("t (s),I (mA)", "t (s),T (K),I (mA)", "no column is a voltage"),
        ("t (s),V (V)", "t (s),I (mA),T (K)", "no temperatures above 0 K"),
    ],
)
def test_a_join_names_the_column_that_it_lacks(tmp_path, own, other, cause):
    log = table(tmp_path / "d.csv", own, SECONDS, diode(KELVIN))
    reference = table(tmp_path / "r.csv", other, SECONDS, KELVIN, 0 * KELVIN)
    with pytest.raises(InputError, match=cause):
        read_log(log, reference=reference)


def test_stamps_to_the_minute_are_spread_over_it_for_the_join(tmp_path):
    error, _ = joined(tmp_path, "%Y-%m-%d %H:%M", ISO)
    assert np.abs(error).max() < 1e-3
