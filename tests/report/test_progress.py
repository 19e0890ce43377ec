import io
import os
import select

import pytest

from pnlab.report import run_progress
from pnlab.report.run_progress import RunProgress, duration_text


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(run_progress.time, "monotonic", lambda: now[0])
    return now


def test_off_a_terminal_progress_is_a_few_plain_lines_with_the_time_left(clock, capsys):
    with RunProgress() as display:
        display.begin("d1", "iv on the bench")
        for done in range(100):
            display.advance(done / 100, done, "measuring")
            clock[0] += 1
    said = capsys.readouterr()
    assert said.out == ""
    assert said.err.splitlines()[1:] == [
        " 25%, 25 readings, measuring, 75 s left",
        " 50%, 50 readings, measuring, 50 s left",
        " 75%, 75 readings, measuring, 25 s left",
    ]


def test_a_resumed_run_reckons_its_time_from_where_it_began(clock, capsys):
    display = RunProgress()
    display.advance(0.7, 70, "measuring")
    clock[0] += 600
    display.advance(0.8, 80, "measuring")
    assert capsys.readouterr().err.endswith("20 min left\n")


def test_a_slow_run_gets_a_line_each_minute(clock, capsys):
    display = RunProgress()
    for clock[0] in (59, 61, 120):
        display.advance(0.0, clock[0], "settling")
    assert capsys.readouterr().err == "  0%, 61 readings, settling\n"


def test_only_a_simulated_bench_confirms_its_own_requests(monkeypatch):
    asked = []
    monkeypatch.setattr("builtins.input", lambda: asked.append(simulated))
    for simulated in (True, False):
        RunProgress(simulated=simulated).confirm("Lift the probes.")
    assert asked == [False]


def test_a_terminal_gets_a_bar(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with RunProgress() as display:
        display.begin("d1", "iv on the bench")
        display.advance(0.5, 12, "measuring")
    said = capsys.readouterr().err
    assert "━" * 10 in said or "-" * 10 in said  # an old Windows console gets hyphens
    assert "50%, 12 readings" in said


def test_a_terminal_that_has_gone_raises_nothing(monkeypatch):
    closed = io.StringIO()
    display = RunProgress()
    monkeypatch.setattr("sys.stderr", closed)
    closed.close()
    assert display.tell("The SMU was found on.") is None


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(0.1, "1 s"), (89, "89 s"), (91, "2 min"), (5340, "89 min"), (5400, "1 h 30 min")],
)
def test_durations_are_in_fitting_units(seconds, text):
    assert duration_text(seconds) == text


@pytest.mark.skipif(os.name == "nt", reason="it needs a pseudo-terminal")
def test_an_enter_typed_before_the_question_does_not_answer_it(monkeypatch):
    def answer():
        os.write(keyboard, b"310 K\n")
        return terminal.readline().strip()

    keyboard, device = os.openpty()
    with os.fdopen(device, encoding="utf-8") as terminal:
        monkeypatch.setattr("sys.stdin", terminal)
        monkeypatch.setattr("builtins.input", answer)
        os.write(keyboard, b"\n")
        select.select([terminal], [], [], 10)
        assert RunProgress().ask("Temperature: ") == "310 K"
    os.close(keyboard)
