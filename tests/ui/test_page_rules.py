"""What each page allows and forgets, with the pages built in this process and no browser."""

import asyncio
from unittest.mock import AsyncMock, MagicMock

import numpy as np
import pytest

pytest.importorskip("nicegui")

from nicegui import Client, core, ui
from nicegui.page import page

from pnlab import InputError, Result
from pnlab.cli import main
from pnlab.ui import analyse_page, bench_page, measure_page, runs_page, thermometer_page
from pnlab.ui.live_chart import LiveChart
from pnlab.ui.option_form import OptionForm
from pnlab.ui.result_view import ResultView
from pnlab.ui.widgets import ErrorBox
from pnlab.ui.workspace import LOG, MEASUREMENTS, REFERENCE_LOG, Workspace

pytestmark = pytest.mark.anyio

PLOTTED = Result(kind="iv", model="", parameters={}, curves={"current": np.ones(1)})


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture
async def workspace(tmp_path, monkeypatch):
    """On the simulated bench, with nothing started by a timer."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(core, "loop", asyncio.get_running_loop())
    for name in ("timer", "navigate"):
        monkeypatch.setattr(ui, name, MagicMock())
    monkeypatch.setattr(ui, "run_javascript", AsyncMock())
    with Client(page("/")) as client:
        yield Workspace(None, main, tmp_path)
    client.delete()


def made(kind):
    return Result(kind=kind, model="", parameters={})


async def overtaken(workspace, start, change, answer):
    """Runs `start`, during whose first computation the user makes a `change` that runs it anew."""

    async def compute(work):
        workspace.compute = AsyncMock(return_value=answer)
        change()
        await start()
        return answer

    workspace.compute = compute
    await start()


async def test_a_fit_of_files_that_were_since_removed_is_not_shown(workspace, tmp_path):
    workspace.files[MEASUREMENTS] = files = [tmp_path / "d.csv"]
    shown = analyse_page.AnalysePage(workspace)
    await overtaken(workspace, shown._analyse, files.clear, [made("iv")])
    assert not shown._view._column.visible


async def test_a_plan_of_a_form_that_has_since_gone_wrong_cannot_be_started(workspace):
    shown = measure_page.MeasurePage(workspace)
    await overtaken(workspace, shown._plan, lambda: shown._typed.update({"a b": "1"}), [])
    assert shown._planned is None


async def test_a_calibration_of_a_log_that_was_since_removed_cannot_be_uploaded(
    workspace, tmp_path
):
    workspace.files[LOG] = files = [tmp_path / "log.csv"]
    shown = thermometer_page.ThermometerPage(workspace)
    await overtaken(workspace, shown._calibrate, files.clear, {})
    assert not shown._upload.enabled


async def test_a_plot_of_results_that_were_since_hidden_is_not_shown(workspace):
    view = ResultView(workspace, ErrorBox(workspace))
    workspace.compute = AsyncMock(side_effect=lambda work: view.hide())
    await view.show([PLOTTED])
    assert not view._column.visible


async def test_a_plot_that_was_overtaken_by_another_is_not_drawn(workspace):
    view = ResultView(workspace, ErrorBox(workspace))
    view._results, view._plot = [PLOTTED], MagicMock()
    view.chooser.set_options([0], value=0)
    await overtaken(workspace, view._draw, lambda: None, {"data": []})
    assert view._plot.call_count == 1


@pytest.mark.parametrize(
    ("kind", "axis", "offered"),
    [("cv", "Voltage (V)", True), ("cv", "Depletion width (µm)", False), ("ivt", "Voltage", False)],
)
async def test_a_window_is_dragged_only_in_voltage_and_for_a_fit_that_takes_one(
    workspace, kind, axis, offered
):
    view = ResultView(workspace, ErrorBox(workspace), on_window=print)
    view._plot({"layout": {"xaxis": {"title": {"text": axis}}}}, made(kind))
    assert view._drag.visible == offered


async def test_new_files_are_not_fitted_with_the_settings_of_the_last(workspace, tmp_path):
    fitting = analyse_page.AnalysePage(workspace)
    calibrating = thermometer_page.ThermometerPage(workspace)
    fitting._form.fields["area"].value = calibrating._form.fields["order"].value = "3"
    workspace.files[REFERENCE_LOG] = [tmp_path / "earlier.log"]
    await fitting._files._take([])
    await calibrating._log._take([])
    assert (
        fitting._form.words() == calibrating._form.words() == workspace.files[REFERENCE_LOG] == []
    )


async def test_an_option_of_another_kind_is_hidden_unless_it_is_set(workspace):
    shown = analyse_page.AnalysePage(workspace)
    shown._form.fields["stray"].value = "1 pF"
    shown._show_options_of(["iv"])
    visible = {key for key, field in shown._form.fields.items() if field.visible}
    assert visible & {"area", "model", "stray", "permittivity"} == {"area", "model", "stray"}


def test_only_the_start_of_a_text_file_is_shown(tmp_path):
    (file := tmp_path / "d").write_bytes(b"1,2\n" * 99)
    assert analyse_page._first_lines(file).count("1,2") == 12
    file.write_bytes(b"PK\0\0")
    assert analyse_page._first_lines(file) == ""


@pytest.mark.parametrize(
    ("key", "text", "words"),
    [
        ("at", "1 mA, 2 V; 0,5 V", ["--at", "1 mA", "--at", "2 V", "--at", "0,5 V"]),
        ("window", "0.3 V, −.6 V", ["--window", "0.3 V", "−.6 V"]),
        ("window", "0.3", "takes 2 values"),
        ("stray", "0.3 pF", ["--stray", "0.3 pF"]),
        ("stray", "open.csv", "cannot name a file"),
        ("stray", "1pF", "cannot name a file"),
    ],
)
async def test_a_fields_text_becomes_the_words_of_a_command(workspace, tmp_path, key, text, words):
    (tmp_path / "1pF").touch()
    form = OptionForm(workspace, "extract", lambda: None)
    form.fields[key].value = text
    if isinstance(words, list):
        assert form.words() == words
    else:
        with pytest.raises(InputError, match=words):
            form.words()


@pytest.mark.parametrize("simulated", [True, False])
async def test_only_a_simulated_bench_is_checked_unasked(workspace, simulated):
    workspace.simulated = simulated
    bench_page.BenchPage(workspace)
    assert ui.timer.called == simulated


async def test_during_a_run_nothing_else_reaches_the_bench_and_off_stops_it_first(
    workspace, monkeypatch
):
    workspace.run = bench = MagicMock(active=True)
    monkeypatch.setattr(bench_page, "check_bench", bench.check)
    monkeypatch.setattr(bench_page, "switch_all_off", bench.off)
    with pytest.raises(InputError, match="a run is using"):
        workspace.start({"kind": "none"})
    shown = bench_page.BenchPage(workspace)
    await shown._check()
    await shown._off()
    assert [name for name, *_ in bench.method_calls] == ["stop", "wait", "off"]


@pytest.mark.parametrize(
    ("slot", "running", "error"), [("2x", False, "give the number"), ("21", True, "a run is using")]
)
async def test_an_upload_needs_a_slot_and_an_idle_bench(
    workspace, monkeypatch, slot, running, error
):
    shown, buttons = thermometer_page.ThermometerPage(workspace), MagicMock()
    monkeypatch.setattr("pnlab.ui.widgets.button", buttons)
    workspace.run = MagicMock(active=running)
    shown._offer_upload()
    parts = list(shown._dialog.descendants())
    (field,) = [part for part in parts if isinstance(part, ui.input)]
    assert field.value == "21"  # curves 1 to 20 of a Lake Shore are its own
    field.value = slot
    await buttons.call_args_list[0].args[1]()
    assert error in next(part.text for part in parts if "error" in part.classes)


@pytest.mark.parametrize(("ticked", "error"), [([], "tick one or more"), ([0, 1], "tick only")])
async def test_one_run_is_resumed_at_a_time(workspace, tmp_path, ticked, error):
    shown = runs_page.RunsPage(workspace)
    shown._folders, shown._table.selected = [tmp_path] * 2, [{"id": each} for each in ticked]
    await shown._offer_resume()
    assert error in shown._errors.label.text


async def test_a_live_plot_has_few_points_and_always_the_last(workspace, tmp_path):
    rows = "".join(f"{number},1,ok,0\n" for number in range(1000))
    (tmp_path / "data.csv").write_text("V (V),I (A),flags,sweep\n" + rows, "utf-8")
    await (chart := LiveChart()).follow(tmp_path, "iv")
    (trace,) = chart._plots["iv"].figure["data"]
    assert (len(trace["x"]), trace["x"][-1]) == (pytest.approx(500, abs=3), 999)
