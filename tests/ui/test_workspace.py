from unittest.mock import MagicMock

import pytest

from pnlab.cli import main
from pnlab.core.errors import InputError
from pnlab.ui.workspace import REFERENCE_LOG, Workspace


@pytest.mark.parametrize(
    "name", ["../../bench.toml", "/x/driver.py", "..", "", "C:\\a.csv", "\0", "é" * 300]
)
def test_an_upload_stays_in_a_new_folder_of_its_own(name, tmp_path):
    path = Workspace(None, main, tmp_path).new_path(name)
    assert path.resolve().parent.parent == tmp_path.resolve()
    assert list(path.parent.iterdir()) == []
    path.touch()


def test_a_slow_fit_that_ends_late_leaves_a_newer_error_on_the_page(tmp_path, monkeypatch):
    widgets = pytest.importorskip("pnlab.ui.widgets", exc_type=ImportError)
    monkeypatch.setattr(widgets, "ui", MagicMock())
    errors = widgets.ErrorBox(Workspace(None, main, tmp_path))
    with errors.catching(), errors.catching():
        raise InputError("a wrong option")
    assert errors.label.text == "Error: a wrong option"
    with errors.catching():
        pass
    assert errors.label.text == ""


def test_a_double_click_does_not_confirm_the_next_question_too(monkeypatch):
    frame = pytest.importorskip("pnlab.ui.frame", exc_type=ImportError)
    for name in ("ui", "button", "text_field", "time"):
        monkeypatch.setattr(frame, name, MagicMock())
    workspace, frame.time.monotonic.return_value = MagicMock(), 100.0
    workspace.run.active = False
    controls = frame._RunControls(workspace)
    for seconds, answers in ((0.3, 0), (0.7, 1)):
        frame.time.monotonic.return_value = 100.0 + seconds
        controls._reply()
        assert workspace.run.answer.call_count == answers


def test_a_run_is_not_calibrated_against_the_reference_of_an_earlier_log(tmp_path):
    workspace = Workspace(None, main, tmp_path)
    workspace.files[REFERENCE_LOG] = [tmp_path / "earlier.log"]
    workspace.forget_options()
    assert workspace.files[REFERENCE_LOG] == []


def test_a_bench_that_has_stopped_being_simulated_is_not_started(tmp_path):
    bench = tmp_path / "bench.toml"
    bench.write_text('visa_library = "@pnlab"', encoding="utf-8")
    workspace = Workspace(bench, main, tmp_path)
    bench.write_text('visa_library = "@py"', encoding="utf-8")  # it names no instrument
    with pytest.raises(InputError, match="changed between simulated and real"):
        workspace.start({"kind": "iv"})
    assert workspace.run is None
