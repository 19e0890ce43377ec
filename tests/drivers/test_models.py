import inspect
import json
import math

import pytest

from pnlab.core.disk import data_folder
from pnlab.core.errors import InputError
from pnlab.drivers import LCRSettings, SourceSettings, known_models
from pnlab.measure.bench_file import load_bench

ALL = {name: m for role in ("smu", "lcr", "temperature") for name, m in known_models(role).items()}


@pytest.mark.parametrize(
    ("identity", "name"),
    [
        ("KEITHLEY INSTRUMENTS INC.,MODEL 2410,4321,C33   Mar 31 2015/A02  /K/J", "keithley-2410"),
        ("KEITHLEY INSTRUMENTS,MODEL 2470,04412345,1.7.3c", "keithley-2470"),
        ("Keithley Instruments Inc., Model 2601B, 4001234, 3.0.0", "keithley-2601b"),
        ("Keithley Instruments, Model 2612A, 1234, 2.2.6", "keithley-2612b"),
        ("Agilent Technologies,B2912A,MY123,2.0.1225.1717", "keysight-b2912"),
        ("Keysight Technologies,B2901B,MY123,3.4.2011.5100", "keysight-b2901"),
        ("Keysight Technologies,E4980AL,MY123,B.07.01", "keysight-e4980a"),
        ("LSCI,MODEL335,1234567/#######,1.2", "lakeshore-335"),
    ],
)
def test_an_identity_names_one_model(identity, name):
    assert [model.name for model in ALL.values() if model.answers_as(identity)] == [name]


@pytest.mark.parametrize("name", ALL)
def test_accuracy_is_plain_data_in_ascending_ranges(name):
    accuracy = json.loads(json.dumps(ALL[name].accuracy_data()))
    assert accuracy
    for rows in accuracy.values():
        tops = [row["range"] for row in rows]
        assert tops == sorted(set(tops))


@pytest.mark.parametrize(
    ("name", "quantity", "value", "limit"),
    [
        ("keithley-2400", "voltage", 10, 3e-3),
        ("keithley-2410", "current", 0.02, 8.2e-6),
        ("keithley-2602b", "current", 0.9e-6, 0.725e-9),
        ("keithley-2612b", "current", 0.9e-6, 0.725e-9),
    ],
)
def test_accuracy_gives_the_service_manuals_worked_limits(name, quantity, value, limit):
    row = next(row for row in ALL[name].accuracy[quantity] if value <= row.range)
    assert row.gain * value + row.offset == pytest.approx(limit)


@pytest.mark.parametrize(
    ("name", "settings", "levels", "message"),
    [
        ("keithley-2401", {}, [-22], "takes -21 to 21 V"),
        ("keithley-2400", {"compliance": 0.2}, [-50], "at most 0.105 A"),
        ("keithley-2400", {"source": "current", "compliance": 50}, [0.5], "at most 0.105 A"),
        ("keithley-2400", {"compliance": 1e-10}, [], "compliance is 1e-10 A"),
        ("keithley-2400", {"measure_range": 1e-6}, [], "would clamp"),
        ("keithley-2400", {"source_range": 2}, [3], "takes -2.1 to 2.1 V"),
        ("keithley-2400", {"nplc": 25}, [], "nplc is 25"),
        ("keithley-2636b", {"terminals": "rear"}, [], "one set of terminals"),
    ],
)
def test_what_an_smu_cannot_do_is_named(name, settings, levels, message):
    with pytest.raises(InputError, match=message):
        ALL[name].check(SourceSettings(**{"compliance": 1e-3, **settings}), levels)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"frequency": 2e6}, "frequency"),
        ({"averages": 256}, "1 to 128"),
        ({"cable_length": 3}, "3"),
    ],
)
def test_what_a_meter_cannot_do_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        ALL["hp-4284a"].check(LCRSettings(**settings))


@pytest.mark.parametrize("name", ["gpib", "lan", "serial", "usb"])
def test_each_example_bench_loads_and_has_limits(name):
    assert load_bench(data_folder("instruments") / "benches" / f"{name}.toml").limits.voltage


def capacitance_limits(*settings):
    return ALL["keysight-e4980a"].accuracy_data(settings)["capacitance"]


def test_e4980a_open_offset_is_that_of_its_data_sheets_worked_example():
    (row,) = capacitance_limits(LCRSettings(frequency=1e3, amplitude=1))
    assert row["offset"] * 2 * math.pi * 1e3 == pytest.approx(0.72e-9, rel=0.01)


def test_e4980a_accuracy_follows_the_signal_and_the_frequency():
    fast = LCRSettings(frequency=2e6, amplitude=0.01, integration="short")
    slow, quick = capacitance_limits(fast, LCRSettings(frequency=1e4))
    assert (slow["frequency"], quick["frequency"]) == (1e4, 2e6)
    # Tables 13 and 12 give 0.1% x 30/20 and 0.4% x 50/10, and the allowance is 0.1%.
    assert (slow["gain"], quick["gain"]) == pytest.approx((0.0025, 0.021))
    # Table 19 gives 0.5 nS x 6 x 1.1 and 40 nS x 11.
    assert (slow["offset"], quick["offset"]) == pytest.approx((52.5e-15, 35e-15), rel=0.01, abs=0)


def test_a_meter_is_silenced_to_the_smallest_signal_that_has_an_accuracy():
    assert ALL["keysight-e4980a"].gentlest().amplitude == 0.005


def test_help_shows_a_models_keys_without_their_validators():
    shown = str(inspect.signature(type(ALL["keithley-2400"])))
    assert "nplc=(0.01, 10.0)" in shown
    assert "Annotated" not in shown
