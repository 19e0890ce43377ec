"""A small file for each rule that picks columns, units or rows and has no test of its own."""

import json
import sys

import numpy as np
import pytest

from pnlab import InputError, read, read_all

V, MA = [0.5, 0.6, 0.7], [1e-3, 2e-3, 30e-3]
HEAD = "V (V),I (mA)\n"


def rows(form="{v},{i}"):
    values = zip(V, (1, 2, 30), strict=True)
    return "".join(form.format(v=v, i=i, n=n) + "\n" for n, (v, i) in enumerate(values))


ONE_SWEEP = {
    "a voltage at a current": "Voltage at constant current (V),I (mA)\n" + rows(),
    "a node's name is no unit": "V(a),I (mA)\n" + rows(),
    "a current as a function of V": "V (V),I(V)\nUnits: mA\n" + rows(),
    "a subscript that ends like a unit": "V_rev,I (mA)\n" + rows(),
    "a prefix with its unit's letter": "V_V,I_A\n" + rows("{v},{i}e-3"),
    "units named in a remark": "Units: volts, mA\nV,I\n" + rows(),
    "a setting's unit is not the column's": "Limit (uA): 5\nin mA\nV (V),I\n" + rows(),
    "the heading's unit before that of a row": HEAD + "V,A\n" + rows(),
    "names in single quotes": "'V (V)','I (mA)'\n" + rows(),
    "a zero needs no unit": "V,I\n0.5,1 mA\n0.6,2 mA\n0.7,30 mA\n",
    "both terminals, mirrored": "V1 (V),I1 (mA),V2 (V),I2 (mA)\n" + rows("{v},{i},-{v},-{i}"),
    "two copies of the voltage": "V1 (V),V2 (V),I (mA)\n" + rows("{v},{v},{i}"),
    "an index called i": "i,V (V),I (mA)\n" + rows("{n},{v},{i}"),
    "a column of units": "V,Unit,I,Unit\n" + rows("{v},V,{i},mA"),
    "a spreadsheet's error is no comment": "P,V (V),I (mA)\n" + rows("#N/A,{v},{i}"),
    "one channel of LabVIEW": "LabVIEW Measurement,\nNotes,V in volts\nY_Unit_Label,mA,\n"
    "X_Value,Current,Comment\n" + rows(),
    "a branch current of ngspice": "Index v-sweep v1#branch\n" + rows("{n}\t{v}\t{i}e-3"),
    "JSON under remarks": "# remark\n" * 30 + json.dumps({"V (V)": V, "I (A)": MA}),
    "JSON in six levels": '{"a":' * 5 + json.dumps({"V (V)": V, "I (A)": MA}) + "}" * 5,
    "a long heading": f"V (V),Current {'of the diode ' * 25}(mA)\n" + rows(),
    "an export's mark far down": "x\n" * 300 + "DataName, V1, I1\n" + rows("DataValue,{v},{i}e-3"),
    "a long cell": "Note," + HEAD + rows("x" * 30_000 + ",{v},{i}"),
}


@pytest.mark.parametrize("name", ONE_SWEEP)
def test_the_sweep_is_read_unaided(saved, name):
    (sweep,) = read_all(saved(ONE_SWEEP[name]))
    assert (sweep.voltage.tolist(), sweep.current.tolist()) == (V, MA)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (rows("{i},{v}"), {"units": "mA,V"}),
        (rows("{n},{i},{v}"), {"columns": "03,2", "units": "V,mA"}),
        ("T (K),V (V),I (mA)\n" + rows("300,{v},{i}"), {"columns": "1,2,3", "kind": "iv"}),
        ("T (K),V (V),x\n" + rows("30{n},{v},{i}"), {"units": "mA"}),
    ],
    ids=["units give the order", "by number", "with a temperature", "units name a current"],
)
def test_options_settle_the_columns(saved, text, options):
    sweep = read(saved(text), **options)
    assert (sweep.voltage.tolist(), sweep.current.tolist()) == (V, MA)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (HEAD + rows(), {"columns": "1,V"}, "names one column twice"),
        (HEAD + rows(), {"units": "mA,uA"}, "two units of current"),
        (HEAD + rows(), {"columns": "2,1", "units": "mA"}, "no unit of voltage"),
        ("V,V,I\n" + rows("{v},{n},{i}"), {"columns": "V,I"}, "columns 1 and 2 are all called"),
        ("V (V),V (V),I (mA),P\n" + rows("{v},{n},{i},1"), {"shunt": 10}, "which voltage"),
        ("V1 (V),V2 meas (V),I1 (A),I2 (A)\n" + rows("{n},{v},{i},{v}"), {}, "not clear which"),
        ("V (V),B (S),G,f (Hz)\n" + rows("{v},{i},{i},1000"), {}, "unit of the impedance"),
        ("V (V),I (mA)\n0.5,\n0.6,\n,1\n,2\n0.7,\n1,1\n", {"columns": "1,3"}, "no column"),
        ("V (V),I\n0.5,1\n0.6,2 mA\n0.7,30 mA\n", {}, "line 2.* no unit, where others"),
        (rows("{v},1e-3"), {}, "no headings"),
        ("Plotname: AC\nFlags: complex\nVariables:\n", {}, "real-valued ASCII"),
        ("Plotname: DC\nVariables:\nBinary:\n\0\1\0a\0b\0c\0d\0e\0f", {}, "real-valued ASCII"),
        ('{"a":' * 400 + json.dumps({"V": V, "I": MA}) + "}" * 400, {}, "no table|not valid"),
    ],
)
def test_a_doubtful_file_or_option_is_refused_with_its_cause(saved, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read(saved(text), **options)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (("1.1", "1,250", "1.4"), [1.1, 1.25, 1.4]),
        (("900.5", "1,250", "1,400.5"), [900.5, 1250, 1400.5]),
        (("(1.5)", "2.5-", "0"), [-1.5, -2.5, 0]),
        (("0", "2 mA", "3 mA"), [0, 2e-3, 3e-3]),
    ],
)
def test_a_cell_is_read_in_the_light_of_its_neighbours(saved, cells, values):
    unit = "" if "mA" in cells[1] else " (A)"
    text = f"V (V);I{unit}\n" + "".join(f"{v};{c}\n" for v, c in zip(V, cells, strict=True))
    assert read(saved(text)).current.tolist() == values


@pytest.mark.parametrize(
    ("heading", "cells", "flagged"),
    [
        ("Compliance", (0, 0, 1), [False, False, True]),
        ("Compliance", (1, 1, 1), None),
        ("Compliance", (0, 1, 10), None),
        ("Compliance (A)", (0, 0, 1), None),
        ("Status", ("ok", "ok", "compliance"), [False, False, True]),
        ("Status", ("up", "up", "down"), None),
    ],
)
def test_a_column_of_flags_is_told_from_one_of_limits(saved, heading, cells, flagged):
    text = f"V (V),I (mA),{heading}\n" + "".join(map("{},{}\n".format, rows().split(), cells))
    found = read(saved(text)).flagged
    assert (None if found is None else found.tolist()) == flagged


@pytest.mark.parametrize(("unit", "ohms"), [("MOhm", 2e6), ("mOhm", 2e-3), ("kΩ", 2e3)])
def test_the_case_of_a_prefix_counts_for_ohms(saved, unit, ohms):
    sweep = read(saved(f"V (V),Cs (pF),Rs ({unit})\n" + rows("{v},{i},2")))
    assert sweep.resistance[0] == ohms


def test_each_of_two_sweeps_side_by_side_has_its_own_temperature(saved):
    text = "T (K),V (V),I (mA),T (K),V (V),I (mA)\n" + rows("300,{v},{i},320,{v},{n}")
    assert [sweep.temperature[0] for sweep in read_all(saved(text))] == [300, 320]


def test_one_current_goes_with_a_voltage_for_each_temperature(saved):
    sweeps = read_all(saved("I (mA),V 300 K (V),V 320 K (V)\n" + rows("{i},{v},0.4{n}")))
    assert [(s.temperature[0], s.voltage[0]) for s in sweeps] == [(300, 0.5), (320, 0.4)]


def test_a_column_of_temperature_comes_before_a_hot_title_without_a_warning(saved):
    sweep = read(saved("Sample of 900 K\nT (K),V (V),I (mA)\n" + rows("300,{v},{i}")))
    assert (sweep.temperature[0], sweep.warnings) == (300, ())


def test_an_empty_column_of_temperature_is_left_out(saved):
    assert read(saved("V (V),I (mA),T (K)\n" + rows("{v},{i},"))).temperature is None


def test_an_admittance_and_its_phase_are_told_by_their_units(saved):
    path = saved("Frequency: 1 kHz\n" + rows("{v},{i},90"))
    found = read(path, columns="1,2,3", units="V,mS,deg").capacitance
    assert found == pytest.approx(np.array(MA) / (2e3 * np.pi))


def test_inverse_squares_that_are_asked_for_come_before_a_capacitance(saved):
    sweep = read(saved("V (V),C (pF),1/C^2 (cm^4/F^2)\n" + rows("{v},{i},1e16")), columns="1,3")
    assert sweep.per_area and sweep.capacitance == pytest.approx([1e-8] * 3)


@pytest.mark.parametrize(
    ("text", "quantity", "value"),
    [
        (
            "BEGIN_HEADER\n ICCAP_INPUTS\n  va V A LIN\n  freq F CON 1e6\n ICCAP_OUTPUTS\n"
            "  cj C A\nEND_HEADER\nBEGIN_DB\n #va cj\n" + rows(" {v} {i}e-12") + "END_DB\n",
            "frequency",
            1e6,
        ),
        (
            "SetupTitle, CV\nTestParameter, Measurement.Frequency, 1e5\nDataName, V, C\n"
            + rows("DataValue, {v}, {i}e-12"),
            "frequency",
            1e5,
        ),
        (
            "SetupTitle, IV\nDutParameter, Name, L, Temp\nDutParameter, Value, 1, 25\n"
            "DataName, V1, I1\n" + rows("DataValue, {v}, {i}"),
            "temperature",
            298.15,
        ),
        (
            "Doing analysis at TEMP = 25.0 and TNOM = 27.0\nIndex v-sweep v1#branch\n"
            + rows("{n}\t{v}\t{i}"),
            "temperature",
            298.15,
        ),
        ("temp\tV(a)\tI(D1)\n" + rows("2{n}\t{v}\t1e-5"), "temperature", 293.15),
    ],
    ids=["ic-cap", "easyexpert", "easyexpert's device", "ngspice", "ltspice"],
)
def test_an_exports_conditions_are_read(saved, text, quantity, value):
    assert getattr(read(saved(text)), quantity)[0] == pytest.approx(value)


def test_a_few_lines_in_another_dialect_do_not_decide_the_files(saved):
    lines = [f"{n};{n}" for n in range(69)]
    lines[5::10] = ["gain,1,2"] * 3 + ["a remark"] * 4  # just those of the first sample
    assert len(read(saved("\n".join(["V (V);I (mA)", *lines[1:], "70;70"]))).voltage) == 62


def test_four_values_in_a_row_are_a_sweep(saved):
    assert read(saved("V (V),0.4,0.5,0.6,0.7\nI (mA),0,1,2,30\n")).current.tolist() == [0, *MA]


def test_an_empty_cell_keeps_its_place_in_a_long_aligned_table(saved):
    lines = [f"{n:8d}{'' if n == 9 else 300:>8}{n:8d}" for n in range(6000)]
    assert read(saved("\n".join(["V(V) T(K) I(mA)", *lines]))).current[9] == 9e-3


def test_the_code_page_is_told_from_headings_below_many_settings(saved):
    text = "a setting\n" * 300 + "Напряжение (В),Ток (мА)\n" + rows()
    assert read(saved(text, encoding="cp1251")).current.tolist() == MA


def test_a_curve_file_is_known_below_a_long_remark(saved):
    header = f"Comment: {'x' * 1000}\nData Format: 2\nNumber of Breakpoints: 2\n"
    assert read(saved(header + "1 0.5 300\n2 1.0 77\n")).temperature.tolist() == [300, 77]


def test_an_inverse_square_beyond_that_of_an_attofarad_is_a_failed_reading(saved):
    sweep = read(saved("V (V),1/C^2 (F^-2)\n0,1e22\n-1,9e35\n-2,2e36\n"))
    assert np.isnan(sweep.capacitance).tolist() == [False, False, True]


@pytest.mark.parametrize(("count", "is_cut"), [(9, False), (10, True)])
def test_a_warning_names_nine_scattered_lines_at_most(saved, count, is_cut):
    (warning,) = read(saved(HEAD + rows() + "0.8,late\n0.9,5\n" * count)).warnings
    assert ("and others up to" in warning) == is_cut


@pytest.mark.parametrize(("other", "count"), [(302, 1), (304, 2)])
def test_a_temperature_that_flickers_by_under_one_percent_divides_no_sweep(saved, other, count):
    lines = [f"{other if n // 3 % 2 else 300},{n},{n}" for n in range(12)]
    assert len(read_all(saved("\n".join(["T (K),V (V),I (mA)", *lines])))) == count


def test_a_file_of_two_megabytes_is_read_without_pandas(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    text = HEAD + "".join(f"{n}.000000000000000,{n}.000000000000000\n" for n in range(45_000))
    assert len(read(saved(text)).voltage) == 45_000
