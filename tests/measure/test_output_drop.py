"""The output goes off in mid-run, by an interlock or a key on the panel."""

import random

import pytest

from pnlab import InstrumentError
from tests.measure.lab import FULL, SHORT, Lab
from tests.measure.trials import DROPPED, bench_of, source_models, suited, with_output_drop


def drop_within_next_chunk(lab, after=5):
    def timer():
        yield 0.1
        lab.simulation.inject("interlock")

    return lambda reading: reading.point == after and lab.simulation.clock.start(timer())


@pytest.mark.parametrize(("role", "model"), source_models())
def test_a_drop_within_a_chunk_flags_it_and_stops_and_it_is_measured_again(tmp_path, role, model):
    lab = Lab(tmp_path, bench_of(role, model))
    forward = {"kind": "iv", "start": 0.3, "stop": 0.6, "points": 150, "nplc": 2}
    procedure = suited(forward, model) if role == "smu" else {**DROPPED[role], "start": -0.1}
    with pytest.raises(InstrumentError, match="the output is off"):
        lab.run(procedure, on_reading=drop_within_next_chunk(lab, after=0))
    flags = list(lab.data["flags"])
    good = flags.count("ok")
    assert 0 < good < len(flags)
    assert set(flags[good:]) == {"output-off"}
    assert (lab.record["status"], lab.is_safe) == ("failed", True)
    with pytest.raises(InstrumentError, match="stays off"):
        lab.run(procedure, resume=True)
    lab.simulation.mend()
    data = lab.run(procedure, resume=True)
    assert (list(data["point"]), set(data["flags"])) == (list(range(procedure["points"])), {"ok"})
    assert "flagged output-off, are measured again" in lab.notes


@pytest.mark.parametrize("model", ["keithley-2400", "keithley-2612b"])
def test_a_drop_at_any_transaction_saves_no_false_row(tmp_path, model):
    bench, procedure = bench_of("smu", model), DROPPED["smu"]
    lab = Lab(tmp_path, bench)
    clean = lab.run(procedure)
    for at in random.Random(model).sample(range(1, lab.simulation.transactions), 12):
        with_output_drop(tmp_path / str(at), bench, procedure, clean, at)


def test_a_drop_of_the_smus_bias_stops_a_cv_sweep(tmp_path):
    lab = Lab(tmp_path, "bias_tee = true\n" + FULL)
    with pytest.raises(InstrumentError):
        lab.run({**SHORT["cv"], "bias": "smu"}, on_reading=drop_within_next_chunk(lab))
    good = lab.data[lab.data["flags"] == "ok"]
    assert list(good["V (V)"].round(2)) == list(good["V set (V)"])
    assert len(good) == 6
