import json

import numpy as np
import pytest

import pnlab
from pnlab.core.result import Parameter
from pnlab.workflow.pass_fail_spec import load_spec

SPEC = """n = { min = 1, max = 1.5 }
Cj0 = { max = "50 pF" }
[[at]]
current = "1 mA"
max = "0.9 V"
"""
SWEEP = {"kind": "iv", "start": 0, "stop": 0.7, "points": 71, "compliance": "10 mA"}


@pytest.fixture
def dies(tmp_path):
    """V at 1 mA is n times 0.595 V."""
    (tmp_path / "spec.toml").write_text(SPEC, encoding="utf-8")
    amperes, rng = np.geomspace(1e-9, 1e-2, 50), np.random.default_rng(0)
    for n in (1.2, 1.4, 1.8):
        volts = n * 0.025852 * np.log1p(amperes / 1e-13) + rng.normal(0, 2e-5, 50)
        np.savetxt(tmp_path / f"die{n}.txt", np.c_[volts, amperes], header="V(V) I(A)")
    return tmp_path


def test_extract_gives_a_verdict_for_each_limit_and_exits_with_3(cli, dies):
    good = cli("extract", "iv", "die1.2.txt", "--spec", "spec.toml")
    assert good.exit_code == 0
    assert "Spec PASS. Not checked: Cj0." in good.stdout
    bad = cli("extract", "iv", "die1.8.txt", "--spec", "spec.toml", "--json", "--report", "r.html")
    spec = json.loads(bad.stdout)["spec"]
    assert (bad.exit_code, spec["passed"], spec["unchecked"]) == (3, False, ["Cj0"])
    found = {limit["name"]: limit["measured"]["value"] for limit in spec["limits"]}
    assert found == pytest.approx({"n": 1.8, "V at 1 mA": 1.0715}, rel=1e-3)
    assert "Spec FAIL: n, V at 1 mA" in (dies / "r.html").read_text("utf-8")


def test_a_batch_has_a_column_for_each_limit_and_a_bad_file_lowers_the_yield(cli, dies):
    (dies / "die9.txt").write_text("probe missed", encoding="utf-8")
    found = pnlab.batch("iv", dies / "die*", spec=dies / "spec.toml", at="1 mA")
    table = found.to_frame()
    assert (found.passed, found.spec_yield) == (2, 0.5)
    assert found.failed_limits == {"n": 1, "Cj0": None, "V at 1 mA": 1}
    assert list(table["spec"]) == ["pass", "pass", "fail", "fail"]
    assert list(table["spec_V_at_1mA"][:3]) == ["pass", "pass", "fail"]
    done = cli("batch", "iv", "die*", "--spec", "spec.toml", "--out", "t.csv")
    assert (done.exit_code, "Yield: 2 of 4 pass (50.0%)" in done.stdout) == (3, True)
    assert cli("batch", "iv", "die1.2.txt", "--spec", "spec.toml").exit_code == 0


def test_a_run_is_judged_and_kept(cli, dies):
    (dies / "iv.toml").write_text('kind = "iv"\nstart = 0\nstop = 0.7', encoding="utf-8")
    (dies / "tight.toml").write_text("n = { min = 1.5 }", encoding="utf-8")
    assert cli("run", "iv.toml", "--spec", "tight.toml", "--out", "d1").exit_code == 3
    (row,) = pnlab.list_runs(dies)
    assert (row["status"], row["passed"]) == ("complete", False)


@pytest.mark.parametrize("spec", [{"Cj0": {"max": 1}}, {"nn": {"max": 1}}])
def test_a_spec_that_cannot_judge_a_run_is_refused_before_it(tmp_path, spec):
    with pnlab.open_bench() as bench, pytest.raises(pnlab.InputError, match="the spec"):
        pnlab.run(SWEEP, bench, tmp_path / "run", spec=spec)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("name", "limit", "parameter", "verdict", "note"),
    [
        ("n", {"max": 2}, Parameter(2.0, None, ""), "pass", None),
        ("n", {"max": 2}, Parameter(1.95, 0.02, ""), "pass", None),
        ("n", {"max": 2}, Parameter(1.95, 0.02, "", systematic=0.02), "pass", "marginal"),
        ("n", {"max": 2}, Parameter(None, None, ""), "fail", "the data does not show it"),
        ("Rsh", {"min": "1 Mohm"}, Parameter(None, None, "ohm", lower_bound=1e9), "pass", "by its"),
        (
            "Rsh",
            {"min": "2 Gohm"},
            Parameter(None, None, "ohm", lower_bound=1e9),
            "fail",
            "the data",
        ),
        ("Rs", {"max": 2}, Parameter(None, None, "ohm", upper_bound=1), "pass", "by its"),
        ("Rs", {"min": 0.5}, Parameter(None, None, "ohm", upper_bound=1), "fail", "the data"),
        ("Is", {"max": 1}, Parameter(1e-9, None, "A/cm^2"), "fail", "the file holds a density"),
        ("I", {"max": "50 nA"}, Parameter(-1e-3, None, "A"), "fail", None),
        ("I", {"min": "-50 nA"}, Parameter(-1e-9, None, "A"), "pass", None),
        ("dVdT", {"max": "-2 mV/K"}, Parameter(-2.2e-3, None, "V/K"), "pass", None),
        ("XTI", {"min": 1}, Parameter(-2.0, None, ""), "fail", None),
        ("efficiency", {"min": "15 %"}, Parameter(0.14, None, ""), "fail", None),
    ],
)
def test_only_what_the_data_shows_to_be_within_a_limit_passes(
    name, limit, parameter, verdict, note
):
    result = pnlab.Result(kind="iv", model="", parameters={name: parameter})
    found = load_spec({name: limit}).limits[0].judge(result)
    assert found["verdict"] == verdict
    assert found["note"].startswith(note) if note else found["note"] is None


def test_a_voltage_at_a_current_is_not_judged_at_that_density(dies):
    file = dies / "die1.2.txt"
    file.write_text(file.read_text("utf-8").replace("I(A)", "J(A/cm2)"), "utf-8")
    spec = {"at": [{"current": "1 mA", "max": "0.9 V"}]}
    passed = [pnlab.analyse("iv", file, spec=spec, area=area)[0].passed for area in (None, 1)]
    assert passed == [False, True]


def test_a_point_outside_the_sweep_fails(dies):
    spec = {"at": [{"voltage": "-20 V", "max": "50 nA"}]}
    assert pnlab.analyse("iv", dies / "die1.2.txt", spec=spec)[0].passed is False


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "it sets no limit"),
        ("n = 2", "line 1: n: give a min, a max or both"),
        ("\nrs = { max = 2 }", 'line 2: rs: unknown key. Did you mean "Rs"?'),
        ("n = { maximum = 2 }", "n.maximum: unknown key"),
        ('Rs = { max = "2 V" }', "Rs: the unit of"),
        ("n = { min = 2, max = 1 }", "min is above max"),
        ("n = { max = nan }", "not a number"),
        ('[[at]]\nmax = "1 V"', "either a current or a voltage"),
        ('[[at]]\ncurrent = "1 mA"', "give a min, a max or both"),
        ('[[at]]\ncurrent = "1 mA"\nmax = "1 mA"', "V at 1 mA: the unit of"),
        ('[at]\ncurrent = "1 mA"\nmax = 1', "[[at]]"),
    ],
)
def test_a_wrong_spec_file_gets_its_cause(cli, dies, text, cause):
    (dies / "bad.toml").write_text(text, encoding="utf-8")
    done = cli("extract", "iv", "die1.2.txt", "--spec", "bad.toml")
    assert (done.exit_code, done.stderr.startswith("Error: bad.toml")) == (2, True)
    assert cause in done.stderr
