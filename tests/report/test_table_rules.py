"""What tables and pages show, shorten and leave out, on results written out here."""

from dataclasses import replace

import numpy as np
import pytest

import pnlab
from pnlab import Result
from pnlab.core.notice import Notice
from pnlab.core.result import Comparison, Parameter
from pnlab.report import certificate, html_page, parameter_rows, result_text
from pnlab.report.detail_tables import side_by_side, tables
from pnlab.report.terminal import run_cells, show, show_runs

UNKNOWN = Parameter(None, None, "")


def made(kind="iv", values=None, **others):
    parameters = {
        name: value if isinstance(value, Parameter) else Parameter(value, None, "")
        for name, value in (values or {}).items()
    }
    return Result(kind=kind, model="", parameters=parameters, **others)


def names(rows):
    return [row.name for row in rows]


def at(current, **others):
    return {"given": "current", "current": current, "voltage": 0.6, "resistance": 3.0, **others}


@pytest.fixture
def page(tmp_path, monkeypatch):
    """The report's text. `page.drawn` has an entry for each plot that was drawn."""

    def page(results, write=pnlab.write_report):
        write(tmp_path / "r.html", results)
        return (tmp_path / "r.html").read_text("utf-8")

    page.drawn = []
    for module in (html_page, certificate):
        monkeypatch.setattr(module, "as_svg", lambda draw: page.drawn.append(draw) or "<svg/>")
    return page


@pytest.mark.parametrize(("length", "column"), [(64, "qualifier"), (65, "remark")])
def test_a_long_note_goes_below_the_table(length, column):
    (row,) = parameter_rows.rows(made(values={"n": Parameter(1, None, "", note="x" * length)}))
    assert getattr(row, column) == row.qualifier + row.remark == "x" * length


def test_eight_main_figures_at_most_and_a_rare_term_only_where_it_is_seen():
    result = made(values={"n": 1, "BV": 5, "Ikf": UNKNOWN, "Is": 1}, fit={"points": 9})
    assert names(parameter_rows.main_rows([result])) == ["Is", "n", "BV"]
    assert names(parameter_rows.rows(result)) == ["n", "BV", "Is"]
    assert result_text.fit_sentence(result).endswith("No sign of Ikf.")
    many = replace(result, details={"at": [at(step) for step in range(1, 9)]})
    assert len(parameter_rows.main_rows([many])) == 8


def test_a_special_device_keeps_an_empty_row_that_contradicts_theory():
    theory = {"n": Comparison(1, None, None, "differs")}
    result = made(values={"Is": UNKNOWN, "n": UNKNOWN, "Voc": 0.6}, theory=theory)
    assert names(parameter_rows.rows(result)) == ["Voc", "n"]


@pytest.mark.parametrize(
    ("lot", "shown"),
    [("iv:A cv:A", ["n", "ND"]), ("iv:A cv:B", []), ("iv:A iv:A cv:A", []), ("iv:A", [])],
)
def test_main_parameters_are_gathered_only_for_one_diode(lot, shown):
    pairs = [each.split(":") for each in lot.split()]
    results = [made(kind, {"n": 1, "ND": 1}, source={"sample": name}) for kind, name in pairs]
    assert names(parameter_rows.headline(results)) == shown


def test_a_barrier_is_a_main_figure_only_of_a_schottky_junction():
    assert parameter_rows.main_rows([made(values={"barrier": 0.8})]) == []


def test_a_lit_cells_operating_points_keep_their_signs():
    result = made(values={"Isc": 1}, details={"at": [at(-0.01)]})
    row, _ = parameter_rows.operating_point_rows(result)
    assert (row.name, row.measured) == ("V at −10 mA", "0.6 V")


def test_side_by_side_an_operating_point_has_its_total_uncertainty():
    result = made(details={"at": [at(0.01, stderr=0.003, systematic=0.004)]})
    assert side_by_side([result, result]).rows[0] == ["1", "0.600 ± 0.005 V", "3 Ω"]


def test_a_dark_diodes_cross_check_names_no_photocurrent():
    check = {"n": Parameter(1.5, None, ""), "Iph": Parameter(0.0, None, "A")}
    assert result_text.further_figures(made(details={"check": check})) == {"check": "n = 1.5"}


def test_a_budget_term_below_ten_microkelvin_is_given_as_a_bound():
    budget = [{"temperature": 4.2, "fit": 1.1e-5, "lag": 9e-6}]
    assert tables(made(details={"budget": budget}))["budget"].rows == [["4.2", "0.011", "< 0.01"]]


def test_a_yield_is_given_only_for_several_results_of_a_kind():
    spec = {"spec": {"passed": True, "limits": [], "unchecked": []}}
    iv, cv = made(details=spec), made("cv", details=spec)
    assert result_text.spec_sentence([iv, cv]) == "Spec PASS"
    assert result_text.spec_sentence([iv, iv]) == "Spec PASS. Yield: 2 of 2 (100%)"


def test_a_list_of_runs_has_two_figures_no_empty_column_and_one_line_for_each(capsys):
    run = dict.fromkeys(("started", "sample", "kind", "simulated", "passed", "note"))
    figures = {name: {"value": 1, "unit": ""} for name in ("Is", "n", "Rs")}
    run |= {"path": "x" * 200, "status": "complete", "parameters": figures}
    expected = {"folder": "x" * 200, "status": "complete", "figures": "Is = 1, n = 1"}
    assert run_cells([run]) == [expected]
    show_runs([run])
    assert capsys.readouterr().out.splitlines()[-1].split()[:2] == ["x" * 200, "complete"]


def test_a_redirected_table_has_room_for_its_meanings(capsys):
    theory = {"Is": Comparison(8.6e-15, 9e-15, 0.5, "differs")}
    result = made(values={"Is": Parameter(4.31e-15, 5e-17, "A", systematic=2e-17)}, theory=theory)
    show(result)
    assert "saturation current" in capsys.readouterr().out
    assert "saturation current" in repr(result)


@pytest.mark.parametrize(("count", "title"), [(3, "D0, D1, D2"), (4, "4 samples")])
def test_a_report_names_three_samples_at_most(page, count, title):
    assert f"<h1>{title}</h1>" in page([made(source={"sample": f"D{n}"}) for n in range(count)])


def test_a_results_plots_are_drawn_once_for_all_its_reports(page):
    result = made(curves={"current": np.ones(2)})
    assert [page(result).count("<svg/>") for _ in range(2)] == [2, 2]
    assert len(page.drawn) == 2


def test_a_certificate_rounds_up_shortens_a_path_and_omits_another_diodes_failure(page):
    result = pnlab.calibrate([273.15, 373.15], [0.66, 0.46]).result
    row = result.details["table"][0]
    table = [row | {"expanded_uncertainty": kelvin} for kelvin in (0.12101, 0.00101, 0.00001)]
    warnings = (Notice("diode-skipped", "Another failed."), Notice("other", "This is odd."))
    details, source = result.details | {"table": table}, {"file": "y" + "x" * 110}
    result = replace(result, details=details, source=source, warnings=warnings)
    text = page(result, certificate.write_certificate)
    assert all(f"<td>{millikelvin}</td>" in text for millikelvin in ("130", "1.1", "0.1"))
    assert f"<dd>…{'x' * 110}</dd>" in text
    assert ("Another failed." in text, "This is odd." in text) == (False, True)
