"""What a plot leaves out, and when an axis becomes logarithmic, on curves written out here."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from pnlab import Result, theory
from pnlab.core.kinds import KINDS, Kind
from pnlab.core.result import Parameter
from pnlab.report.plots import plots_of, style
from pnlab.report.plots.overlay import can_overlay, overlay


def made(kind, values=None, curves=None, **others):
    parameters = {name: Parameter(value, None, "A") for name, value in (values or {}).items()}
    arrays = {name: np.asarray(each) for name, each in (curves or {}).items()}
    return Result(kind=kind, model="", parameters=parameters, curves=arrays, **others)


def drawn(result, name):
    return result.plot(Figure().add_subplot(), name)


def legend(ax):
    return [text.get_text().strip() for text in ax.legend_.get_texts()] if ax.legend_ else []


READINGS = {"voltage": [0.1, 0.2, 0.3], "current": [-1.0, 2, 100], "used": [True] * 3}


@pytest.mark.parametrize(("span", "scale"), [(19, "linear"), (21, "log")])
def test_temperatures_over_a_factor_of_twenty_get_a_logarithmic_axis(span, scale):
    curves = {"model_temperature": [10.0, 10 * span], "sensitivity": [-1.0, -1]}
    assert drawn(made("thermometer", curves=curves), "sensitivity").get_xscale() == scale


@pytest.mark.parametrize(("span", "scale"), [(4.9, "linear"), (5.1, "log")])
def test_a_sensitivity_over_a_factor_of_five_gets_a_logarithmic_axis(span, scale):
    curves = {"model_temperature": [20.0, 30], "sensitivity": [-span, -1]}
    assert drawn(made("thermometer", curves=curves), "sensitivity").get_yscale() == scale


@pytest.mark.parametrize(("span", "scale"), [(19, "linear"), (21, "symlog")])
def test_both_sides_of_a_junction_and_its_depletion_layer_stay_visible(span, scale):
    curves = {"x": [0, 1e-4 * span], "charge": [-span, 1.0], "n": [1.0, 2], "p": [2.0, 1]}
    result = made("predict", {"xn": 1e-4}, curves, details={"bias": 0})
    assert drawn(result, "charge").get_yscale() == scale
    assert drawn(result, "carriers").get_xscale() == scale


def test_a_cells_forward_current_and_a_resistances_ideality_do_not_flatten_the_plot():
    local = {"ideality_voltage": np.arange(5.0), "ideality": [2.0, 2, 2, 9, 90]}
    result = made("iv", {"Isc": 1.0}, READINGS | local)
    assert drawn(result, "linear").get_ylim()[1] == 2.5
    assert drawn(result, "ideality").get_ylim() == (0, 5)
    assert drawn(made("iv", curves=local | {"ideality": [1.0] * 5}), "ideality").get_ylim()[1] == 3


def test_the_band_of_the_residuals_is_two_sigmas():
    (band,) = drawn(made("iv", curves=READINGS | {"residual": [0.0] * 3}), "residuals").patches
    heights = band.get_patch_transform().transform(band.get_path().vertices)[:, 1]
    assert set(heights) == {-2, 2}


@pytest.mark.parametrize(("terms", "shown"), [(["diode"], []), (["diode", "shunt"],) * 2])
def test_a_lone_term_is_not_drawn_beside_the_fit(terms, shown):
    names = ["model_voltage", "model_current", *(f"term_{name}" for name in terms)]
    curves = READINGS | {name: [1.0, 2] for name in names}
    assert legend(drawn(made("iv", curves=curves), "semilog")) == ["measured", "fit", *shown]


@pytest.mark.parametrize(
    ("used", "shown"), [([0, 0, 0], []), ([1, 0, 1], ["measured", "left out"])]
)
def test_readings_are_left_out_only_of_a_fit_that_was_made(used, shown):
    result = made("iv", curves=READINGS | {"used": np.array(used, bool)})
    assert legend(drawn(result, "semilog")) == shown


@pytest.mark.parametrize(("count", "is_picture"), [(2000, False), (2001, True)])
def test_many_points_are_drawn_as_a_picture(count, is_picture):
    style.points(ax := Figure().add_subplot(), np.zeros(count), np.zeros(count))
    assert ax.lines[0].get_rasterized() == is_picture


@pytest.mark.parametrize(
    ("shown", "tick"), [([0.01, 9e3], "100"), ([0.009, 9e3], "10²"), ([0.01, 1e4], "10²")]
)
def test_a_logarithmic_axis_has_plain_numbers_from_a_hundredth_to_ten_thousand(shown, tick):
    style.logarithmic(ax := Figure().add_subplot(), np.array(shown))
    assert ax.yaxis.get_major_formatter()(100) == tick


@pytest.mark.parametrize(("top", "has_tick_at_two"), [(90, True), (110, False)])
def test_an_axis_of_under_two_decades_has_ticks_within_them(top, has_tick_at_two):
    style.logarithmic(ax := Figure().add_subplot(), np.array([1.0, top]))
    assert (2 in ax.get_yticks()) == has_tick_at_two


@pytest.mark.parametrize(("count", "entries"), [(12, 12), (13, 0)])
def test_an_overlays_legend_has_twelve_short_names_at_most(count, entries):
    names = [f"{'x' * 40}{number:02}" for number in range(count)]
    lot = [made("iv", curves=READINGS, source={"sweep": name}) for name in names]
    overlay(ax := Figure().add_subplot(), lot)
    assert legend(ax) == ["…" + name[-32:] for name in names[:entries]]


def test_only_several_curves_of_one_variable_are_overlaid():
    iv, series = made("iv"), made("ivt")
    assert [can_overlay(lot) for lot in ([iv], [iv, iv], [series, series])] == [False, True, False]


@pytest.mark.parametrize(("count", "entries"), [(10, 10), (11, 6)])
def test_a_series_names_ten_temperatures_at_most(count, entries):
    ones = np.ones(count)
    curves = dict.fromkeys(("voltage", "current", "fitted"), ones) | {"used": ones > 0}
    curves |= {"group": np.arange(count), "temperature": 300.0 + np.arange(count)}
    assert len(legend(drawn(made("ivt", curves=curves), "semilog"))) == entries


@pytest.mark.parametrize(("count", "plots"), [(1, []), (2, ["breakdown"])])
def test_a_trend_needs_two_temperatures(count, plots):
    series = [{"temperature": 300 + step, "BV": Parameter(5, 0.1, "V")} for step in range(count)]
    assert list(plots_of(made("ivt", details={"series": series}))) == plots


def test_an_allan_plot_needs_four_averages_of_four_readings():
    def log(count):
        time = np.arange(float(count))
        curves = {"time": time, "current": 5 + np.sin(time), "used": time >= 0}
        return made("it", curves=curves, fit={"used": count})

    assert "allan" not in plots_of(log(15))
    assert drawn(log(16), "allan").lines[0].get_xdata().tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(("values", "scale"), [({}, "linear"), ({"Vgl": 25.0}, "log")])
def test_a_gain_layer_gets_a_logarithmic_depth(values, scale):
    profile = {name: [1.0, 2] for name in ("depth", "N", "low", "high", "debye_length")}
    assert drawn(made("cv", values, details={"profile": profile}), "profile").get_xscale() == scale


def test_a_kind_with_no_plots_of_its_own_shows_its_readings_and_residuals(monkeypatch):
    monkeypatch.setitem(KINDS, "vt", Kind(title="V-t", columns=("time", "voltage")))
    result = made("vt", curves={"time": [0.0, 1], "voltage": [0.5, 0.6], "fitted": [0.5, 0.598]})
    readings, residuals = (drawn(result, name) for name in plots_of(result))
    assert (readings.get_xlabel(), readings.get_ylabel()) == ("Time (s)", "Voltage (mV)")
    assert residuals.lines[-1].get_ydata() == pytest.approx([0, 2], abs=1e-9)


def test_a_regulators_operating_point_lies_on_its_load_line():
    zener = theory.Device(Is=1e-14, BV=5.1, Rz=7)
    ax = drawn(theory.predict(zener, supply=12, resistor=470), "load-line")
    ((volts, milliamperes),) = ax.lines[-1].get_xydata()
    assert legend(ax) == ["diode", "load line", "operating point"]
    assert milliamperes == pytest.approx((12 - volts) / 0.47, rel=1e-3)
