"""Driver files, and other libraries' instruments in a role."""

import math
from types import SimpleNamespace

import pytest

from pnlab import theory
from pnlab.core.errors import InputError
from pnlab.drivers import (
    AdaptedController,
    AdaptedMeter,
    AdaptedSMU,
    LCRSettings,
    RefusedError,
    SourceSettings,
    known_models,
)
from pnlab.drivers.roles import LinkError, TransientError

THERMOSTAT = """
from pnlab.drivers import Driver, TemperatureModel, TemperatureReading

class Thermostat(Driver):
    model = TemperatureModel(name="mine", matches="MODEL335", termination="\\r\\n", pause=0.05)

    def read(self):
        return TemperatureReading(self.link.query("KRDG? A", float))

    def set_target(self, temperature, *, ramp=None):
        raise NotImplementedError("no setpoint")

    def heater(self):
        return "off"

    def set_heater(self, heater):
        pass
"""


@pytest.fixture
def own(attach, tmp_path):
    def own(text, role="temperature", model="lakeshore-335"):
        (tmp_path / "mine.py").write_text(text, encoding="utf-8")
        return attach(role, model, driver=tmp_path / "mine.py")

    return own


def test_a_driver_file_fills_its_role(own, sim):
    assert own(THERMOSTAT).read().temperature == pytest.approx(sim.temperature, abs=0.5)


def test_a_fault_in_a_users_method_names_its_line(own):
    with pytest.raises(InputError, match=r"mine\.py, line 11: NotImplementedError: no setpoint"):
        own(THERMOSTAT).set_target(300)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1\nimport no_such_package", r"mine\.py, line 2: ModuleNotFoundError"),
        ("def broken(:\n", r"mine\.py, line 1: SyntaxError"),
        ("x = 1", "one driver class"),
        (THERMOSTAT.replace("def heater", "def heating"), "lacks heater"),
        (THERMOSTAT.replace("MODEL335", "MODEL350"), "is written for"),
        ("def open_instrument(manager, resource):\n    return 1", "lacks close"),
    ],
)
def test_a_bad_driver_file_is_explained(own, text, message):
    with pytest.raises(InputError, match=message):
        own(text)


def test_an_instrument_that_its_library_cannot_open_is_a_lost_link(own):
    with pytest.raises(LinkError, match="line 2: OSError: busy"):
        own("def open_instrument(manager, resource):\n    raise OSError('busy')")


@pytest.fixture(params=["pymeasure", "qcodes"])
def smu(request, sim):
    resource, model = sim.resources["keithley-2400"], known_models("smu")["keithley-2400"]
    if request.param == "pymeasure":
        from pymeasure.instruments.keithley import Keithley2400

        smu = AdaptedSMU(
            Keithley2400(resource, visa_library=sim.resource_manager().visalib),
            model,
            output="source_enabled",
            mode="source_mode",
            voltage_level="source_voltage",
            current_level="source_current",
            current_limit="compliance_current",
            voltage_limit="compliance_voltage",
            voltage="voltage",
            current="current",
            nplc="current_nplc",
        )
    else:
        from qcodes.instrument_drivers.Keithley import Keithley2400

        keithley = Keithley2400("adapted_smu", resource, visalib=sim.visa_library)
        smu = AdaptedSMU(
            keithley,
            model,
            output="output",
            mode="mode",
            modes=("VOLT", "CURR"),
            voltage_level=(lambda: keithley.ask(":SOUR:VOLT?"), keithley.volt.set),
            current_level=(lambda: keithley.ask(":SOUR:CURR?"), keithley.curr.set),
            current_limit="compliancei",
            voltage_limit="compliancev",
            voltage="volt",
            current="curr",
        )
    smu.clock = sim.clock
    yield smu
    smu.close()


def test_an_adapted_smu_reads_the_diode_and_flags_compliance(smu, sim):
    assert "MODEL 2400" in smu.identity
    smu.configure(SourceSettings(compliance=1e-4))
    smu.switch_on()
    good, limited = smu.sweep([0.5, 1.0, 1.1], stop_at_compliance=True)
    true = float(theory.current(sim.device, 0.5, sim.temperature))
    assert good.current == pytest.approx(true, rel=0.03)
    assert (good.flags, limited.flags) == ((), ("compliance",))
    smu.switch_off()
    assert (sim.outputs_on, sim.errors("keithley-2400")) == ([], [])


def test_an_adapted_smu_sources_current(smu, sim):
    smu.configure(SourceSettings(source="current", compliance=2))
    smu.switch_on()
    (reading,) = smu.sweep([1e-5])
    true = float(theory.current(sim.device, reading.voltage, sim.temperature))
    assert true == pytest.approx(1e-5, rel=0.03)
    assert smu.state().source == "current"


@pytest.mark.parametrize("fault", ["timeout", "garbled"])
def test_an_adapted_smu_takes_no_stale_reply_after_a_fault(smu, sim, fault):
    smu.configure(SourceSettings(compliance=1e-3))
    smu.switch_on()
    sim.inject(fault, at=sim.transactions + 2)
    with pytest.raises(TransientError):
        smu.read()
    assert smu.sweep([0.5])[0].voltage == pytest.approx(0.5, abs=1e-3)


def test_a_setting_with_no_accessor_is_refused_and_not_ignored(smu):
    with pytest.raises(InputError, match="four_wire needs the adapter's `prepare`"):
        smu.configure(SourceSettings(compliance=1e-3, four_wire=True))


def test_a_qcodes_meter_follows_the_bias(sim):
    from qcodes.instrument_drivers.Keysight import KeysightE4980A

    lcr = KeysightE4980A("adapted_lcr", sim.resources["keysight-e4980a"], visalib=sim.visa_library)
    meter = AdaptedMeter(
        lcr,
        known_models("lcr")["keysight-e4980a"],
        frequency="frequency",
        amplitude="voltage_level",
        reading=lambda: lcr.ask("*TRG").split(","),
        output="dc_bias_enabled",
        bias="dc_bias_voltage_level",
        prepare=lambda settings: lcr.write(":FUNC:IMP CPG;:TRIG:SOUR BUS;:INIT:CONT ON"),
    )
    meter.configure(LCRSettings())
    meter.switch_on()
    near, far = meter.sweep([-1, -5])
    meter.close()
    true = [float(theory.capacitance(sim.device, v, sim.temperature)) for v in (-1, -5)]
    assert near.capacitance - far.capacitance == pytest.approx(true[0] - true[1], rel=0.03)


def test_a_qcodes_controller_heats_the_stage(sim):
    from qcodes.instrument_drivers.Lakeshore import LakeshoreModel336

    lake = LakeshoreModel336(
        "adapted_336", sim.resources["lakeshore-336"], visalib=sim.visa_library
    )
    controller = AdaptedController(
        lake,
        known_models("temperature")["lakeshore-336"],
        temperature="A.temperature",
        setpoint="output_1.setpoint",
        heater="output_1.output_range",
    )
    controller.set_target(330)
    controller.set_heater("high")
    sim.clock.sleep(7200)
    reading = controller.read()
    controller.set_heater("off")
    controller.close()
    assert reading.temperature == pytest.approx(330, abs=0.1)
    assert not sim.heater_on


def plain_controller(**knobs):
    oven = SimpleNamespace(kelvin=0.0, target=0.0)
    given = {"temperature": "kelvin", "setpoint": "target", "heater": (lambda: "high", print)}
    return AdaptedController(oven, known_models("temperature")["lakeshore-335"], **given | knobs)


def test_a_misspelt_accessor_is_refused_before_anything_is_set():
    with pytest.raises(InputError, match='Did you mean "target"'):
        plain_controller(setpoint="targit")


def test_an_adapted_controller_reports_a_dead_sensor_and_a_heater_that_stays_on():
    assert math.isnan(plain_controller().read().temperature)
    with pytest.raises(RefusedError, match="high, not off"):
        plain_controller().set_heater("off")


SOURCE = """
from pnlab.drivers import IVReading, SMUDriver, SMUModel, SourceState

class Source(SMUDriver):
    model = SMUModel(name="mine", envelope=[(21, 1)])

    def state(self):
        return SourceState(False, "voltage", 0.0)

    def write_output(self, on):
        return on

    def apply(self, settings):
        return settings.compliance

    def write_level(self, source, level):
        pass

    def read(self):
        return IVReading(0.5, 1e-3)
"""


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("return on", "pass", r"write_output\(\) returned None"),
        ("return settings.compliance", "pass", "must return the compliance"),
        ("IVReading(0.5, 1e-3)", "[0.5, 1e-3]", "must return IVReading"),
        ("IVReading(0.5, 1e-3)", "IVReading('0.5', '1e-3')", "numbers for voltage and current"),
        ("(21, 1)]", "(21, 1)], accuracy={'volts': []}", "'voltage', 'current'"),
    ],
)
def test_a_slip_in_what_a_driver_returns_is_named(own, right, wrong, message):
    def use(text):
        smu = own(text, "smu", "keithley-2401")
        smu.configure(SourceSettings(compliance=1e-3))
        return smu.read()

    assert use(SOURCE).voltage == 0.5
    with pytest.raises(InputError, match=message):
        use(SOURCE.replace(right, wrong))


def test_a_heater_range_in_the_instruments_own_numbers_is_refused(own):
    with pytest.raises(InputError, match=r"returned 0\. It must return one of 'off', 'low'"):
        own(THERMOSTAT.replace('return "off"', "return 0")).heater()
