"""Small files in the layouts of instruments' and programs' own exports."""

import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pnlab import InputError, read, read_all
from tests.files.reading.test_layouts import workbook

VOLTS, AMPERES = [0.5, 0.6, 0.7], [1e-3, 0.2, 1.5]


def rows(form, scale=1):
    pairs = enumerate(zip(VOLTS, AMPERES, strict=True))
    return "".join(
        form.format(n=n, v=v, i=i * scale, minus=-i * scale) + "\n" for n, (v, i) in pairs
    )


EXPORTS = {
    "kickstart": "\tCommon Settings,\t\n\t.Source/Sweep Points,\t3\n\t...Current,\tTrue\n\n"
    '"Index","SMU-1 Time (s)","SMU-1 Voltage (V)","SMU-1 Current (A)"\n'
    + rows('"{n}","0.{n}","{v}","{i}"')
    + '\n"Min","0","0.5","0.001"\n"Max","0.2","0.7","1.5"\n"CV","59%","72%","92%"\n',
    "2450 sourcing current": "Style,Standard\nCount,3\n"
    "Reading,Unit,Range Digits,Math,Value,Unit,Source Limit,Relative Time\n"
    + rows("{v},Volt DC,2,F,{i},Amp DC,F,0.{n}"),
    "clarius": "Time,AnodeI,AnodeV,CathodeI,CathodeV\n" + rows("{n},{i},{v},{minus},0"),
    "easyexpert": "SetupTitle, I/V Sweep\nTestParameter, Channel.IName, Ia, Ik\n"
    "TestParameter, Channel.VName, Va, Vk\nDimension1, 3, 3\nDimension2, 1, 1\n"
    "DataName, Va, Ik, Ia\n" + rows("DataValue, {v}, {minus}, {i}"),
    "pymeasure": "#Procedure: <__main__.IV>\n#Parameters:\n#\tCompliance current: 2 A\n#Data:\n"
    "Current (A),Voltage (V),Voltage Std (V),Resistance (ohm)\n" + rows("{i},{v},0.00{n},9{n}"),
    "labview": "LabVIEW Measurement,\nSeparator,Comma\n***End_of_Header***,\n\nChannels,2,,\n"
    "Samples,3,3,\nY_Unit_Label,Amps,Volts,\nX0,0,0,\nDelta_X,1,1,\n***End_of_Header***,,,\n"
    "X_Value,Untitled,Untitled 1,Comment\n" + rows("{n},{i},{v}"),
    "ltspice": "v1\tI(D1)\n" + rows("{v}\t{i}"),
    "ltspice with a resistor": "v1\tV(n001)\tI(D1)\n" + rows("{n}\t{v}\t{i}"),
    "xyce": "Index   V(1)   I(VMON)\n" + rows("{n}   {v}   {i}") + "End of Xyce(TM) Simulation\n",
    "detector": ":tester\nnobody\n:legend\nbias [V]\tTotal Current [A]\tPad Current [A]\nBEGIN\n"
    + rows("{v}\t9{n}\t{i}")
    + "END\n",
    "electrometer": "end[V]: 0.7\n\ntimestamp[s]\tvoltage[V]\ti_smu[A]\ti_elm[A]\ti_elm2[A]\n"
    + rows("{n}\t{v}\t9{n}\t{i}\t+NAN"),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_is_read_unaided_even_past_one_ampere(saved, export):
    (sweep,) = read_all(saved(EXPORTS[export]))
    assert (sweep.voltage.tolist(), sweep.current.tolist()) == (VOLTS, AMPERES)
    assert {warning.code for warning in sweep.warnings} <= {"summary-skipped"}


def test_readings_at_the_source_limit_are_flagged(saved):
    text = EXPORTS["2450 sourcing current"].replace("F,0.2", "T,0.2")
    assert read(saved(text)).flagged.tolist() == [False, False, True]


@pytest.mark.parametrize(
    "text",
    [
        "BEGIN_HEADER\n ICCAP_INPUTS\n  va V A GROUND SMU1 0.1 LIN 1 0.5 0.7 3 0.1\n"
        "  TEMP P TEMP LIST 2 2 -40 85\n ICCAP_OUTPUTS\n  anode I A GROUND SMU1 M\nEND_HEADER\n"
        + "".join(
            f"BEGIN_DB\n ICCAP_VAR TEMP {celsius}\n\n #va anode\n{rows(' {v} {i}', scale)}END_DB\n"
            for celsius, scale in ((-40, 1), (85, 2))
        ),
        "v1\tI(D1)\nStep Information: Temp=-40  (Run: 1/2)\n"
        + rows("{v}\t{i}")
        + "Step Information: Temp=85  (Step: 2/2)\n"
        + rows("{v}\t{i}", 2),
    ],
    ids=["ic-cap", "ltspice"],
)
def test_stepped_temperatures_are_in_celsius(saved, text):
    cold, hot = read_all(saved(text))
    assert_allclose([cold.temperature[0], hot.temperature[0]], [233.15, 358.15])
    assert (cold.current[-1], hot.current[-1]) == (1.5, 3)


def test_a_detector_files_setting_is_on_the_line_below_its_name(saved):
    sweep = read(saved(":comment\nannealed, 60C\n:temperature [C]\n-20.00\n" + EXPORTS["detector"]))
    assert sweep.temperature[0] == pytest.approx(253.15)


def test_a_clarius_workbook_gives_each_run_with_its_loss(saved):
    run = [["Cp_AB", "Gp_AB", "DCV_AB", "F_AB", "CVU1S"]]
    run += [[(9 + v) * 1e-12, 2e-7, v, 1e6, "00000000"] for v in (0, -1, -2)]
    settings = [["Start", 0, 0], ["Stop", -2, 0], ["Step", -1, 0], ["Points", 3, 3]]
    sweeps = read_all(saved(workbook(Run2=run, Run1=run, Calc=[], Settings=settings), "cv.xlsx"))
    assert [sweep.name for sweep in sweeps] == ["Run2", "Run1"]
    sweep = sweeps[1]
    assert (sweep.voltage[-1], sweep.frequency[0], sweep.conductance[0]) == (-2, 1e6, 2e-7)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
@pytest.mark.parametrize(
    "command", ["print i(V2) > out", "wrdata out i(V2)", "set filetype=ascii\nwrite out a i(V2)"]
)
def test_ngspices_own_output_follows_the_diode_equation(tmp_path, command):
    deck = "diode\nV1 a 0 0\nV2 a b 0\nD1 b 0 D\n.model D D(IS=1e-14)\n.control\n"
    (tmp_path / "d.cir").write_text(f"{deck}dc V1 0.4 0.7 0.002\n{command}\n.endc\n.end\n", "ascii")
    subprocess.run(["ngspice", "-b", "d.cir"], cwd=tmp_path, capture_output=True, check=False)
    (sweep,) = read_all(tmp_path / "out")
    assert len(sweep.voltage) == 151
    assert_allclose(sweep.current, 1e-14 * np.exp(sweep.voltage / 0.0258649), rtol=0.01)


CURVE = (
    "Sensor Model:   DT-470\nSerial Number:  D1\nData Format:    2      (Volts/Kelvin)\n"
    "Number of Breakpoints:   2\n\nNo.   Units      Temperature (K)\n\n"
    "  1  .5  300.0\n  2  1.0  77.0\n"
)
FIT = (
    "Number of fit ranges: 1\nFIT RANGE: 1\nFit type for range1: LIN\nOrder of fit range1: 2\n"
    "Zlower for fit range1: 0.5\nZupper for fit range1: 1.0\n"
    "Lower Voltage limit for fit range1: 0.5\nUpper Voltage limit for fit range1: 1.0\n"
    "C(0) Equation 1: 200\nC(1) Equation 1: -100\nC(2) Equation 1: -5\n"
)


def test_a_lake_shore_curve_in_millivolts_is_converted(saved):
    assert read(saved(CURVE)).voltage.tolist() == [0.5, 1.0]
    assert read(saved(CURVE.replace("Format:    2", "Format: 1"))).voltage.tolist() == [5e-4, 1e-3]


def test_a_chebyshev_fit_is_evaluated(saved):
    sweep = read(saved(FIT))
    assert_allclose(sweep.voltage[[0, 20, -1]], [1, 0.75, 0.5])
    assert_allclose(sweep.temperature[[0, 20, -1]], [95, 205, 295])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CURVE.replace("Format:    2", "Format: 4"), "no diode"),
        (CURVE.removesuffix("  2  1.0  77.0\n"), "states 2 breakpoints, and the file has 1"),
        (CURVE.replace("  77.0", ""), "line 9"),
        (FIT.removesuffix("C(2) Equation 1: -5\n"), r"c\(2\) equation 1"),
    ],
)
def test_a_damaged_lake_shore_file_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read(saved(text))
