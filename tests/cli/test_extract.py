import json
import logging
from pathlib import Path

import numpy as np
import pytest

import pnlab


@pytest.fixture
def curve(cli):
    """Is = 1 pA, n = 1.5 and Rs = 10 ohm at 300 K, typed to five digits."""
    amperes = np.geomspace(1e-9, 1e-2, 40)
    volts = 1.5 * 0.025852 * np.log1p(amperes / 1e-12) + 10 * amperes
    rows = [f"{v:.5f},{i:.4e}" for v, i in zip(volts, amperes, strict=True)]
    Path("d.csv").write_text("\n".join(["V (V),I (A)", *rows]), encoding="utf-8")
    return "d.csv"


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_json_is_alone_on_standard_output_whatever_else_is_written(cli, curve):
    outputs = ["--report", "r.html", "--spice", "m.lib", "--figures", "plots"]
    result = strict_json(cli("extract", "iv", curve, "--json", *outputs).stdout)
    assert result["parameters"]["n"]["value"] == pytest.approx(1.5, rel=1e-3)
    assert result["parameters"]["Is1"]["value"] is None
    assert all(Path(name).exists() for name in ("r.html", "m.lib", "plots/iv-semilog.pdf"))


def test_several_files_give_a_json_list(cli, curve):
    done = cli(
        "extract", "iv", curve, curve, "--json", "--temperature", "300", "--temperature", "450"
    )
    ideality = [result["parameters"]["n"]["value"] for result in strict_json(done.stdout)]
    assert ideality == pytest.approx([1.5, 1.0], rel=1e-3)


def test_a_value_can_be_fixed_and_a_window_set(cli, curve):
    done = cli("extract", "iv", curve, "--fix", "Rs=10 ohm", "--window", "0.4", "700 mV", "--json")
    result = strict_json(done.stdout)
    assert result["parameters"]["Rs"]["value"] == 10
    assert (
        result["fit"]["used"] == 18
    )  # 0.4 V is 30 nA and 0.7 V is 68 µA, at 5.6 readings a decade


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["iv", "nowhere.csv"], "nowhere.csv: no such file"),
        (["iv", "d.csv", "--temperature", "-5"], "temperature must be above 0 K"),
        (["iv", "d.csv", "--temperature", "3 V"], "not a multiple of K"),
        (["iv", "d.csv", "--fix", "n"], "NAME=VALUE"),
        (["iv", "d.csv", "--report", "d.csv"], "would be overwritten"),
        (["iv", "other.csv", "--report", "d.csv"], "d.csv is not a report"),
        (["iv", "other.csv", "--spice", "d.csv"], "d.csv is not a SPICE model"),
        (["iv", "d.csv", "--curves", "d.csv"], "this is an input"),
        (["iv", "other.csv", "--curves", "d.csv"], "d.csv is not a file of curves"),
        (["iv", "d.csv", "--curves", "fit.xlsx"], "ends in .csv"),
        (["iv", "d.csv", "--at", "10"], "needs its unit"),
        (["iv", "d.csv", "--cells", "0"], "--cells"),
        (["iv", "d.csv", "--irradiance", "1000"], "Give its unit"),
        (["cv", "d.csv"], "d.csv"),
    ],
)
def test_bad_input_gets_its_cause_and_status_2(cli, curve, arguments, cause):
    done = cli("extract", *arguments)
    assert (done.exit_code, done.stdout) == (2, "")
    assert cause in done.stderr
    assert Path(curve).read_text(encoding="utf-8").startswith("V (V)")


def test_operating_points_parse_with_a_leading_minus(cli, curve):
    points = ["--at", "1 mA", "--at", "-20V", "--at", "-5 mA"]
    forward, reverse, zener = strict_json(cli("extract", "iv", curve, *points, "--json").stdout)[
        "at"
    ]
    assert forward["voltage"] == pytest.approx(0.038778 * np.log(1e9) + 0.01, rel=1e-4, abs=0)
    assert forward["resistance"] == pytest.approx(48.778, rel=2e-3, abs=0)
    assert (reverse["voltage"], reverse["current"]) == (-20, None)
    assert (zener["voltage"], zener["current"]) == (None, -5e-3)


def test_cells_divide_the_ideality_factor(cli, curve):
    done = cli("extract", "iv", curve, "--cells", "2", "--temperature", "150", "--json")
    assert strict_json(done.stdout)["parameters"]["n"]["value"] == pytest.approx(
        1.5, rel=1e-3, abs=0
    )


def test_curves_replace_only_earlier_curves(cli, curve):
    for _ in range(2):
        done = cli("extract", "iv", curve, "--curves", "fit.csv", "--json")
        assert strict_json(done.stdout)["kind"] == "iv"
    assert len(Path("fit.csv").read_text(encoding="utf-8").splitlines()) == 41
    assert "this is an input" in cli("extract", "iv", "fit.csv", "--curves", "fit.csv").stderr


def test_a_batch_takes_operating_points(cli, curve):
    done = cli("batch", "iv", curve, "--at", "-20V", "--at", "1 mA", "--cells", "1")
    assert done.stdout.splitlines()[0].endswith(",V_at_1mA,V_at_1mA_stderr,rd_at_1mA")


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        ("extract", ""),
        ("-v extract", "pnlab"),
        ("extract -v", "pnlab"),
        ("-vv extract", "pnlab pyvisa"),
    ],
)
def test_verbose_shows_the_log_on_standard_error(cli, monkeypatch, words, shown):
    def analyse(*_, **__):
        for name in ("pnlab", "pyvisa"):
            logging.getLogger(f"{name}.part").debug("from %s", name)
        return []

    monkeypatch.setattr(pnlab, "analyse", analyse)
    done = cli(*words.split(), "iv", "d.csv", "--json")
    assert [line.split()[-1] for line in done.stderr.splitlines()] == shown.split()
    assert json.loads(done.stdout) == []
    assert not logging.getLogger("pnlab").handlers


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("extract d.csv", "the kind of data comes first"),
        ("extract iv .", "use `pnlab batch`"),
        ("extract IV d.csv --stray 1pF", "It is for cv data"),
        ("extract iv d.csv --spec s --curves s", "this is an input"),
    ],
)
def test_a_new_users_slip_gets_its_remedy_and_nothing_is_written(cli, curve, words, message):
    done = cli(*words.split())
    assert (done.exit_code, message in done.stderr) == (2, True)
    assert [path.name for path in Path().iterdir()] == [curve]


def test_a_path_that_the_system_refuses_is_named_without_a_traceback(cli, monkeypatch):
    def refuse(folder):
        raise PermissionError(13, "Access is denied", str(folder))

    monkeypatch.setattr(pnlab, "list_runs", refuse)
    done = cli("runs", "lab")
    assert (done.exit_code, done.stderr) == (1, "Error: lab: Access is denied.\n")


@pytest.mark.parametrize(
    ("words", "warning", "start"),
    [
        ("--report x.pdf", "x.pdf will hold HTML", "<!doctype"),
        ("--spice x.pdf", "", "* Diode"),
        ("--report x --spice x", "only the last is kept", "* Diode"),
    ],
)
def test_an_odd_name_is_written_unless_a_file_would_be_lost(cli, curve, words, warning, start):
    done, file = cli("extract", "iv", curve, *words.split()), Path(words.split()[-1])
    assert (done.exit_code, warning in done.stderr) == (0, True)
    assert file.read_text("utf-8").startswith(start)
    file.write_text("%PDF-1.7 <<", "utf-8")
    assert "would be overwritten" in cli("extract", "iv", curve, *words.split()).stderr
    assert file.read_text("utf-8") == "%PDF-1.7 <<"
