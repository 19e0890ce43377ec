import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from rich.console import Console

from pnlab import InputError, Result
from pnlab.core.result import Comparison, Parameter
from pnlab.report.figure_files import save_figures
from pnlab.report.parameter_rows import headline, main_rows
from pnlab.report.plots import plots_of
from pnlab.report.terminal import run_cells, show

PLOTS = {
    "iv": ["semilog", "linear", "residuals", "ideality"],
    "cv": ["capacitance", "inverse-square", "profile", "residuals"],
    "ivt": ["semilog", "arrhenius", "ideality", "resistance"],
    "thermometer": ["voltage", "sensitivity", "residuals"],
    "predict": [
        "bands",
        "field",
        "charge",
        "potential",
        "carriers",
        "carrier-currents",
        "current",
        "capacitance",
        "voltage",
    ],
}
COMPARED = Result(
    kind="iv",
    model="single-diode",
    parameters={
        "Is": Parameter(4.3127e-15, 5.2e-17, "A", systematic=2e-17),
        "Rs": Parameter(2.5, 0.04, "ohm"),
        "Rsh": Parameter(None, None, "ohm", lower_bound=2e11),
    },
    theory={"Is": Comparison(8.6e-15, 9e-15, 0.5, "differs", explanation="Try half the area.")},
)


@pytest.mark.parametrize("kind", PLOTS)
def test_each_kind_draws_its_plots_with_data_and_labels(results, kind):
    assert list(plots_of(results[kind])) == PLOTS[kind]
    for name in PLOTS[kind]:
        ax = Figure().add_subplot()
        assert results[kind].plot(ax, name) is ax
        assert ax.get_xlabel() and ax.get_ylabel()
        assert max(np.isfinite(line.get_ydata()).sum() for line in ax.lines) >= 5


def test_the_one_over_c_squared_plot_is_in_the_unit_that_its_axis_names(results):
    ax = results["cv"].plot(Figure().add_subplot(), "inverse-square")
    assert ax.get_ylabel() == "1/C² (1/pF²)"
    assert ax.lines[0].get_ydata().min() == pytest.approx(1 / 30**2, rel=0.01)


def test_an_unknown_plot_is_refused_with_the_nearest_name(results):
    with pytest.raises(InputError, match='Did you mean "residuals"'):
        results["iv"].plot(which="residual")


@pytest.mark.parametrize(
    ("suffix", "start"), [("pdf", b"%PDF"), ("png", b"\x89PNG"), ("svg", b"<?xml")]
)
def test_figures_are_saved_in_each_format(results, tmp_path, suffix, start):
    save_figures(tmp_path, [results["thermometer"]], suffix)
    assert (tmp_path / f"thermometer-sensitivity.{suffix}").read_bytes().startswith(start)


def test_the_frame_has_a_row_for_each_parameter():
    frame = COMPARED.to_frame()
    assert list(frame.index) == ["Is", "Rs", "Rsh"]
    assert frame.loc["Is", ["value", "verdict"]].tolist() == [4.3127e-15, "differs"]
    assert np.isnan(frame.loc["Rsh", "value"])


@pytest.mark.parametrize(("shown", "error"), [(repr, "0.05"), (Result._repr_html_, "0.06")])
def test_a_result_shows_its_values_its_verdict_and_the_reason(shown, error):
    for expected in (f"4.31 ± {error} fA", "± 0.02 fA", "8.6 fA", "differs", "Try half the area."):
        assert expected in shown(COMPARED)


def test_the_effective_doping_joins_the_main_parameters_only_in_place_of_nd(results):
    def names(cv):
        return [row.name for row in headline([results["iv"], cv])]

    hidden = {**results["cv"].parameters, "ND": Parameter(None, None, "cm^-3")}
    assert names(results["cv"])[4:] == ["ND", "Vbi"]
    assert names(replace(results["cv"], parameters=hidden))[4:] == ["ND", "Vbi", "Neff"]


def test_a_narrow_terminal_drops_side_columns_and_cuts_no_number():
    stream = io.StringIO()
    show(COMPARED, Console(file=stream, width=60))
    assert "undetermined (> 200 GΩ)" in stream.getvalue()
    assert "textbook" not in stream.getvalue()


def test_a_windows_code_page_gets_units_that_it_can_print():
    stream = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    show(COMPARED, Console(file=stream, width=100))
    stream.seek(0)
    assert "2.50 ± 0.04 ohm" in stream.read()


def test_text_from_a_file_brings_no_markup_or_escape_code_to_the_terminal():
    text = repr(replace(COMPARED, source={"sweep": "[red]x[/red] \x1b[2J"}))
    assert "[red]x[/red]" in text
    assert "\x1b" not in text


def test_a_list_of_runs_prints_dvdt_as_the_results_do():
    run = dict.fromkeys(
        ("path", "started", "sample", "kind", "status", "simulated", "passed", "note")
    )
    run["parameters"] = {"dVdT": {"value": -2e-3, "unit": "V/K"}}
    assert run_cells([run])[0]["figures"] == "dV/dT = -2 mV/K"


def test_a_barrier_from_one_method_is_not_labelled_with_the_method():
    barrier = {"barrier": Parameter(1.2, 0.01, "eV")}
    result = Result(
        kind="ivt", model="schottky", parameters=barrier, fit={}, details={"junction": "schottky"}
    )
    assert [row.name for row in main_rows([result])] == ["barrier"]
