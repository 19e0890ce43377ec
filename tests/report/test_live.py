import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

from pnlab.report.live_plot import LivePlot, Tail, _title, draw, live_panel
from tests.measure.lab import SHORT, Lab

HEADER = "V (V),I (A),flags,sweep\n"


def test_the_plot_grows_by_whole_rows_and_marks_the_flagged(tmp_path):
    file, ax = tmp_path / "data.csv", Figure().subplots()
    tail = Tail(file)
    file.write_text(HEADER + "-0.5,-1e-9,ok,0\n0.6,1e", encoding="utf-8")
    assert (tail.update(), len(tail.rows), tail.update()) == (True, 1, False)
    with file.open("a", encoding="utf-8") as stream:
        stream.write("-4,ok,0\n0.9,0.01,compliance,0\n")
    tail.update()
    draw(ax, live_panel("iv", tail.rows))
    assert ax.lines[0].get_xydata().tolist() == [[-0.5, 1e-9], [0.6, 1e-4]]
    assert (ax.lines[1].get_xydata().tolist(), ax.lines[1].get_marker()) == ([[0.9, 0.01]], "x")


def test_a_long_run_is_thinned_evenly(tmp_path):
    file = tmp_path / "data.csv"
    file.write_text(HEADER + "".join(f"{n},1,ok,0\n" for n in range(50_000)), encoding="utf-8")
    tail = Tail(file)
    tail.update()
    kept = [int(row["V (V)"]) for row in tail.rows]
    assert len(kept) == pytest.approx(50_000 / 4, abs=3)
    assert np.diff([*kept, 50_000]).max() <= 2 * 4


def test_thinning_keeps_each_of_the_diodes_that_are_read_in_turn(tmp_path):
    file, rows = tmp_path / "data.csv", (f"{n},1,ok,D{n % 4}\n" for n in range(4000))
    file.write_text("T (K),V (V),flags,thermometer\n" + "".join(rows), encoding="utf-8")
    tail = Tail(file, most=600)
    tail.update()
    counts = [len(points) for points in live_panel("thermometer", tail.rows).points.values()]
    assert counts == pytest.approx([125] * 4, abs=3)


def test_without_a_display_the_plot_is_a_picture(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("MPLBACKEND", "agg")
    lab = Lab(tmp_path)
    lab.run(SHORT["iv"], live=True)
    assert (lab.out / "live.png").read_bytes().startswith(b"\x89PNG")
    assert "live.png" in capsys.readouterr().err
    assert _title(lab.out) == "run (simulated)"


def test_closing_the_plot_does_not_stop_the_run(tmp_path, monkeypatch):
    plots, start = [], subprocess.Popen

    def watched(*words, **options):
        plots.append(start(*words, **options))
        return plots[-1]

    monkeypatch.setattr(subprocess, "Popen", watched)
    assert (
        len(Lab(tmp_path).run(SHORT["iv"], live=True, on_reading=lambda _: plots[0].kill())) == 130
    )


def test_a_plot_that_hangs_does_not_hold_up_the_end_of_a_run(monkeypatch):
    monkeypatch.setattr("pnlab.report.live_plot._LAST_DRAW_SECONDS", 0.01)
    plot, hangs = LivePlot([]), [sys.executable, "-c", "import time; time.sleep(20); print('late')"]
    plot._process = subprocess.Popen(hangs, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert plot.finish() is None
