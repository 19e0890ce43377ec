import re
from dataclasses import replace

import numpy as np
import pytest

import pnlab
from benchmarks.iv_diodes import measure
from pnlab.core.disk import data_folder
from pnlab.extract.iv.equation import model_of
from pnlab.extract.iv.fitted_curve import fitted_curve
from pnlab.extract.iv.terms import TERMS
from pnlab.files.spice.terms import FORMS
from tests.extract.ivt.test_real_junctions import schottky
from tests.extract.thermometer.sensors import CRYOGENIC, silicon, silicon_with_knee
from tests.files import ngspice
from tests.files.ngspice import needs_ngspice

THERMAL = 8.617333e-5  # V/K
REVERSE = np.linspace(0, -10, 41)


@pytest.fixture
def model(tmp_path):
    return tmp_path / "dut.lib"


def diode(junction, kelvin=300, Is=1e-14, n=1, Is1=0, Rs=0, Rsh=np.inf, Ikf=np.inf, Iph=0):
    """(V, I) with a little noise, worked out from the junction's voltage."""
    ideal = Is * np.expm1(junction / (n * THERMAL * kelvin))
    current = ideal / np.sqrt(1 + np.maximum(ideal, 0) / Ikf) + junction / Rsh - Iph
    current += Is1 * np.expm1(junction / (2 * THERMAL * kelvin))
    noise = 1 + 3e-4 * np.random.default_rng(0).normal(size=len(junction))
    return junction + Rs * current, current * noise


def series(kelvins=(260, 290, 320, 350), n=1.0):
    """A two-diode junction whose currents go as ni² and ni."""
    sweeps = []
    for kelvin in kelvins:
        square = (kelvin / 300) ** 3 * np.exp(1.17 / THERMAL * (1 / 300 - 1 / kelvin))
        junction = np.linspace(0.05, 0.75 - 1.6e-3 * (kelvin - 300), 40)
        terms = {"Is": 1e-14 * square, "Is1": 1e-10 * square**0.5, "Rs": 2 * (kelvin / 300) ** 2}
        ideality = 1 + (n - 1) * 300 / kelvin
        sweeps.append([np.full(40, kelvin), *diode(junction, kelvin, n=ideality, **terms)])
    return np.concatenate(sweeps, axis=1)


def fit_with(truth, volts, amperes=0.0, **options):
    """The fit at 280 K, with `truth` held, of that diode's current plus `amperes`."""
    rng = np.random.default_rng(0)
    amperes = amperes + measure(truth, volts, 280, (0, 0, 0), rng)
    noisy = amperes * (1 + 3e-4 * rng.normal(size=len(volts)))
    result = pnlab.extract_iv(volts, noisy, 280, fixed=truth, **options)
    assert fitted_curve(result).model >= model_of(truth) - {"free n1"}
    return result


def code(model):
    return [line for line in model.read_text(encoding="ascii").splitlines() if line[0] != "*"]


def assert_reproduces(model, result):
    assert ngspice.worst_miss(model, result) < (2e-3 if result.kind == "thermometer" else 0.01)


def test_one_diode_is_one_card_with_the_fitted_values(model):
    iv = pnlab.extract_iv(*diode(np.linspace(0.2, 0.8, 50), 320, Is=2e-9, n=1.8, Rs=1.5), 320)
    cv = pnlab.extract_cv(REVERSE, 4e-12 / (1 - REVERSE / 0.7) ** 0.5, temperature=320)
    warnings = pnlab.write_spice(model, [iv, cv])
    assert code(model)[0].startswith(".model DUT D(")
    card = {
        key: float(value) for key, value in re.findall(r"(\w+)=([^\s)]+)", " ".join(code(model)))
    }
    expected = {"IS": 2e-9, "N": 1.8, "RS": 1.5, "CJO": 4e-12, "VJ": 0.7, "M": 0.5, "TNOM": 46.85}
    assert {key: card[key] for key in expected} == pytest.approx(expected, rel=0.02, abs=0)
    assert "measured at 320 K alone" in warnings[0]


@needs_ngspice
@pytest.mark.parametrize(
    ("junction", "terms", "shown"),
    [
        ((0.1, 0.8), {"Rs": 2}, "Rs"),
        ((-2, 0.8), {"Is1": 1e-10, "Rs": 2, "Rsh": 1e9}, "Is1"),
        ((0.3, 1.0), {"Ikf": 1e-3, "Rs": 0.5}, "Ikf"),
        ((2.0, 3.1), {"Is": 1e-35, "n": 1.6, "Rs": 10}, "Is"),
        ((-0.2, 0.6), {"Is": 3e-7, "n": 1.48, "Rs": 0.036, "Rsh": 53, "Iph": 0.76}, "Iph"),
    ],
    ids=["resistance", "recombination and shunt", "knee", "blue LED", "solar cell"],
)
def test_ngspice_reproduces_each_term_of_the_iv_fit(model, junction, terms, shown):
    result = pnlab.extract_iv(*diode(np.linspace(*junction, 70), 280, **terms), 280)
    assert result.value(shown) == pytest.approx(terms[shown], rel=0.1, abs=0)
    pnlab.write_spice(model, result)
    assert_reproduces(model, result)


def test_every_term_but_the_offset_has_a_spice_form():
    assert FORMS.keys() == TERMS.keys() - {"offset"}


MAIN = {"Is": 1e-12, "n": 1.3, "Rs": 2.0}
CONTACT = {"Ic": 1e-5, "nc": 2.0}
SECOND = {"Is2": 1e-8, "n2": 1.2, "Rs2": 3e3}
BOTH_WAYS = np.linspace(-2, 1.2, 90)
REVERSE_BIAS = np.maximum(-BOTH_WAYS, 0)


def assert_sweeps_as_fitted(model, result, kelvin=280):
    pnlab.write_spice(model, result)
    volts = result.curves["voltage"]
    volts, amperes = ngspice.sweep(model, volts.min(), volts.max(), kelvin)
    assert amperes == pytest.approx(fitted_curve(result).device(volts), rel=0.01, abs=0)


@needs_ngspice
@pytest.mark.parametrize(
    ("terms", "added"),
    [
        ({"Rs": 0.0}, 0.0),
        ({"Rs": 1e-3, "Is": 1e-13}, 0.0),
        ({"Ikf": 1e-4}, 0.0),
        ({"Ikf": 0.5, "Rs": 0.1}, 0.0),
        ({"Ikf": 1e7}, 0.0),
        ({"Is": 1e-5, "Ikf": 3e-5}, 0.0),
        ({"Is": 1e-9, "Ikf": 1e-7}, 0.0),
        ({"Is1": 1e-8, "n1": 3.0}, 0.0),
        (
            {"Is1": 1e-8, "forward_only": 1.0},
            -1e-8 * np.expm1(-REVERSE_BIAS / (2 * THERMAL * 280)),
        ),
        (SECOND, 0.0),
        ({"Ipl": 1e-6, "mpl": 2.2}, 0.0),
        ({"Ipl": 1e-6, "mpl": 0.4}, 0.0),
        (CONTACT, 0.0),
        (CONTACT | {"Rs": 0.0, "Rsh": 1e3}, 0.0),
        (CONTACT | SECOND | {"Ikf": 1e-3, "Ipl": 1e-6, "mpl": 2.2}, 0.0),
        ({"offset": 1e-9}, 1e-9),
    ],
    ids=[
        "no resistance",
        "a milliohm at 0.1 pA",
        "knee",
        "knee at half an ampere",
        "knee far above the sweep",
        "knee near Is",
        "far above a knee near Is",
        "held n1",
        "forward only",
        "second diode",
        "leakage",
        "sublinear leakage",
        "contact",
        "contact in reverse, with no Rs",
        "four at once",
        "offset left out",
    ],
)
def test_a_dc_sweep_follows_each_further_term(model, terms, added):
    assert_sweeps_as_fitted(model, fit_with(MAIN | terms, BOTH_WAYS, added))


@needs_ngspice
def test_a_dc_sweep_follows_a_tunnel_diode(model):
    volts = np.linspace(-0.05, 0.52, 115)
    amperes = diode(volts, 280, Is=1e-12)[1] + 1e-3 * volts / 0.065 * np.exp(1 - volts / 0.065)
    result = pnlab.extract_iv(volts, amperes, 280)
    assert result.model == "tunnel"
    assert_sweeps_as_fitted(model, result)
    assert ngspice.currents(model, 0.065, 280) == pytest.approx([1e-3], rel=0.01, abs=0)


@needs_ngspice
def test_reverse_leakage_is_behind_the_series_resistance(model):
    junction = np.linspace(-2, 0.72, 90)
    amperes = diode(junction, 280, Is=1e-12, n=1.3)[1] + 1e-4 * np.minimum(junction, 0) ** 3
    volts = junction + 100 * amperes
    held = {"Rs": 100, "Igen": 1e-4, "power": 3, "BV": np.inf}
    assert_sweeps_as_fitted(model, pnlab.extract_iv(volts, amperes, 280, fixed=held))
    assert ngspice.currents(model, volts[0], 280) == pytest.approx([-8e-4], rel=0.01, abs=0)


@needs_ngspice
def test_a_dc_sweep_follows_zener_tunnelling(model):
    volts = np.linspace(-4, 0.8, 120)
    bias = np.maximum(-volts, 0)
    amperes = diode(volts, 280, Is=1e-12, n=1.3)[1]
    amperes -= 1e-6 * bias * np.exp(30 * (0.5**0.5 - (1 + bias) ** -0.5))
    result = pnlab.extract_iv(volts, amperes, 280, fixed={"Ikane": 1e-6, "Bkane": 30})
    assert "Zener tunnelling" in fitted_curve(result).model
    assert_sweeps_as_fitted(model, result)


@needs_ngspice
def test_a_dc_sweep_follows_a_geiger_discharge(model):
    bias = np.linspace(0.25, 58, 232)
    amperes = 2e-11 * bias**0.5 + 2e-8 * np.maximum(bias - 52, 0) ** 2
    amperes *= 1 + 1e-3 * np.random.default_rng(0).normal(size=len(bias))
    result = pnlab.extract_iv(-bias, -amperes, 280)
    assert "Geiger discharge" in fitted_curve(result).model
    assert_sweeps_as_fitted(model, result)


@needs_ngspice
def test_a_modules_model_is_all_of_its_cells(model):
    per_cell = {"n": 1.3, "n2": 1.6, "nc": 1.0}
    whole = {"Is": 1e-9, "Is1": 1e-6, "Rs": 0.5, "Is2": 1e-5, "Rs2": 300.0, "Ic": 0.1}
    volts = np.linspace(-5, 30, 80)
    truth = whole | {name: 36 * n for name, n in (per_cell | {"n1": 2}).items()}
    amperes = measure(truth, volts, 280, (0, 1e-4, 0), np.random.default_rng(0))
    pnlab.write_spice(
        model, pnlab.extract_iv(volts, amperes, 280, cells=36, fixed=whole | per_cell)
    )
    assert ngspice.currents(model, volts, 280) == pytest.approx(amperes, rel=0.01, abs=0)
    cold, warm = ngspice.voltages(model, 0.3, [280, 290])
    assert -3e-3 < (warm - cold) / 10 / 36 < -1e-3


@needs_ngspice
def test_a_second_diode_and_a_contact_do_not_change_with_temperature(model):
    truth = SECOND | CONTACT | {"Is": 1e-24, "n": 1.3, "Rs": 2.0}
    pnlab.write_spice(model, fit_with(truth, np.linspace(0.05, 2.4, 90)))
    volts = np.linspace(0.1, 0.6, 6)  # the main diode is still off
    cold, hot = (ngspice.currents(model, volts, kelvin) for kelvin in (280, 340))
    assert hot == pytest.approx(cold, rel=1e-3, abs=0)


@needs_ngspice
def test_a_contact_does_not_hide_the_capacitance(model):
    capacitance = 1e-10 / (1 - REVERSE / 0.7) ** 0.5
    cv = pnlab.extract_cv(REVERSE, capacitance, temperature=280)
    pnlab.write_spice(model, [fit_with(MAIN | CONTACT, BOTH_WAYS), cv])
    found = ngspice.capacitances(model, REVERSE, 280, hertz=1e6)
    assert found == pytest.approx(capacitance, rel=0.01, abs=0)


@needs_ngspice
@pytest.mark.parametrize("with_cv", [False, True])
def test_a_forward_two_diode_fit_is_one_card(model, with_cv):
    volts, amperes = diode(np.linspace(0.25, 0.7, 50), Is=1e-12, Is1=1e-9, Rs=2)
    results = [pnlab.extract_iv(volts, amperes, 300)]
    assert results[0].model == "two-diode"
    if with_cv:
        results += [pnlab.extract_cv(REVERSE, 4e-12 / (1 - REVERSE / 1.8) ** 0.3, temperature=300)]
    pnlab.write_spice(model, results)
    assert code(model)[0].startswith(".model DUT D(")
    assert ngspice.currents(model, volts, 300) == pytest.approx(amperes, rel=0.01, abs=0)
    for result in results:
        assert_reproduces(model, result)


@needs_ngspice
def test_a_stray_that_one_diode_can_absorb_leaves_a_card(model):
    capacitance = 3e-11 / (1 - REVERSE / 0.8) ** 0.5 + 3e-13
    result = pnlab.extract_cv(REVERSE, capacitance, 1e-3, 300)
    assert result.value("Cstray") > 1e-13
    pnlab.write_spice(model, result)
    assert code(model)[0].startswith(".model DUT D(")
    assert ngspice.capacitances(model, REVERSE, 300) == pytest.approx(capacitance, rel=0.01, abs=0)


@needs_ngspice
@pytest.mark.parametrize("options", ["", ".options gmin=1e-18"])
def test_a_subcircuit_holds_picoamperes_whatever_gmin_is(model, options):
    volts, amperes = diode(np.linspace(-2, 0.8, 70), Is1=1e-12, Rs=2)
    warnings = pnlab.write_spice(model, pnlab.extract_iv(volts, amperes, 300))
    assert not any("gmin" in warning for warning in warnings)
    said = ngspice.run(model, [options, "V1 a 0 -2", "X1 a 0 DUT", ".temp 26.85"], "op", "i(v1)")
    assert said == pytest.approx([1.01e-12], rel=0.01, abs=0)


@needs_ngspice
def test_a_low_leakage_model_converges_in_a_bridge_with_a_floating_source(model):
    pnlab.write_spice(model, pnlab.extract_iv(*diode(np.linspace(-2, 0.8, 70), Is1=1e-12, Rs=2)))
    bridge = ["V1 p n sin(0 10 50)", "X1 p o DUT", "X2 n o DUT", "X3 0 p DUT", "X4 0 n DUT"]
    peak = ngspice.run(model, [*bridge, "R1 o 0 1k"], "tran 0.1m 60m", "vecmax(v(o))")
    # Two drops of 0.71 V at 8.5 mA, and 2 ohm each.
    assert peak == pytest.approx([10 - 2 * (0.71 + 0.017)], abs=0.02)
    smoothed = ["V1 p n sin(0 100 50)", *bridge[1:], "R1 o 0 1k", "C1 o 0 100u"]
    assert 96 < ngspice.run(model, smoothed, "tran 0.1m 60m", "vecmax(v(o))")[0] < 98.6


@needs_ngspice
@pytest.mark.parametrize("top", [0.8, -0.1], ids=["both ways", "reverse only"])
def test_ngspice_reproduces_a_zeners_breakdown(model, top):
    volts, amperes = diode(np.linspace(-5.6, top, 130), Rsh=1e8)
    amperes -= 0.05 / 8 * np.logaddexp(0, (-volts - 5.1) / 0.05)
    result = pnlab.extract_iv(volts, amperes, 300)
    pnlab.write_spice(model, result)
    assert_reproduces(model, result)
    assert ngspice.voltages(model, -0.05, 300) == pytest.approx(-5.1 - 0.05 * 8, abs=0.02)
    assert ngspice.voltages(model, 1e-3, 300) == pytest.approx(0.65, abs=0.1)


@needs_ngspice
def test_a_breakdown_between_two_readings_is_placed_there(model):
    volts, amperes = diode(np.r_[np.linspace(-48, 0, 25), np.linspace(0.2, 0.7, 30)], Rsh=1e9)
    result = pnlab.extract_iv([-52, -50, *volts], [-0.2, -5e-3, *amperes], 300)
    pnlab.write_spice(model, result)
    assert_reproduces(model, result)
    assert -50 < ngspice.voltages(model, -1e-3, 300)[0] < -48


@needs_ngspice
@pytest.mark.parametrize(
    "capacitance",
    [
        2e-11 / (1 - REVERSE / 0.8) ** 0.5 + 3e-12,
        1e-10 / (1 - REVERSE / 3) ** 1.4,
        2e-11 / (1 - REVERSE / 2.8) ** 0.5,
        2e-11 / (1 - np.maximum(REVERSE, -5) / 0.6) ** 0.5,
    ],
    ids=["stray", "hyperabrupt", "wide gap", "fully depleted"],
)
@pytest.mark.parametrize("beside", [{}, {"Is": 1e-33, "n": 1.2, "Rs": 5}], ids=["alone", "LED"])
def test_ngspice_follows_the_whole_cv_sweep(model, capacitance, beside):
    results = [pnlab.extract_cv(REVERSE, capacitance, 1e-3, 300, material="GaN")]
    if beside:
        results.append(pnlab.extract_iv(*diode(np.linspace(1.5, 2.2, 40), **beside), 300))
    pnlab.write_spice(model, results)
    assert ngspice.capacitances(model, REVERSE, 300) == pytest.approx(capacitance, rel=0.01, abs=0)


@needs_ngspice
def test_iv_and_cv_hold_each_at_its_own_temperature(model):
    iv = pnlab.extract_iv(*diode(np.linspace(0.6, 0.95, 40), 200, Is=1e-25, Rs=2), 200)
    cv = pnlab.extract_cv(REVERSE, 2e-11 / (1 - REVERSE / 0.7) ** 0.5, temperature=350)
    pnlab.write_spice(model, [iv, cv])
    assert_reproduces(model, iv)
    assert_reproduces(model, cv)


@needs_ngspice
@pytest.mark.parametrize("n", [1.0, 1.1], ids=["steady n", "drifting n"])
def test_ngspice_reproduces_a_temperature_series(model, n):
    result = pnlab.extract_ivt(*series(n=n))
    pnlab.write_spice(model, result)
    assert_reproduces(model, result)
    assert ("N={" in "".join(code(model))) == (n > 1)


def test_eg_and_xti_of_the_recombination_diode_are_scaled_by_its_n(model):
    pnlab.write_spice(model, pnlab.extract_ivt(*series()))
    card = next(line for line in code(model) if line.startswith(".model RECOMB"))
    gap, exponent = (float(re.search(rf"{key}=(\S+)", card)[1]) for key in ("EG", "XTI"))
    # Is1 has an activation energy of Eg/2. EG and XTI trade against each other by kT.
    assert gap + (exponent - 3) * THERMAL * 305 == pytest.approx(1.17, abs=0.01)


@needs_ngspice
@pytest.mark.parametrize(
    ("sensor", "kelvin", "first"),
    [(silicon, np.linspace(200, 400, 11), ".model"), (silicon_with_knee, CRYOGENIC, ".subckt")],
)
def test_ngspice_reproduces_a_thermometer(model, sensor, kelvin, first):
    result = pnlab.extract_thermometer(kelvin, sensor(kelvin), current=1e-4)
    pnlab.write_spice(model, result)
    assert code(model)[0].startswith(first)
    assert_reproduces(model, result)


@needs_ngspice
def test_one_model_holds_all_four_runs_of_the_simulated_diode(model, tmp_path):
    procedures = data_folder("procedures")
    with pnlab.open_bench() as bench:
        iv, cv, ivt, thermometer = (
            pnlab.analyse(
                "auto",
                pnlab.run(
                    procedures / f"{name}.toml",
                    bench,
                    tmp_path / name,
                    progress=False,
                    analyse=False,
                ).path,
            )[0]
            for name in ("iv", "cv", "temperature", "thermometer")
        )
    pnlab.write_spice(model, [iv, cv, ivt, thermometer])
    for result in (iv, cv, thermometer):
        assert_reproduces(model, result)
    clear = ivt.curves["used"] & (np.abs(ivt.curves["fitted"]) > 40 * ivt.curves["noise"])
    volts, kelvin = ivt.curves["voltage"][clear], ivt.curves["temperature"][clear].round()
    fitted = ivt.evaluate(volts, kelvin)
    assert ngspice.currents(model, volts, kelvin) == pytest.approx(fitted, rel=0.05)
    assert "simulated" in model.read_text(encoding="ascii")


@needs_ngspice
def test_an_iv_fit_takes_its_laws_of_temperature_from_a_series(model):
    iv = pnlab.extract_iv(*diode(np.linspace(0.05, 0.75, 40), Is1=1e-10, Rs=2), 300)
    ivt = pnlab.extract_ivt(*series())
    assert not any("series" in warning for warning in pnlab.write_spice(model, [iv, ivt]))
    assert_reproduces(model, iv)
    assert_reproduces(model, ivt)


@needs_ngspice
def test_an_iv_fit_follows_a_series_whose_knee_it_takes_for_resistance(model):
    def sweep(kelvin, top):
        square = (kelvin / 300) ** 3 * np.exp(1.17 / THERMAL * (1 / 300 - 1 / kelvin))
        junction = np.linspace(0.2, top - 1.5e-3 * (kelvin - 300), 40)
        return diode(junction, kelvin, Is=1e-14 * square, Rs=2, Ikf=0.05 * (kelvin / 300) ** -3)

    kelvins = (260, 300, 340, 380)
    ivt = pnlab.extract_ivt(*np.hstack([[np.full(40, t), *sweep(t, 0.72)] for t in kelvins]))
    iv = pnlab.extract_iv(*sweep(300, 0.72), 300, fixed={"Ikf": 0.5})
    pnlab.write_spice(model, [iv, ivt])
    assert_reproduces(model, iv)
    volts, amperes = sweep(380, 0.72)
    assert ngspice.currents(model, volts, 380) == pytest.approx(amperes, rel=0.05, abs=0)


def test_fits_that_disagree_are_named_in_a_warning(model):
    kelvin = np.linspace(250, 350, 11)
    iv = pnlab.extract_iv(*diode(np.linspace(0.2, 0.7, 40)), 300)
    # This diode has 0.536 V at 10 µA, and the thermometer 0.690 V.
    thermometer = pnlab.extract_thermometer(kelvin, silicon(kelvin), current=1e-5)
    warnings = pnlab.write_spice(model, [iv, iv, thermometer])
    assert "one I-V fit of the 2 given" in warnings[0]
    assert re.search(r"misses V\(T\) by up to 15\d mV", warnings[1])


def test_a_resistor_is_refused(model):
    volts = np.linspace(-1, 1, 30)
    with pytest.raises(pnlab.InputError, match=r"dut.lib: no SPICE model.*resistor"):
        pnlab.write_spice(model, pnlab.extract_iv(volts, volts / 100))
    assert not model.exists()


def test_a_files_name_stays_inside_a_comment(model):
    result = pnlab.extract_iv(*diode(np.linspace(0.2, 0.7, 40)), 300)
    pnlab.write_spice(model, result)
    plain = code(model)
    source = {"file": "µ-diode {1};$x.csv", "sweep": "a\n.control\r\n*# echo hi\u2028.endc \\\\"}
    pnlab.write_spice(model, replace(result, source=source))
    assert code(model) == plain
    assert not re.search(r"[#\\{};$]", model.read_text(encoding="ascii"))


@needs_ngspice
@pytest.mark.parametrize(
    ("kind", "name", "options"),
    [
        ("iv", "1n4148-forward.csv", {}),
        ("iv", "red-led-hand-typed-odd-units.csv", {}),
        ("iv", "zener-2v7-breakdown-301k.csv", {"temperature": 301.5}),
        ("iv", "rtc-france-cell-33c.csv", {"temperature": "33 C"}),
        ("iv", "kickstart-chinese-si-diode-121k.csv", {"temperature": 121}),
        ("iv", "hephy-hpk-irradiated-reverse-iv.dat", {}),
        ("cv", "varactor-1s2638-cv.csv", {}),
        ("cv", "thin-film-solar-cell-cv-293k.txt", {}),
        ("ivt", "pn-diode-ten-temperatures-wide.dat", {"units": "C"}),
        ("cv", "labfns2-pin-pad-cv.csv", {"units": "V,pF"}),
        ("thermometer", "dt670-d6068043-raw-calibration.dat", {}),
    ],
)
def test_ngspice_reproduces_real_diodes(model, real_data, kind, name, options):
    result = pnlab.analyse(kind, real_data / name, **options)[0]
    pnlab.write_spice(model, result)
    assert_reproduces(model, result)


@needs_ngspice
def test_a_series_comes_before_an_iv_fit_that_disagrees_and_takes_its_breakdown(model):
    volts = np.r_[np.linspace(-6.2, -5.6, 30), np.linspace(-5, 0.7, 60)]
    amperes = 3e-14 * np.expm1(volts / (THERMAL * 300)) - 2e-3 * np.logaddexp(
        0, (-volts - 6) / 0.02
    )
    iv = pnlab.extract_iv(volts, amperes * np.random.default_rng(0).normal(1, 1e-3, 90), 300)
    ivt = pnlab.extract_ivt(*series())
    warnings = pnlab.write_spice(model, [iv, ivt])
    assert_reproduces(model, ivt)
    assert ngspice.currents(model, volts[:1], 300) == pytest.approx(-0.02, rel=0.01)
    assert any("misses that of the I-V sweep" in warning for warning in warnings)


@needs_ngspice
def test_ngspice_reproduces_an_uneven_barrier(model):
    result = pnlab.extract_ivt(*schottky(range(250, 401, 25), 0.09), junction="schottky")
    pnlab.write_spice(model, result)
    assert_reproduces(model, result)


@needs_ngspice
def test_ngspice_reproduces_a_leakage_that_grows_with_temperature(model):
    kelvin, volts, amperes = series()
    result = pnlab.extract_ivt(kelvin, volts, amperes + 1e-7 * (kelvin / 300) ** 6 * volts**2)
    pnlab.write_spice(model, result)
    assert "Ipl" in result.fit["terms"]
    assert_reproduces(model, result)
