import csv
import io
import os
import subprocess
import sys
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import numpy as np
import pytest

import pnlab
from pnlab.core.notice import Notice
from pnlab.workflow.batching import distributions, rows

THERMAL = 0.025852  # kT/q at 300 K
FITTED = {"file": "d", "status": "ok", "model": "m", "per_area": "", "remarks": ()}


def iv_rows(n, seed=0):
    voltage = np.linspace(0.1, 0.6, 30)
    noise = 1 + 1e-3 * np.random.default_rng(seed).standard_normal(30)
    current = 1e-12 * np.expm1(voltage / (n * THERMAL)) * noise
    return "".join(f"{v:.6f},{i:.6e}\n" for v, i in zip(voltage, current, strict=True))


@pytest.fixture
def wafer(tmp_path):
    """Dies 1 to 40, with n = 1.2 + die/1000 but for die 7, which has 1.9. Die 20 is no table."""
    folder = tmp_path / "wafer"
    folder.mkdir()
    for die in range(1, 41):
        text = "V (V),I (A)\n" + iv_rows(1.9 if die == 7 else 1.2 + die / 1000, die)
        (folder / f"die{die}.csv").write_text("probe lifted" if die == 20 else text, "utf-8")
    (folder / "photo.png").write_bytes(b"\x89PNG")
    return folder


def assert_is_the_wafer(frame):
    assert [os.path.basename(file) for file in frame.file] == [f"die{k}.csv" for k in range(1, 41)]  # noqa: PTH119
    expected = 1.2 + np.arange(1, 41) / 1000
    expected[[6, 19]] = 1.9, np.nan
    np.testing.assert_allclose(frame.n, expected, atol=2e-3)


@pytest.mark.parametrize("jobs", [1, 2])
def test_each_file_gets_its_row_in_order(wafer, jobs):
    assert_is_the_wafer(pnlab.batch("iv", wafer, jobs=jobs).to_frame())


def test_a_bad_file_gets_its_reason_and_the_odd_die_is_marked(wafer):
    found = pnlab.batch("iv", wafer, jobs=1)
    frame = found.to_frame()
    assert (found.files, found.sweeps, found.failed) == (40, 39, 1)
    assert frame.error[19].startswith("no table of readings")
    assert frame.outlier.dropna().to_dict() == {6: "n"}
    assert found.distributions["n"].median == pytest.approx(1.222, abs=2e-3)
    assert found.distributions["n"].maximum == pytest.approx(1.9, abs=2e-3)


def test_any_executor_does_the_work_and_stays_open(wafer):
    with ThreadPoolExecutor(2) as pool:
        assert_is_the_wafer(pnlab.batch("iv", wafer, executor=pool).to_frame())
        assert pool.submit(abs, -1).result() == 1


def test_spawned_workers_do_not_run_the_users_script_again(wafer, tmp_path):
    lines = [
        "import multiprocessing, pnlab",
        "multiprocessing.set_start_method('spawn', force=True)",
        "print('measuring', flush=True)",
        "print(pnlab.batch('iv', 'wafer', jobs=2).sweeps)",
    ]
    (tmp_path / "night.py").write_text("\n".join(lines), "utf-8")
    done = subprocess.run([sys.executable, "night.py"], cwd=tmp_path, capture_output=True)
    assert done.stdout.split() == [b"measuring", b"39"]


def test_few_tasks_and_few_readings_are_held_at_once(wafer, monkeypatch):
    class Inline(Executor):
        def submit(self, function, files):
            submitted.append(len(files))
            (future := Future()).set_result([])
            return future

    submitted, seen = [], []
    files = [wafer / "die1.csv", *(f"{die}.csv" for die in range(4999))]
    pnlab.batch(
        "iv", files, executor=Inline(), jobs=2, on_progress=lambda *_: seen.append(len(submitted))
    )
    assert (submitted, seen[0]) == ([500] * 10, 6)

    fitted = []
    monkeypatch.setattr(rows, "_MOST_READINGS_AT_ONCE", 100)
    monkeypatch.setattr(rows, "_fill", lambda kind, settings, waiting: fitted.append(len(waiting)))
    monkeypatch.setattr(distributions.Tally, "add", lambda *_: None)
    pnlab.batch("iv", wafer / "die?.csv")
    assert fitted == [4, 4, 1]


def test_a_summary_lists_ten_failures_and_counts_all():
    tally = distributions.Tally("iv", {})
    tally.add([{"status": "failed", "file": str(die), "error": "bad"} for die in range(30)])
    found = tally.batch(None, "")
    assert (found.failed, len(found.failures)) == (30, 10)


def test_dask_does_the_work(wafer):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=False, n_workers=1, **loopback) as client:
        assert_is_the_wafer(pnlab.batch("iv", wafer, executor=client.get_executor()).to_frame())


def test_patterns_and_files_count_once_and_a_missing_one_gets_a_row(wafer):
    frame = pnlab.batch("iv", [wafer / "die?.csv", wafer / "die1.csv"], wafer / "lost").to_frame()
    assert frame.status.tolist() == ["ok"] * 9 + ["failed"]
    assert frame.error[9] == "no such file."


def test_a_file_with_two_sweeps_gets_two_rows_at_their_temperatures(tmp_path):
    text = "".join(f"T = {kelvin} K\nV (V),I (A)\n{iv_rows(1.5)}" for kelvin in (300, 250))
    (tmp_path / "d.csv").write_text(text, "utf-8")
    frame = pnlab.batch("iv", tmp_path).to_frame()
    assert frame.sweep.tolist() == ["T = 300 K", "T = 250 K"]
    np.testing.assert_allclose(frame.n, [1.5, 1.8], atol=3e-3)


def test_a_cv_batch_gives_the_doping(tmp_path):
    voltage = np.linspace(-1, -10, 30)
    for doping in (1e15, 1e16):
        capacitance = 1e-3 * np.sqrt(1.602e-19 * 1.036e-12 * doping / (2 * (0.8 - voltage)))
        table = np.c_[voltage, capacitance]
        np.savetxt(tmp_path / f"{doping:.0f}.txt", table, header="V(V) C(F)")
    (tmp_path / "short.txt").write_text("V(V) C(F)\n-1 1e-11\n", "utf-8")
    frame = pnlab.batch("cv", tmp_path, area="0.1 mm^2").to_frame()
    np.testing.assert_allclose(frame.ND, [1e15, 1e16, np.nan], rtol=0.03)


def test_a_fault_in_one_fit_costs_one_row(wafer, monkeypatch):
    def analyse(kind, sweeps, *settings):
        if any(sweep.path.endswith("die3.csv") for sweep in sweeps):
            raise ZeroDivisionError("oops")
        return real(kind, sweeps, *settings)

    real = rows.analyse_sweeps
    monkeypatch.setattr(rows, "analyse_sweeps", analyse)
    frame = pnlab.batch("iv", wafer / "die?.csv", jobs=1).to_frame()
    assert frame.error.dropna().to_dict() == {2: "ZeroDivisionError: oops"}


class FailsOnSecondTask(Executor):
    def __init__(self, error):
        self.error, self.tasks = error, 0

    def submit(self, function, *arguments):
        future, self.tasks = Future(), self.tasks + 1
        if self.tasks == 2:
            future.set_exception(self.error)
        else:
            future.set_result(function(*arguments))
        return future


@pytest.mark.parametrize(
    ("error", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (BrokenProcessPool(), pnlab.PnlabError)],
)
def test_a_batch_that_is_stopped_keeps_its_rows(wafer, tmp_path, error, raised):
    with pytest.raises(raised) as stopped:
        pnlab.batch("iv", wafer, out=tmp_path / "t.csv", executor=FailsOnSecondTask(error), jobs=2)
    assert "first 20 files" in stopped.value.__notes__[0]
    assert len((tmp_path / "t.csv").read_text("utf-8").splitlines()) == 21


def test_quantiles_hold_past_the_sample_that_is_kept(monkeypatch):
    monkeypatch.setattr(distributions, "_SAMPLE", 500)
    tally = distributions.Tally("iv", {"n": ""})
    tally.add([{**FITTED, "n": n} for n in np.linspace(1, 2, 5000).tolist()])
    found = tally.batch(None, "").distributions["n"]
    assert found[:6] == pytest.approx((5000, 1, 1.05, 1.5, 1.95, 2), abs=0.05)


def test_a_files_text_is_no_formula_in_the_table(cli, tmp_path):
    text = "".join(f"{title}\nV (V),I (A)\n{iv_rows(1.5)}" for title in ("=SUM(A1)", "@x;+y [red]"))
    (tmp_path / "+d.csv").write_text(text, "utf-8")
    table = list(csv.DictReader(io.StringIO(cli("batch", "iv", "+d.csv").stdout)))
    assert [row["sweep"] for row in table] == ["'=SUM(A1)", "'@x;'+y [red]"]
    assert table[0]["file"] == "'+d.csv"


def test_the_command_summarises_and_can_be_run_again_into_its_folder(cli, wafer):
    for _ in range(2):
        done = cli("batch", "iv", "wafer", "--out", "wafer/table.csv", "--jobs", 1)
        assert done.exit_code == 0
        assert "Files: 40. Sweeps fitted: 39. Failed: 1." in done.stdout
    for expected in ("die7.csv: n = 1.9", "die20.csv: no table", "39 × No temperature was given"):
        assert expected in done.stdout
    assert "table of an earlier batch" in cli("batch", "iv", "wafer/table.csv").stdout


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["wafer", "--out", "wafer/die1.csv"], 2, "would be overwritten"),
        (["wafer/die2.csv", "--out", "wafer/die1.csv"], 2, "would be overwritten"),
        (["wafer", "--out", "wafer/die20.csv"], 2, "this is an input"),
        (["wafer", "--out", "table.xlsx"], 2, "ends in .csv"),
        (["wafer", "--out", "wafer/die1.csv/t.csv"], 1, "die1.csv is no folder"),
        (["wafer", "--material", "stone"], 2, "not a built-in material"),
        (["wafer", "--model", "triode"], 2, "no I-V model"),
        (["wafer", "--units", "V,stone"], 2, "not a known unit"),
        (["wafer", "--temperature", "-5"], 2, "above 0 K"),
        (["nowhere/*.csv"], 2, "no data file was found"),
        (["wafer/die20.csv"], 1, "no file gave a result"),
    ],
)
def test_the_command_refuses_with_one_message(cli, wafer, words, status, message):
    done = cli("batch", "iv", *words)
    assert done.exit_code == status
    assert message in done.stderr
    assert (wafer / "die1.csv").read_text("utf-8").startswith("V (V)")


def test_a_table_may_be_named_toml_but_replaces_no_bench_file(cli, wafer):
    words, file = ("batch", "iv", "wafer/die1.csv", "--out", "t.toml"), wafer.parent / "t.toml"
    assert [cli(*words).exit_code for _ in range(2)] == [0, 0]
    file.write_text('visa_library = "@pnlab"', "utf-8")
    assert "would be overwritten" in cli(*words).stderr
    assert file.read_text("utf-8") == 'visa_library = "@pnlab"'


def test_the_command_takes_the_options_of_extract(cli, wafer):
    done = cli("batch", "iv", "wafer/die1.csv", "--fix", "n=1.21", "--window", 0.3, 0.6)
    (row,) = csv.DictReader(io.StringIO(done.stdout))
    assert (float(row["n"]), int(row["used"]) <= 18) == (1.21, True)


def test_warnings_are_counted_by_their_code_whatever_their_words():
    tally = distributions.Tally("iv", {})
    remarks = [Notice("hot", "It is hot."), Notice("hot", "Too warm."), Notice("x", "It is hot.")]
    tally.add([{**FITTED, "remarks": [remark]} for remark in remarks])
    assert tally.batch(None, "").remarks == (("It is hot.", 2), ("It is hot.", 1))


@pytest.mark.parametrize(
    ("sweeps", "last", "stderr", "is_outlier"),
    [(9, 1.09, 0, True), (9, 1.07, 0, False), (9, 1.09, 0.02, False), (6, 2.0, 0, False)],
)
def test_an_outlier_is_five_sigmas_off_among_eight_or_more(sweeps, last, stderr, is_outlier):
    # With the last, the median is 1 and the MAD 0.01: five robust sigmas are 0.074.
    values = [*(1, 0.99, 1.01, 1, 0.99, 1.01, 1, 0.99, 0.99)[:sweeps], last]
    tally = distributions.Tally("iv", {"n": ""})
    base = {
        "file": "d",
        "status": "ok",
        "model": "m",
        "per_area": "",
        "remarks": (),
        "n_stderr": stderr,
    }
    tally.add([{**base, "n": n} for n in values])
    assert bool(tally.judged({**base, "n": last})["outlier"]) == is_outlier


def test_the_last_digit_of_identical_devices_is_no_outlier():
    tally = distributions.Tally("iv", {"n": ""})
    base = {
        "file": "d",
        "status": "ok",
        "model": "m",
        "per_area": "",
        "remarks": (),
        "n_stderr": 1e-6,
    }
    tally.add(table := [{**base, "n": n} for n in [1.0] * 9 + [1.009, 1.011]])
    assert [tally.judged(row)["outlier"] for row in table[-2:]] == ["", "n"]


def test_no_density_joins_a_distribution_of_totals():
    tally = distributions.Tally("it", {"drift": "A/s", "tau": "s"})
    row = FITTED | {"drift": 1.0, "tau": 2.0}
    tally.add([row | {"per_area": "yes"}])
    assert list(tally.batch(None, "").distributions) == ["tau"]
