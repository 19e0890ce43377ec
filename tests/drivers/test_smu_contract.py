"""What every SMU driver promises, on the twin of each model."""

import math
from dataclasses import replace

import pytest

from pnlab import theory
from pnlab.core.errors import InputError
from pnlab.drivers import RefusedError, SourceSettings, SourceState, known_models
from pnlab.drivers.composite_smu import compose
from pnlab.drivers.roles import TransientError
from pnlab.sim import SimulatedBench

# Each model, a second channel of each family that has one, and an SMU with an ammeter.
WIRINGS = [(name, 1) for name in known_models("smu")]
WIRINGS += [("keithley-2636b", 2), ("keysight-b2902", 2), ("keithley-2450", "keithley-6485")]
FOUR_WIRE = SourceSettings(compliance=0.01, four_wire=True)


@pytest.fixture(params=WIRINGS, ids=lambda pair: f"{pair[0]}:{pair[1]}")
def wired(request):
    return request.param


@pytest.fixture
def sim(wired):
    """Some siblings have no address on the default bench."""
    names = [name for name in wired if isinstance(name, str)]
    return SimulatedBench(
        seed=1, instruments={f"GPIB0::{n}::INSTR": name for n, name in enumerate(names, 1)}
    )


@pytest.fixture
def reconnect(wired, attach):
    name, channel = wired
    if isinstance(ammeter := channel, str):
        return lambda: compose(attach("smu", name), {"current": attach("ammeter", ammeter)}, None)
    return lambda: attach("smu", name, channel=channel)


@pytest.fixture
def smu(reconnect, sim, request):
    smu = reconnect()
    assert smu.model.name in request.node.name
    yield smu
    assert sim.errors(smu.model.name) == []


def suited(smu, settings=FOUR_WIRE):
    """With a current limit that the model has, and sense leads only if it has them."""
    model = smu.model
    if settings.source not in model.sources:
        pytest.skip("it sources voltage only")
    if settings.source == "current":
        compliance = max(settings.compliance, model.least_compliance["voltage"])
    else:
        compliance = model.usable_compliance(settings.compliance)
    four_wire = settings.four_wire and model.sense_leads
    return replace(settings, compliance=compliance, four_wire=four_wire)


def switched_on(smu, settings=FOUR_WIRE):
    smu.configure(suited(smu, settings))
    smu.switch_on()
    return smu


def true_current(sim, voltage):
    return float(theory.current(sim.device, voltage, sim.temperature))


def test_a_sweep_reads_the_diode_and_holds_its_last_level(smu, sim):
    levels = [0.45, 0.5, 0.55, 0.6]
    readings = switched_on(smu).sweep(levels)
    assert [r.voltage for r in readings] == pytest.approx(levels, abs=1e-3)
    expected = [true_current(sim, level) for level in levels]
    noise = 0 if smu.model.auto_range else 2e-6  # on the range of the compliance
    assert [r.current for r in readings] == pytest.approx(expected, rel=0.03, abs=noise)
    assert all(r.flags == () for r in readings)
    assert smu.state() == SourceState(True, "voltage", pytest.approx(0.6))
    assert sim.voltage == pytest.approx(0.6, abs=1e-3)


def test_a_sourced_current_gives_the_forward_voltage(smu, sim):
    switched_on(smu, SourceSettings(source="current", compliance=2, four_wire=True))
    smu.set_level(1e-5)
    spot, (_, swept) = smu.read(), smu.sweep([1e-6, 1e-4])
    assert (spot.current, swept.current) == pytest.approx((1e-5, 1e-4), rel=2e-3)
    assert true_current(sim, spot.voltage) == pytest.approx(1e-5, rel=0.03)
    assert true_current(sim, swept.voltage) == pytest.approx(1e-4, rel=0.03)


def test_the_bias_never_jumps_between_chunks(smu, sim):
    switched_on(smu)
    for first in range(0, 20, 4):
        smu.sweep([-0.5 * (first + step) for step in range(4)])
    assert sim.stress.step < 0.51


def test_a_full_chunk_costs_one_query(smu, sim):
    if not smu.model.pulses:
        pytest.skip("it measures point by point")
    switched_on(smu)
    before, count = sim.transactions, smu.model.list_points
    assert len(smu.sweep([-1.234567 * n / count for n in range(count)], nplc=10)) == count
    assert sim.transactions - before == 2


def test_a_short_chunk_after_a_long_one_has_only_its_own_readings(smu):
    switched_on(smu).sweep([0.1, 0.2, 0.3])
    assert [r.voltage for r in smu.sweep([0.4])] == pytest.approx([0.4], abs=1e-3)
    assert smu.read().voltage == pytest.approx(0.4, abs=1e-3)


def test_a_compliance_of_100_nanoamperes_or_its_least_holds_and_is_flagged(smu, sim):
    low, limited = switched_on(smu, SourceSettings(compliance=1e-7)).sweep([0.1, 0.8])
    limit = smu.settings.compliance
    assert (low.flags, limited.flags) == ((), ("compliance",))
    assert limited.current == pytest.approx(limit, rel=0.02)
    assert limited.voltage < 0.6 or not smu.model.sense_leads
    assert sim.stress.current < 1.1 * limit


def test_a_sweep_stops_at_compliance_where_the_model_says_so(smu):
    switched_on(smu, SourceSettings(compliance=1e-6))
    levels = [0.1, 0.8, 0.9, 1.0]
    readings = smu.sweep(levels, stop_at_compliance=True)
    assert len(readings) == (2 if smu.model.stops_at_compliance else 4)
    assert smu.state().level == pytest.approx(levels[len(readings) - 1])


def test_four_wire_sense_removes_the_drop_in_the_leads(smu):
    def voltage(four_wire):
        switched_on(smu, SourceSettings(source="current", compliance=5, four_wire=four_wire))
        return smu.sweep([0.02])[0].voltage

    assert voltage(four_wire=False) - voltage(four_wire=True) > 1e-3


def test_fixed_ranges_read_the_same_current(smu, sim):
    fixed = SourceSettings(compliance=1e-3, measure_range=1e-3, source_range=1, four_wire=True)
    (reading,) = switched_on(smu, fixed).sweep([0.6])
    assert reading.current == pytest.approx(true_current(sim, 0.6), rel=0.03)


def test_nplc_and_delay_set_the_time_of_a_chunk(smu, sim):
    switched_on(smu, SourceSettings(compliance=0.01, delay=0.5))
    for nplc in (0.1, 10):
        start = sim.clock.now()
        smu.sweep([0.6] * 5, nplc=nplc)
        planned = 5 * smu.model.seconds_per_point(nplc, 0.5)
        assert sim.clock.now() - start == pytest.approx(
            planned, rel=0.1 if smu.model.pulses else 0.4
        )


def test_a_pulse_is_short_and_ends_at_its_base(smu, sim):
    switched_on(smu)
    if not smu.model.pulses:
        with pytest.raises(InputError, match="too slow to pulse"):
            smu.pulse(0.6, rest=2.0)
        return
    start = sim.clock.now()
    assert smu.pulse(0.6, rest=2.0, nplc=0.1).voltage == pytest.approx(0.6, abs=2e-3)
    assert sim.voltage == pytest.approx(0, abs=1e-3)
    # Back at its base, a model with picoampere ranges waits for them to settle.
    assert 2.0 < sim.clock.now() - start < 2.5 + 1.4 * bool(smu.model.automatic_delay)


def test_an_output_left_on_is_found_undisturbed_and_can_be_ramped_down(smu, reconnect, sim):
    switched_on(smu).sweep([-1, -2, -3])
    smu.close()
    found = reconnect()
    assert found.state() == SourceState(True, "voltage", pytest.approx(-3))
    for level in (-2, -1, 0):
        found.set_level(level)
    found.switch_off()
    assert sim.outputs_on == []
    assert sim.stress.step < 1.01


def test_zero_and_switch_off_leaves_no_level_behind(smu, sim):
    switched_on(smu).sweep([-0.5, -1])
    smu.zero_and_switch_off()
    assert smu.state() == SourceState(False, "voltage", 0)
    assert sim.outputs_on == []


def test_configuring_leaves_the_output_off_at_zero(smu, sim):
    switched_on(smu).set_level(-1)
    smu.configure(suited(smu))
    assert smu.state() == SourceState(False, "voltage", 0)
    assert sim.outputs_on == []


def test_nothing_is_sourced_before_a_compliance_is_set(smu, sim):
    for call in (smu.switch_on, lambda: smu.set_level(1), lambda: smu.sweep([1]), smu.read):
        with pytest.raises(InputError, match="configure"):
            call()
    assert sim.outputs_on == []


def test_measuring_with_the_output_off_is_refused_and_leaves_it_off(smu, sim):
    smu.configure(suited(smu))
    for call in (smu.read, lambda: smu.sweep([0.1, 0.2])):
        with pytest.raises(RefusedError, match=r"(?i)output.* off"):
            call()
    assert sim.outputs_on == []
    assert sim.stress.forward_voltage == 0


@pytest.mark.parametrize("level", [4000, math.nan])
def test_an_impossible_level_is_not_sent(smu, sim, level):
    switched_on(smu)
    before = sim.transactions
    with pytest.raises(InputError, match="voltage"):
        smu.sweep([0, level])
    assert sim.transactions == before


@pytest.mark.parametrize("fault", ["timeout", "garbled"])
@pytest.mark.parametrize("step", [1, 2, 3, 4])
def test_the_reading_after_a_fault_is_not_the_stale_one(smu, sim, fault, step):
    switched_on(smu)
    sim.inject(fault, at=sim.transactions + step)
    with pytest.raises(TransientError):
        for level in (0.1, 0.2):
            smu.sweep([level])
    assert smu.sweep([0.5])[0].voltage == pytest.approx(0.5, abs=1e-3)


def test_the_output_goes_off_after_ctrl_c_in_a_sweep(smu, sim):
    def interrupt():
        raise KeyboardInterrupt

    switched_on(smu)
    sim.inject(interrupt, at=sim.transactions + 2)
    with pytest.raises(KeyboardInterrupt):
        smu.sweep([0.1, 0.2])
    smu.switch_off()
    assert sim.outputs_on == []
