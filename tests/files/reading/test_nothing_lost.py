"""Every line with numbers is read, or counted and named. No cell is split, and no label misread."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pnlab
from pnlab import InputError, read, read_all
from tests.files.reading.test_layouts import workbook

VOLTS = np.arange(30, 70, 5) / 100
AMPERES = 2e-9 * np.expm1(VOLTS / 0.044)


def rows(form="{v},{i}", scale=1.0):
    pairs = enumerate(zip(VOLTS, scale * AMPERES, strict=True))
    return [form.format(v=v, i=f"{i:.6e}", k=k) for k, (v, i) in pairs]


def text(*lines):
    return "\n".join(lines) + "\n"


def named_lines(sweeps):
    """The numbers of the lines that the warnings name."""
    found = set()
    for warning in {w for sweep in sweeps for w in sweep.warnings if w.code.endswith("-skipped")}:
        bare = re.sub(r'\(".*"[^"]*?\)|: its headings.*', "", warning).rpartition("line ")[2]
        for low, high in re.findall(r"(\d+)(?:(?:-| to )(\d+))?", bare):
            found |= set(range(int(low), int(high or low) + 1))
    return found


def assert_is_the_sweep(sweep):
    assert_allclose([sweep.voltage, sweep.current], [VOLTS, AMPERES], rtol=1e-6)


@pytest.mark.parametrize("labels", [("ref", "#2"), ("#1", "#2"), ("# 1", "# 2")])
@pytest.mark.parametrize("mark", [",", "\t"])
def test_a_sample_may_be_called_by_a_hash_and_a_number(saved, labels, mark):
    blocks = [
        rows(f"{label},{{v}},{{i}}", scale) for label, scale in zip(labels, (1, 4), strict=True)
    ]
    first, second = read_all(
        saved(text("Sample,V (V),I (A)", *blocks[0], *blocks[1]).replace(",", mark))
    )
    assert_is_the_sweep(first)
    assert_allclose(second.current, 4 * AMPERES, rtol=1e-6)
    assert second.name == f"Sample {labels[1]}"


@pytest.mark.parametrize("starred", [(0, 1), (3,), (6, 7)])
def test_a_star_in_a_column_of_flags_is_no_comment(saved, starred):
    lines = ["*" * (k in starred) + row for k, row in enumerate(rows(",{v},{i}"))]
    assert_is_the_sweep(read(saved(text("Flag,V (V),I (A)", *lines))))


ODD_LINES = [
    "n/a,1e-3", "0.41,", ",1e-3", "0.41", "0.41,oops", "# 0.41,1e-3", "#1,2", "//0.41,1e-3",
    "0.41;1e-3", "Mean,0.5", "x0.41,1e-3", "0.41,--", "12:00,1e-3",
]  # fmt: skip


@settings(max_examples=300)
@given(odd=st.lists(st.tuples(st.integers(1, 9), st.sampled_from(ODD_LINES)), max_size=4))
def test_each_odd_line_is_named_wherever_it_is(tmp_path_factory, odd):
    lines = ["V (V),I (A)", *rows()]
    for place, line in odd:
        lines.insert(place, line)
    (path := tmp_path_factory.getbasetemp() / "odd.csv").write_text(text(*lines), "utf-8")
    sweeps = read_all(path)
    taken = {volts for sweep in sweeps for volts in sweep.voltage}
    assert taken <= set(VOLTS)
    unread = {
        n
        for n, line in enumerate(lines[1:], 2)
        if line in ODD_LINES or float(line.split(",")[0]) not in taken
    }
    assert named_lines(sweeps) == unread
    assert taken == set(VOLTS)


@pytest.mark.parametrize(
    ("lines", "named"),
    [
        (["V (V),I (A)", "0.1,1e-9", "0.2,2e-9", "V (V),I (A)", *rows()], {2, 3}),
        (["V (V),I (A)", *rows(), "", f"{VOLTS.mean()},{AMPERES.mean()}"], {11}),
        (["V (V),I (A)", *rows(), "", "f (Hz),R (ohm)", "1,2", "3,4", "5,6"], {12, 13, 14}),
        (["Starting", *rows("V={v} I={i}"), "V=0.9"], {10}),
        (["T = 300 K", "Points,8", "V (V),I (A)", *rows(), "# 8 points in 3 s", "Done: 1"], set()),
    ],
)
def test_rows_above_below_and_in_other_tables_are_named(saved, lines, named):
    (sweep,) = read_all(saved(text(*lines)))
    assert_is_the_sweep(sweep)
    assert named_lines([sweep]) == named


def test_many_lines_are_counted_and_their_list_is_kept_short(saved):
    lines = [f"{k},{k if k % 2 or k < 4 else ''}" for k in range(200)]
    (warning,) = read(saved(text("V (V),I (nA)", *lines))).warnings
    assert "98 lines: line 6 and 8, 10," in warning
    assert warning.endswith("and others up to 200.")


@pytest.mark.parametrize("label", ["1 of 3", "100 x 100", "2 in 1", "10 um pad 2"])
def test_a_label_with_numbers_is_one_cell_and_no_temperature(saved, label):
    lines = ["Sample name\tV (V)\tI (A)", *rows(label + "\t{v}\t{i}")]
    for content in (text(*lines), workbook(data=[line.split("\t") for line in lines])):
        sweep = read(saved(content))
        assert_is_the_sweep(sweep)
        assert sweep.temperature is None


def test_a_workbooks_cell_of_two_numbers_is_not_split(saved):
    cells = [["Pad", "V (V)", "I (A)"], *(["100 200", *row.split(",")] for row in rows())]
    assert read(saved(workbook(data=cells))).columns["voltage"].startswith("column 2")


def test_a_workbook_whose_formulas_were_never_computed_says_so(saved):
    cells = [["V (V)", "I (A)", "n"], *([v, f"=A{n}*2", n] for n, v in enumerate(VOLTS, 2))]
    for width in (2, 3):
        with pytest.raises(InputError, match=r"cell B2 has no saved value. Open the workbook"):
            read(saved(workbook(data=[row[:width] for row in cells])))


@pytest.mark.parametrize(
    ("title", "kelvin"), [("30°C,part 0805-8T_C688", 303.15), ("T = 5000 K", None)]
)
def test_a_parts_number_is_no_temperature(saved, title, kelvin):
    found = read(saved(text(f"volts,amps,{title}", *rows()))).temperature
    assert found is kelvin or found[0] == kelvin


@pytest.mark.parametrize(
    ("heading", "levels"), [("T [deg]", (21.2, 21.3)), ("T (K)", (294, 295)), ("T (°C)", (21, 23))]
)
def test_a_flickering_room_thermometer_does_not_split_a_sweep(saved, heading, levels):
    lines = [f"{-k},{100 - k},{levels[k * k % 7 < 2]}" for k in range(40)]
    (sweep,) = read_all(saved(text(f"V (V),C (pF),{heading}", *lines)))
    assert len(sweep.voltage) == 40


def test_sweeps_a_kelvin_apart_stay_apart(saved):
    lines = [f"{row},{kelvin}" for kelvin in (300, 301) for row in rows()]
    assert len(read_all(saved(text("V (V),I (A),T (K)", *lines)))) == 2


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("flags", "ok", "source-overload"),
        ("flags", '"ok"', '"no-data"'),
        ("Status", "", "Compliance"),
    ],
)
def test_a_copied_run_keeps_its_flags(saved, heading, good, bad):
    lines = [f"{row},{bad if k > 5 else good}" for k, row in enumerate(rows())]
    sweep = read(saved(text(f"V (V),I (A),{heading}", *lines)))
    assert sweep.flagged.tolist() == [False] * 6 + [True] * 2


@pytest.mark.parametrize(
    "lines",
    [
        ["Timestamp V(V) I(A)", *rows("05.03.2024 23:59:5{k} {v} {i}")],
        ["When V(V) I(A)", *rows("3/5/2024 11:59:5{k} PM {v} {i}")],
        ["Date Time V(V) I(A)", *rows("2024-03-05 23:59:5{k}.25 {v} {i}")],
        ["23:59:49.000 -> V (V),I (A)", *rows("23:59:5{k}.000 -> {v},{i}")],
        rows("[23:59:5{k}] {v}\t{i}"),
        ["Voltage [V]   Current [A]  Wait[ms]: 5.0E+2  Limit[A]: 1.0E-1", *rows("{v}\t{i}")],
    ],
)
def test_stamps_and_settings_do_not_hide_the_columns(saved, lines):
    assert_is_the_sweep(sweep := read(saved(text(*lines))))
    assert not sweep.warnings or lines[0].startswith("[")  # that log has no headings


def test_a_capacitance_per_area_or_width_is_not_taken_beside_the_plain_one(saved):
    lines = [f"{-k},{9 - k}e-12,{9 - k}e-13,{9 - k}e-14" for k in range(4)]
    (sweep,) = read_all(saved(text("V,Cp,CpPerArea,CpPerW", *lines)))
    assert sweep.capacitance[0] == 9e-12


def test_a_refusal_suggests_the_columns_that_it_knows(saved):
    with pytest.raises(InputError, match="--columns 3,2 "):
        read(saved(text("P (W),y,V (V),z", *rows("1,{i},{v},{k}"))), kind="iv")


def test_a_run_of_both_kinds_is_read_as_either(tmp_path):
    procedure = tmp_path / "both.toml"
    procedure.write_text(BOTH, "utf-8")
    with pnlab.open_bench() as bench:
        folder = pnlab.run(procedure, bench, tmp_path / "run", progress=False, analyse=False).path
    (copy := tmp_path / "copy.csv").write_bytes((folder / "data.csv").read_bytes())
    for path in (folder, copy):
        assert [len(sweep.current) for sweep in read_all(path, kind="iv")] == [31, 31]
        assert [len(sweep.capacitance) for sweep in read_all(path, kind="cv")] == [21, 21]
    assert [result.kind for result in pnlab.analyse("cv", folder)] == ["cv", "cv"]
    assert [result.kind for result in pnlab.analyse("iv", folder)] == ["iv", "iv"]


BOTH = """kind = "temperature"
temperatures = [300, 320]
[iv]
start = 0.1
stop = 0.7
points = 31
compliance = "50 mA"
[cv]
start = 0
stop = -5
points = 21
"""
