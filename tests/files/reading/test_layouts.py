"""One sweep, 0.5 to 0.8 V and 1 µA to 20 mA, as people save it."""

import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from pnlab import InputError, read, read_all

VOLTS = [0.5, 0.6, 0.7, 0.8]
AMPERES = [1e-6, 5e-5, 1.25e-3, 2e-2]
HEAD = "V (V),I (mA)\n"
ROWS = "0.5,0.001\n0.6,0.05\n0.7,1.25\n0.8,20\n"
IN_AMPERES = "0.5,1e-6\n0.6,5e-5\n0.7,1.25e-3\n0.8,2e-2\n"
GERMAN = ROWS.replace(",", ";").replace(".", ",")


def each_row(form):
    return "".join(form.format(*row.split(","), n=n) + "\n" for n, row in enumerate(ROWS.split()))


LAYOUTS = {
    "semicolons and decimal commas": "Spannung/V;Strom/mA\n" + GERMAN,
    "quoted decimal commas": HEAD + '"0,5","0,001"\n"0,6","0,05"\n"0,7","1,25"\n"0,8",20\n',
    "decimal commas and spaces": "U[V] I[mA]\n" + GERMAN.replace(";", " "),
    "decimal commas and comma-space": "U[V], I[mA]\n" + GERMAN.replace(";", ", "),
    "both decimal marks": "U (V);I (mA)\n0,5;0.001\n0.6;0,05\n0,7;1,25\n0,8;20\n",
    "aligned": "Bias Voltage (V)   Pad Current (mA)\n" + each_row("{:>10} {:>18}"),
    "single spaces": "Bias Voltage (V) Pad Current (mA)\n" + each_row("{} {}"),
    "aligned with a gap": "V(V)  R(ohm)  I(mA)\n0.5   12      0.001\n0.6           0.05\n"
    "0.7   10      1.25\n0.8   9       20\n",
    "uneven tabs": "V (V)\t\tI (mA)\n0.5\t\t0.001\n0.6\t0.05\n0.7\t1.25\n0.8\t\t20\n",
    "markdown": "| V (V) | I (mA) |\n|---|---|\n" + each_row("| {} | {} |"),
    "commented headings": "# made by hand\n# V(V) I(mA)\n" + each_row("{}\t{}"),
    "headings in another separator": "V (V), I (mA)\n" + each_row("{}\t{}"),
    "title and settings": "Diode 7, run 2\nCurrent,10 mA\nPoints,4\nRange,1,2\n\n" + HEAD + ROWS,
    "settings like a table": "a,1,2\nb,3,4\nc,5,6\nd,7,8\ne,9,9\n" + HEAD + ROWS,
    "a count above": "4,2\n" + HEAD + ROWS,
    "row of units": "Voltage,Current\nV,mA\n" + ROWS,
    "bracketed units": "x,y\n[V],[mA]\n" + ROWS,
    "units above names": "V,mA\nVoltage,Current\n" + ROWS,
    "units only": "V,mA\n" + ROWS,
    "units in a remark": "# current in mA\nV,I\n" + ROWS,
    "units in cells": "V,I\n500 mV,1 µA\n0.6 V,50uA\n0.7V,1.25 mA\n0.8 V,0.02 A\n",
    "units in cells between spaces": "500 mV 1 µA\n0.6 V 50 uA\n0.7 V 1.25 mA\n0.8 V 0.02 A\n",
    "columns of units": "0.5,V,1,uA\n0.6,V,50,uA\n0.7,V,1.25,mA\n0.8,V,20,mA\n",
    "units written once": "V (V),I,\n0.5,1,uA\n0.6,50,\n0.7,1.25,mA\n0.8,20,\n",
    "prefixes": "V,I\n500m,1u\n600m,50u\n700m,1m25\n0.8,20m\n",
    "powers of ten": "V (V);I (A)\n0,5;1×10⁻⁶\n0,6;5*10^-5\n0,7;1,25D-03\n0,8;2 x 10^-2\n",
    "with errors": "V (V),I (mA)\n" + each_row("{} ± 0.01,{} +/- 0.1"),
    "thousands": 'V (V),I (uA)\n0.5,1\n0.6,50\n0.7,"1,250"\n0.8,"20,000"\n',
    "thousands and no decimals": "U (mV);I (µA)\n500;1\n600;50\n700;1.250\n800;20.000\n",
    "each line in quotes": '"V (V),""I (mA)"""\n' + each_row('"{},""{}"""'),
    "commas in a remark": "V (V),I (mA),Note\n" + each_row('{},{},"8 V, 50 mA, 3 s, run 2"'),
    "reversed columns": "CURRENT (MA),VOLTAGE (V)\n" + each_row("{1},{0}"),
    "error columns first": "dV (V),σI (mA),I err (mA),V (V),I (mA)\n"
    + each_row("0.1,1{n},{n},{},{}"),
    "derived columns": "ln(I),V (V),log I (A),I (mA),I fit (mA)\n"
    + each_row("{n},{},2{n},{},3{n}"),
    "set and measured": "V set (V),V measured (V),I (mA)\n" + each_row("{n},{},{}"),
    "a copy in amperes": "V (V),I (mA),I (A)\n0.5,0.001,1e-6\n0.6,0.05,5e-5\n0.7,1.25,1.25e-3\n"
    "0.8,20,2e-2\n",
    "index called i": "i,V (V),Current (mA)\n" + each_row("{n},{},{}"),
    "unnamed index": HEAD + each_row("{n},{},{}"),
    "pandas index": ",V (V),I (mA)\n" + each_row("{n},{},{}"),
    "time stamps": "When,V (V),I (mA)\n" + each_row("2024-05-01 12:00:0{n},{},{}"),
    "empty rows": HEAD + ROWS.replace("\n", "\n\n,\n"),
    "empty cells": HEAD + "0.4,\n" + ROWS + "0.9,\n",
    "margin": ",,\n,V (V),I (mA)\n" + each_row(",{},{}"),
    "comments among rows": HEAD + ROWS.replace("0.7,", "# 0.65,9\n0.7,").replace("20", "20 # hot"),
    "repeated headings": HEAD + ROWS.replace("0.7,", HEAD + "0.7,"),
    "labelled footer": HEAD + ROWS + "\nMean,5.3\nMax,20\nEnd of data\n",
    "footer beside a name": "Name,V (V),I (mA)\n" + each_row("d1,{},{}") + "Average,0.65,5.3\n",
    "unlabelled footer": HEAD + ROWS + "\n0.65,5.32525\n",
    "notes beside the table": HEAD[:-1] + ",,\n0.5,0.001,,\n0.6,0.05,Is,3\n0.7,1.25,,\n0.8,20,,\n",
    "rows for columns": "V (V),0.5,0.6,0.7,0.8\nI (mA),0.001,0.05,1.25,20\n",
    "no headings": IN_AMPERES,
    "no headings, current first": "1e-6 0.5\n5e-5 0.6\n1.25e-3 0.7\n2e-2 0.8\n",
    "unknown headings": "x,y\n" + IN_AMPERES,
}


def assert_is_the_sweep(sweep):
    assert_allclose(sweep.voltage, VOLTS, rtol=1e-14)
    assert_allclose(sweep.current, AMPERES, rtol=1e-14)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_sweep(saved, layout):
    (sweep,) = read_all(saved(LAYOUTS[layout]))
    assert_is_the_sweep(sweep)


@pytest.mark.parametrize(
    ("headings", "encoding"),
    [
        ("Tension (V);Intensité (mA)", "cp1252"),
        ("Tensão [V];Corrente [mA]", "mac-roman"),
        ("Napięcie;Prąd w mA", "cp1250"),
        ("Напряжение, В;Ток, мА", "cp1251"),
        ("电压（V）;电流（毫安）", "gbk"),
        ("電圧[V];電流[mA]", "cp932"),
        ("전압(V);전류(mA)", "cp949"),
        ("U in V;I in mA", "utf-16"),
        ("voltage_v;current_ma", "utf-16-be"),
        ("U_V;I_MA", "ascii"),
        ("Uf;ima", "ascii"),
        ("DC Bias [V];Calculated current (mA)", "ascii"),
        ("V (± 0.01 V);I / mA ± 0.001", "utf-8"),
        ("V;M A", "ascii"),
        ("VoltageV;CurrentmA", "utf-32"),
        ("Vd [Volts];Id [milliamps]", "utf-8-sig"),
        ("V;I (x10^-3 A)", "ascii"),
        ("V;I / 1e-3 A", "ascii"),
        ("$V_D$ (V);$I_D$ (mA)", "ascii"),
        ("V_F (V);I_F_mA_dark", "ascii"),
    ],
)
def test_headings_are_understood_in_their_language_and_encoding(saved, headings, encoding):
    text = f"{headings}\n{GERMAN}".replace("\n", "\r\n")
    assert_is_the_sweep(read(saved(text, encoding=encoding)))


@pytest.mark.parametrize(
    ("micro", "encoding"),
    [
        ("µ", "cp1252"),
        ("µ", "cp850"),
        ("μ", "gbk"),
        ("Μ", "utf-8"),
        ("Âµ", "utf-8"),
        ("u", "ascii"),
    ],
)
def test_micro_is_micro_however_it_is_stored(saved, micro, encoding):
    sweep = read(saved(f"V (V),I ({micro}A)\n{ROWS}", encoding=encoding))
    assert sweep.current[-1] == 2e-5


@pytest.mark.parametrize("mark", ["9.9e37", "-9.91E+37", "7e22", "NaN", "inf", "OVERFLOW", "#NUM!"])
def test_an_overflow_stays_in_place_as_nan(saved, mark):
    sweep = read(saved(HEAD + ROWS.replace("1.25", mark)))
    assert sweep.voltage.tolist() == VOLTS
    assert np.isnan(sweep.current).tolist() == [False, False, True, False]


@pytest.mark.parametrize("row", ["0.65,1.2.3", "O.65,0.3", "0.65;0.3", "oops,0.3"])
def test_a_mistyped_row_is_left_out_with_its_line(saved, row):
    sweep = read(saved(HEAD + ROWS.replace("0.7,", f"{row}\n0.7,")))
    assert_is_the_sweep(sweep)
    assert "line 4" in sweep.warnings[0]


def test_a_last_number_that_lost_its_exponent_is_left_out(saved):
    sweep = read(saved(f"V (V),I (A)\n{IN_AMPERES}0.9,4.5"))
    assert_is_the_sweep(sweep)
    assert "line 6" in sweep.warnings[0]


def test_a_long_file_keeps_every_row_around_a_bad_one(saved):
    rows = [f"{k / 1000},{k}e-9" for k in range(9000)]
    rows[5000] = "5.0,oops"
    sweep = read(saved("V (V),I (A)\n" + "\n".join(rows) + "\n\nTotal,9000\n"))
    assert_allclose(sweep.current, np.delete(np.arange(9000), 5000) * 1e-9)
    assert ["line 9003" in sweep.warnings[0], "line 5002" in sweep.warnings[1]] == [True, True]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_a_workbook_may_hold_numbers_text_or_pasted_lines(saved):
    numbers = [
        ["Lab 3"],
        [],
        [None, "V (V)", "I (A)"],
        *zip([None] * 4, VOLTS, AMPERES, strict=True),
    ]
    texts = [row.split(";") for row in ("V\n(V);I\n(mA)", *GERMAN.split())]
    pasted = [[line] for line in (HEAD + ROWS).splitlines()]
    content = workbook(numbers=numbers, texts=texts, pasted=pasted, about=[["nothing"]])
    sweeps = read_all(saved(content, "book.xlsx"))
    assert [sweep.name for sweep in sweeps] == ["numbers", "texts", "pasted"]
    for sweep in sweeps:
        assert_is_the_sweep(sweep)


def test_text_saved_under_a_workbooks_name_is_read_as_text(saved):
    assert_is_the_sweep(read(saved(HEAD + ROWS, "export.xls")))


def test_a_workbook_that_unpacks_past_the_limit_is_refused(saved, monkeypatch):
    monkeypatch.setattr("pnlab.files.reading.workbook.MAX_FILE_BYTES", 10**6)
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 3 * 10**6)
    with pytest.raises(InputError, match="unpacked, it takes 3 MB, past the limit of 1 MB"):
        read(saved(content.getvalue(), "big.xlsx"))


def test_a_plain_file_is_read_without_heavy_libraries(saved):
    code = "import sys, pnlab; pnlab.read(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, saved(HEAD + ROWS)], text=True)
    assert "numpy" in loaded.split()
    assert not {"pandas", "scipy", "openpyxl", "pydantic"} & set(loaded.split())


def test_a_row_of_units_may_hold_other_words(saved):
    rows = "".join(
        f"{k}\t{k}\t{v}\t{i * 1e3}\t0\t..a\n"
        for k, (v, i) in enumerate(zip(VOLTS, AMPERES, strict=True))
    )
    text = f"Pt\tT\tVf\tIm\tAch\tOver\n#\ts\tV vs. Ref.\tmA\tV\tbits\n{rows}"
    assert_is_the_sweep(read(saved(text)))


@pytest.mark.parametrize("line", ["V={} I={}mA", "12:00:01.5 -> Voltage: {} V, Current (mA): {}"])
def test_a_serial_log_names_its_readings_on_each_line(saved, line):
    rows = "".join(line.format(v, i * 1e3) + "\n" for v, i in zip(VOLTS, AMPERES, strict=True))
    assert_is_the_sweep(read(saved(f"Starting\n{rows}")))
