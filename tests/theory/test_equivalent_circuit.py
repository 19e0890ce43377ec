"""Parts given by their circuit or by a SPICE card: read, predicted, simulated and compared with."""

import re
import shutil
import subprocess

import numpy as np
import pytest

import pnlab
from pnlab import InputError, load_device, theory
from pnlab.sim import SimulatedBench

CARDS = {
    "plain": "IS=2.5n N=1.75 RS=0.6",
    "defaults": "",
    "knee": "IS=3n N=1.8 RS=.55 IKF=45m ISR=1.5n NR=2 CJO=4p M=.33 VJ=.5 BV=100 IBV=100u TT=10n",
    "schottky": "IS=30u RS=50m N=1.35 EG=.69 XTI=2 BV=40 IBV=1m CJO=110p TRS=4m TNOM=25",
    "zener": "IS=1f RS=1.2 BV=5.1 IBV=20m NBV=6 TCV=-1m",
    "leaky": "IS=100n N=1.7 RS=.1 BV=5 IBV=18u",
    "led": "IS=1e-22 N=1.6 RS=8 EG=2.1 BV=5 IBV=10u AREA=2",
}
VOLTS = [-5.2, -5, -4.6, -2, -0.5, 0.1, 0.2, 0.3, 0.45, 0.6, 0.7, 0.8, 1.6, 1.9, 2.2]


def card_file(tmp_path, parameters):
    (path := tmp_path / "part.lib").write_text(f".model X D({parameters})\n", encoding="utf-8")
    return path


def ngspice(parameters, volts, kelvin):
    lines = ["card", f".model X D({parameters})", f".temp {kelvin - 273.15}"]
    lines += [f"V{n} a{n} 0 {v}\nD{n} a{n} 0 X" for n, v in enumerate(volts)]
    lines += [".options gmin=1e-25 reltol=1e-6 abstol=1e-18 itl1=2000", ".control", "op"]
    lines += [*(f"print -i(V{n})" for n in range(len(volts))), ".endc", ".end"]
    done = subprocess.run(["ngspice", "-b"], input="\n".join(lines), text=True, capture_output=True)
    return np.array(re.findall(r"^-i\(v\d+\) = (\S+)", done.stdout, re.MULTILINE), float)


def measured(device, volts, kelvin):
    """By a 2636B in four-wire mode, whose noise is some 30 fA."""
    bench = SimulatedBench(device.model_copy(update={"max_power": 100}))
    bench.hold_temperature(kelvin)
    smu = bench.resource_manager().open_resource(bench.resources["keithley-2636b"])
    smu.write("smua.sense=1 smua.source.limiti=1 smua.measure.nplc=25 smua.source.output=1")
    return [float(smu.query(f"smua.source.levelv={v} print(smua.measure.i())")) for v in volts]


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
@pytest.mark.parametrize("kelvin", [250, 300, 350])
@pytest.mark.parametrize("name", CARDS)
def test_a_card_gives_ngspices_current(tmp_path, name, kelvin):
    device = load_device(card_file(tmp_path, CARDS[name]))
    volts = np.array(VOLTS)
    volts = volts[np.abs(theory.current(device, volts, kelvin)) < 0.9]
    # ngspice's own leakage in reverse depends on its version where there is an ISR.
    volts = volts[volts > 0] if "ISR" in CARDS[name] else volts
    expected = ngspice(CARDS[name], volts, kelvin)
    assert len(expected) > 5
    assert theory.current(device, volts, kelvin) == pytest.approx(expected, rel=2e-3, abs=2e-15)
    assert measured(device, volts, kelvin) == pytest.approx(expected, rel=0.01, abs=5e-14)


def test_a_card_gives_the_current_that_ngspice_39_printed(tmp_path):
    device = load_device(card_file(tmp_path, "IS=1e-9 BV=5 IBV=1e-3 NBV=2 N=1.5 ISR=1e-8"))
    printed = [-2.7217e-02, -9.8832e-04, -8.0014e-08, 1.8063e-04, 1.2411e-01]
    found = theory.current(device, [-5.2, -5, -3, 0.1, 0.3], 350)
    assert found == pytest.approx(printed, rel=2e-3)


@pytest.mark.parametrize(
    ("part", "amperes", "celsius", "volts"),
    [
        ("1N4148", 5e-3, 25, 0.67),
        ("1N4007", 1, 25, 1.0),
        ("1N5819", 1, 25, 0.6),
        ("1N5819", 3, 25, 0.9),
        ("1N5819", 1, 125, 0.55),
        ("1N4733A", -0.049, 25, -5.1),
        ("red-led", 0.02, 25, 2.0),
        ("red-led", 0.02, 85, 2.0 - 60 * 1.9e-3),
    ],
)
def test_a_shipped_part_has_its_data_sheets_voltage(part, amperes, celsius, volts):
    found = theory.voltage(load_device(part), amperes, celsius + 273.15)
    assert found == pytest.approx(volts, rel=0.005)


@pytest.mark.parametrize(("part", "volts", "pF"), [("1N4007", -4, 8), ("1N5819", -5, 60)])
def test_a_shipped_part_has_its_data_sheets_capacitance(part, volts, pF):
    assert theory.capacitance(load_device(part), volts) == pytest.approx(pF * 1e-12, rel=0.005)


def test_a_circuit_is_predicted():
    device = theory.Device(Is="2.5 nA", n=1.75, Rs=0.6)
    result = theory.predict(device, current="1 mA")
    assert result["V"].value == pytest.approx(1.75 * 0.025852 * np.log(4e5) + 6e-4, rel=1e-4)
    assert result["rd"].value == pytest.approx(1.75 * 25.852 + 0.6, rel=1e-3)
    assert (result["C"].value, result["C"].note) == (None, "needs Cj0")
    assert "iv_current" in result.curves


def test_a_fit_is_compared_with_a_circuit_and_a_mismatch_names_its_key():
    device = theory.Device(Is="2.5 nA", n=1.75, Rs=0.6)
    volts = np.linspace(-0.5, 0.85, 80)
    fit = pnlab.extract_iv(volts, measured(device, volts, 300), 300)
    assert {fit.verdict for fit in pnlab.compare(fit, device).theory.values()} == {"agrees"}
    wrong = pnlab.compare(fit, device.model_copy(update={"Is": 1e-8})).theory["Is"]
    assert (wrong.verdict, wrong.implied["Is"]) == ("differs", pytest.approx(2.5e-9, rel=0.02))


def test_a_circuit_is_destroyed_only_above_its_power():
    for amperes, destroyed in ((0.1, False), (1, True)):
        bench = SimulatedBench("1N4148")
        smu = bench.resource_manager().open_resource("GPIB0::18::INSTR")
        smu.write(f":SOUR:FUNC CURR;:SOUR:CURR {amperes};:OUTP ON")
        bench.clock.sleep(10)
        assert (bench.destroyed, bench.temperature) == (destroyed, 300)


def test_a_card_is_read_in_any_layout_and_chosen_by_name(tmp_path):
    text = ".MODEL Q NPN\n.model a d\n.Model B d ( Is = 2.5nA, ; typical\n* x\n+ rs=1Meg mfg=x)"
    (path := tmp_path / "parts.lib").write_text(text, encoding="utf-8")
    device = load_device(f"{path}:b")
    assert (device.name, device.Is, device.Rs) == ("B", pytest.approx(2.5e-9), 1e6)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (".model a d\n.model b d", r"2 diode models. Name one, as in .*part\.lib:A"),
        (".model q npn(bf=100)", "no diode model"),
        (".subckt z 1 2\nD1 1 2 a\nR1 1 2 1k\n.model a d\n.ends", "subcircuit"),
        ("\n.model a d(is=abc)", 'line 2: is is "abc"'),
        (".model a d(is={x})", "expression"),
        (".model a d(ron=1 vfwd=0.6)", "ron is not simulated"),
        (".model a d(level=3)", "LEVEL=1"),
        (".model a d(n=-1)", "line 1: n: -1 is outside"),
        ("Is = 1e-9\nND = 1e16", "in one way"),
        ("n = 1.5", "needs Is or Cj0"),
    ],
)
def test_a_bad_part_is_refused_with_its_cause(tmp_path, text, said):
    (path := tmp_path / "part.lib").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=said):
        load_device(path)
