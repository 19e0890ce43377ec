"""JSON, a capacitance given as 1/C², and a current given as a shunt's voltage."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pnlab import InputError, read, read_all
from tests.files.reading.test_nothing_lost import AMPERES, VOLTS, assert_is_the_sweep

V, I = VOLTS.tolist(), AMPERES.tolist()  # noqa: E741
RECORDS = [{"V": v, "I": i} for v, i in zip(V, I, strict=True)]
PAIRS = [list(pair) for pair in zip(V, I, strict=True)]
JSON = {
    "arrays": json.dumps({"V": V, "I": I}),
    "indented": json.dumps({"voltage_V": V, "current_mA": [1e3 * i for i in I]}, indent=2),
    "records": json.dumps(RECORDS),
    "lines": "\n".join(map(json.dumps, RECORDS)),
    "commented": f"```json\n// d1\n{json.dumps(RECORDS)}\n```",
    "rows": json.dumps(PAIRS),
    "pandas columns": json.dumps({"V": dict(enumerate(V)), "I": dict(enumerate(I))}),
    "pandas split": json.dumps(
        {"columns": ["V (V)", "I (A)"], "index": [*range(8)], "data": PAIRS}
    ),
    "nested": json.dumps({"about": {"name": "d1"}, "run": {"data": RECORDS}}),
    "above a table": '{"name": "d1"}\nV,I\n' + "".join(f"{v},{i}\n" for v, i in PAIRS),
}


def table(headings, *columns):
    return "\n".join([headings, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


@pytest.mark.parametrize("form", JSON)
def test_json_is_read_in_its_usual_forms(saved, form):
    (sweep,) = read_all(saved(JSON[form]))
    assert_is_the_sweep(sweep)


def test_each_object_of_json_is_a_sweep_with_its_own_temperature(saved):
    sweeps = read_all(saved(json.dumps([{"temperature_K": t, "V": V, "I": I} for t in (77, 300)])))
    assert [sweep.temperature[0] for sweep in sweeps] == [77, 300]


@pytest.mark.parametrize(
    ("text", "cause"),
    [(JSON["indented"][:-9], "line 2[01]: not valid JSON"), ("[" * 100_000, "nested too deeply")],
    ids=["cut", "deep"],
)
def test_damaged_json_is_refused_with_its_cause(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read(saved(text))


@pytest.mark.parametrize(
    ("heading", "scale"),
    [
        ("1/C^2 (F^-2)", 1),
        ("1/C² (1/pF²)", 1e-24),
        ("C^-2 [nF-2]", 1e-18),
        ("1/Cp^2 (10^21 F^-2)", 1e-21),
        ("1/C2", 1),
    ],
)
def test_an_inverse_square_gives_the_capacitance(saved, heading, scale):
    farads = np.array([30e-12, 20e-12, 16e-12])
    sweep = read(saved(table(f"V (V),{heading}", (0, -1, -2), scale / farads**2)))
    assert_allclose(sweep.capacitance, farads, rtol=1e-12)


def test_an_inverse_square_in_an_unknown_unit_is_refused(saved):
    with pytest.raises(InputError, match="not understood"):
        read(saved(table("V (V),1/C^2 (a.u.)", (0, -1, -2), (1, 2, 3))))


ACROSS = 100 * AMPERES


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table("Vdiode (V),Vshunt (V)", VOLTS, ACROSS), {}),
        (table("U_R (mV),U_D (V)", 1e3 * ACROSS, VOLTS), {}),
        (table("Voltage (V),Current (V)", VOLTS, ACROSS), {}),
        (table("Vsupply (V),Vdiode (V)", VOLTS + ACROSS, VOLTS), {}),
        (table("Vin,Vshunt", VOLTS + ACROSS, ACROSS), {}),
        (table("Vin,Vd,Vr", VOLTS + ACROSS, VOLTS, ACROSS), {}),
        (table("CH1 (V),CH2 (V)", ACROSS, VOLTS), {"columns": "2,1"}),
        (table("", VOLTS, 1e3 * ACROSS), {"columns": "1,2", "units": "V,mV"}),
    ],
    ids=range(8),
)
def test_a_shunts_voltage_gives_the_current(saved, text, options):
    sweep = read(saved(text), shunt="0.1 kohm", **options)
    assert_is_the_sweep(sweep)
    assert "100 Ω" in sweep.columns["current"]


@pytest.mark.parametrize(
    ("headings", "options", "message"),
    [
        ("Vdiode (V),Vshunt (V)", {"kind": "iv"}, "add --shunt"),
        ("Voltage (V),Current (V)", {"kind": "iv"}, "add --shunt"),
        ("CH1 (V),CH2 (V)", {"shunt": 100}, "which voltage is the shunt's"),
        ("Vd,Vr", {"shunt": 0}, "must be above 0"),
        ("Vd,Vr", {"shunt": 100, "kind": "cv"}, "does not read"),
    ],
)
def test_a_shunt_that_is_missing_or_unclear_is_asked_for(saved, headings, options, message):
    with pytest.raises(InputError, match=message):
        read(saved(table(headings, VOLTS, ACROSS)), **options)


def test_the_commands_take_a_shunt(saved, cli):
    path = saved(table("Vdiode (V),Vshunt (V)", VOLTS, ACROSS))
    result = json.loads(cli("extract", "iv", path, "--shunt", "100", "--json").stdout)
    assert result["parameters"]["Is"]["value"] == pytest.approx(2e-9, rel=0.01)
    assert "V / 100 Ω" in cli("batch", "iv", path, "--shunt", "100 ohm", "--jobs", 1).stdout


@pytest.mark.parametrize("kind", [None, "it"])
@pytest.mark.parametrize("bias", [[], ["V (V)"]])
def test_a_current_against_time_is_of_the_kind_it(saved, kind, bias):
    columns = [range(4), (9, 7, 6, 5), *([[-100] * 4] if bias else [])]
    sweep = read(saved(table(",".join(["t (min)", "I (nA)", *bias]), *columns)), kind=kind)
    assert (sweep.kind, sweep.time[-1], sweep.current[-1]) == ("it", 180, 5e-9)
    assert (sweep.voltage is None) == (not bias)
