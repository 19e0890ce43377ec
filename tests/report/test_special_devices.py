import numpy as np
import pytest
from matplotlib.figure import Figure

import pnlab
from pnlab.report import parameter_rows, result_text

THERMAL = 0.025852  # kT/q at 300 K


def fitted(voltage, current, **options):
    noise = 1 + 1e-4 * np.random.default_rng(0).standard_normal(len(voltage))
    return pnlab.extract_iv(voltage, current * noise, 300, **options)


def names(result):
    return [row.name for row in parameter_rows.rows(result)]


def marks(result):
    """The labelled points of the main plot, which must be linear."""
    ax = result.plot(Figure().add_subplot())
    assert ax.get_yscale() == "linear"
    return {line.get_label().split(":")[0]: tuple(line.get_xydata()[0]) for line in ax.lines}


def test_a_lit_module_leads_with_its_figures_and_its_maximum_power_point():
    voltage = np.linspace(0, 1.28, 257)
    current = 1e-12 * np.expm1(voltage / (2 * THERMAL)) - 0.035
    result = fitted(voltage, current, cells=2, irradiance=0.1, area=2)
    best = np.argmin(voltage * current)
    assert result_text.heading(result).endswith("(lit cell, 2 cells in series)")
    assert names(result)[:7] == ["Voc", "Isc", "Vmp", "Imp", "Pmax", "FF", "efficiency"]
    percent = parameter_rows.rows(result)[6].total.split()
    assert percent[-1] == "%"
    assert float(percent[0]) == pytest.approx(-500 * voltage[best] * current[best], rel=1e-3, abs=0)
    expected = voltage[best], 1e3 * current[best]
    assert marks(result)["maximum power"] == pytest.approx(expected, rel=5e-3, abs=0)
    assert result_text.single_diode_sentence(result) == ""


def test_a_tunnel_diode_shows_its_peak_and_valley():
    voltage = np.linspace(0.005, 0.55, 110)
    current = 1e-3 * voltage / 0.065 * np.exp(1 - voltage / 0.065)
    current += 3e-12 * np.expm1(voltage / THERMAL)
    result, lowest = fitted(voltage, current), 20 + np.argmin(current[20:])
    assert names(result)[:4] == ["Vpeak", "Ipeak", "Vvalley", "Ivalley"]
    assert marks(result)["peak"] == pytest.approx((0.065, 1.0), rel=0.02, abs=0)
    assert marks(result)["valley"][0] == pytest.approx(voltage[lowest], rel=0.02, abs=0)


def test_a_reverse_only_sweep_has_no_empty_rows():
    voltage = np.linspace(-1, -50, 50)
    shown = names(fitted(voltage, -1e-9 * np.sqrt(-voltage)))
    assert shown[:3] == ["BV", "Ileak", "Vleak"]
    assert {"Is", "n", "Is1", "n1", "Rs"}.isdisjoint(shown)


@pytest.fixture(scope="module")
def zener():
    """A shunt of 1 Mohm, and a breakdown at 5 V with a slope of 10 ohm."""
    voltage = np.linspace(-5.3, 0.66, 299)
    current = 1e-12 * np.expm1(voltage / (1.1 * THERMAL)) + voltage / 1e6
    current -= 0.002 * np.logaddexp(0, (-voltage - 5) / 0.02)
    return fitted(voltage, current, at=["10 mA", "-2 V", "-20 mA", "-20 V"])


def test_operating_points_have_the_names_of_a_data_sheet(zener):
    lines = {row.name: row.total.split() for row in parameter_rows.operating_point_rows(zener)}
    expected = {
        "Vf at 10 mA": (1.1 * THERMAL * np.log(1e10), "V"),
        "rd at 10 mA": (110 * THERMAL, "Ω"),
        "Ir at −2 V": (2, "µA"),
        "Vz at −20 mA": (5.2, "V"),
        "Zz at −20 mA": (10, "Ω"),
    }
    assert lines.pop("Ir at −20 V") == ["outside", "the", "sweep"]
    assert {name: (float(words[0]), words[-1]) for name, words in lines.items()} == {
        name: (pytest.approx(value, rel=5e-3, abs=0), unit)
        for name, (value, unit) in expected.items()
    }


def test_the_terminal_the_notebook_and_the_page_say_the_same(zener, tmp_path):
    pnlab.write_report(tmp_path / "r.html", [zener, zener])
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    for text in (repr(zener), zener._repr_html_(), page):
        for words in ("(Zener diode)", "Vz at −20 mA", "A single diode alone", "softness"):
            assert words in text
    assert "rms deviation" in result_text.further_figures(zener)["cross-check: single diode"]
