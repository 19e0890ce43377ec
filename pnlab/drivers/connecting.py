"""Opening a VISA resource, identifying the instrument there, and choosing its driver."""

import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from difflib import SequenceMatcher
from typing import Any

import pyvisa
from pyvisa.constants import Parity, StopBits

from pnlab.core.clock import Clock, WallClock
from pnlab.core.disk import PathLike
from pnlab.core.errors import InputError, PnlabError, suggest
from pnlab.drivers.dc_meter import DCMeter
from pnlab.drivers.keithley2400 import Keithley2400
from pnlab.drivers.keithley2450 import Keithley2450
from pnlab.drivers.keithley2600 import Keithley2600
from pnlab.drivers.keysight_b2900 import KeysightB2900
from pnlab.drivers.keysight_lcr import KeysightLCR
from pnlab.drivers.lakeshore import LakeShore, LakeShore331, LakeShore340, LakeShore350
from pnlab.drivers.lakeshore_inputs import LakeShore218, LakeShoreMonitor
from pnlab.drivers.link import BUS_ERRORS, Link, is_serial
from pnlab.drivers.model_catalogue import ROLES, known_models
from pnlab.drivers.picoammeter_source import Keithley6487, Keithley6517
from pnlab.drivers.power_supply import PowerSupply, RigolSupply
from pnlab.drivers.roles import LinkError, TransientError
from pnlab.drivers.spec_schema import METERS, Model, Serial, TemperatureModel
from pnlab.drivers.user_driver import load_driver

_FAMILIES: dict[str, Callable[..., Any]] = {
    "keithley-2400": Keithley2400,
    "keithley-2450": Keithley2450,
    "keithley-2600": Keithley2600,
    "keithley-6487": Keithley6487,
    "keithley-6517": Keithley6517,
    "keysight-b2900": KeysightB2900,
    "dc-meter": DCMeter,
    "keysight-supply": PowerSupply,
    "rigol-supply": RigolSupply,
    "keysight-e4980a": KeysightLCR,
    "hp-4284a": KeysightLCR,
    "lakeshore-218": LakeShore218,
    "lakeshore-224": LakeShoreMonitor,
    "lakeshore-331": LakeShore331,
    "lakeshore-336": LakeShore,
    "lakeshore-340": LakeShore340,
    "lakeshore-350": LakeShore350,
}
_CHANNELS = {"1": 1, "a": 1, "2": 2, "b": 2, "3": 3}
_BY_INTERFACE = {
    "GPIB": "Check that it is on, and its GPIB address on its panel. GPIB needs the VISA or the "
    "driver of the adapter's maker.",
    "USB": "Check that it is on, and its serial number. USB needs a maker's VISA, or "
    "`pip install pyusb` and libusb.",
    "TCPIP": "Check that it is on, its IP address and port, and that no other program is "
    "connected to it.",
    "ASRL": "Check that it is on and set to RS-232, the cable, and that `serial` in the bench "
    "file equals its panel's settings. pyvisa-py needs `pip install pyserial`.",
}


def open_resource_manager(visa_library: str | None = None) -> pyvisa.ResourceManager:
    """With no `visa_library`, a maker's VISA if one is installed, and else pyvisa-py."""
    try:
        return pyvisa.ResourceManager(visa_library or "")
    except (ValueError, OSError, ImportError, pyvisa.Error) as error:
        raise InputError(
            f'the VISA library "{visa_library or "default"}" cannot be loaded '
            f'({_one_line(error)}). Install it, or set visa_library = "@py" in the bench file.'
        ) from None


def connect(
    role: str,
    resource_manager: Any,
    resource: str,
    model: str | None = None,
    *,
    clock: Clock | None = None,
    driver: PathLike | None = None,
    channel: int | str | None = None,
    sensor: str | None = None,
    loop: int | None = None,
    serial: Serial | None = None,
    timeout: float | None = None,
) -> Any:
    """The driver for `resource`. Connecting stops a running sweep, and changes no output.

    `model` is checked against *IDN?, or else found from it. `driver` is a user's driver file.
    `timeout` [s] is for short exchanges: a measurement adds the time that it can take.
    """
    clock = clock or WallClock()

    def link_to(candidates: list[Model]) -> Link:
        link = open_link(resource_manager, resource, clock, candidates, serial, timeout)
        undo.callback(link.close)
        return link

    with ExitStack() as undo:
        if driver is not None:
            if (model, channel, sensor, loop) != (None,) * 4:
                raise InputError(f"{driver}: model, channel, sensor and loop are its to choose.")
            instrument = load_driver(driver, role, link_to, resource_manager, resource, clock)
        else:
            models = known_models(role)
            if model and (model := model.lower()) not in models:
                raise InputError(f'"{model}" is not a known {role} model. {suggest(model, models)}')
            link = link_to([models[model]] if model else list(models.values()))
            found = _recognise(link, role, model)
            options = _wiring(found, channel, sensor, loop)
            if role in METERS:
                options["quantity"] = METERS[role]
            if found.remote and is_serial(resource):
                link.write(found.remote)
            instrument = _FAMILIES[found.family](link, found, **options)
        undo.pop_all()
        return instrument


def open_link(
    resource_manager: Any,
    resource: str,
    clock: Clock,
    candidates: Sequence[Model] = (Model(name="any"),),
    serial: Serial | None = None,
    timeout: float | None = None,
) -> Link:
    """A link to an instrument that has answered *IDN?, on the settings of one of `candidates`."""
    try:
        handle = resource_manager.open_resource(resource)
        if not hasattr(handle, "read"):
            raise ValueError("this is not the name of an instrument")
    except PnlabError:
        raise
    except Exception as error:  # pyvisa-py raises bare Exceptions too
        advice = _advice(resource, candidates)
        raise LinkError(f"{resource} cannot be opened ({_one_line(error)}). {advice}") from error
    link = Link(handle, resource, clock, timeout)
    try:
        _identify(link, candidates, serial)
    except BaseException:
        link.close()
        raise
    return link


def _identify(link: Link, candidates: Sequence[Model], serial: Serial | None) -> None:
    """Try the port settings of each candidate until one gets an answer to *IDN?."""
    link.pause = max(model.pause for model in candidates)
    ports: list[Serial | None] = [None]
    if is_serial(link.resource):
        usual = [model.serial for model in candidates if model.serial] or [Serial()]
        chosen = serial.model_dump(exclude_unset=True) if serial else {}
        ports = list(dict.fromkeys(port.model_copy(update=chosen) for port in usual))
    for port in ports:
        _set_port(link, port, port.termination if port else candidates[0].termination)
        try:
            link.recover()
            # An unexpected name may be line noise, so it counts only if it comes twice.
            expected = any(model.answers_as(name := link.identity) for model in candidates)
            if expected or (again := link.query("*IDN?", str)) == name:
                return
            raise TransientError(f"{link.resource} answers as {name!a}, then as {again!a}.")
        except (TransientError, LinkError) as error:
            if port == ports[-1] or isinstance(error, LinkError):
                raise type(error)(f"{error} {_advice(link.resource, candidates)}") from error


def _set_port(link: Link, port: Serial | None, termination: str) -> None:
    handle = link.handle
    try:
        # Without a read termination, a raw socket takes writes and times out on every read.
        handle.write_termination, handle.read_termination = termination, termination[-1]
        if port:
            handle.baud_rate, handle.data_bits = port.baud_rate, port.data_bits
            bits = 1 + port.data_bits + (port.parity != "none") + port.stop_bits
            link.character_time = bits / port.baud_rate
            handle.parity = Parity[port.parity]
            handle.stop_bits = StopBits.one if port.stop_bits == 1 else StopBits.two
    except BUS_ERRORS as error:
        hint = " The port may not take the `serial` settings of the bench file." * bool(port)
        raise LinkError(f"{link.resource} cannot be set up ({_one_line(error)}).{hint}") from error


def _recognise(link: Link, role: str, named: str | None) -> Model:
    models = known_models(role)
    for its_role in (role, *ROLES):
        found = (one for one in known_models(its_role).values() if one.answers_as(link.identity))
        if model := next(found, None):
            here = f"{link.resource} is a {model.label}"
            if its_role != role:
                advice = "Check the addresses in the bench file."
                raise InputError(f"{here}, which has the role {its_role} and not {role}. {advice}")
            if named not in (None, model.name):
                advice = f'Check the address, or write model = "{model.name}".'
                raise InputError(f'{here}, but the bench file says "{named}". {advice}')
            return model
    if named is not None:
        return models[named]
    advice = "If it takes the commands of a known model, name that with `model`"
    if nearest := _nearest(link.identity, list(models.values())):
        advice = (
            f"The nearest model is the {nearest.label}. If it takes the same commands, write "
            f'model = "{nearest.name}" in the bench file, which also applies its limits'
        )
    raise InputError(
        f'{link.resource} answers as "{link.identity}", for which there is no driver. {advice}; '
        f"else write a `driver` file. Known: {', '.join(models)}."
    )


def _nearest(identity: str, models: list[Model]) -> Model | None:
    """A model that lists it as a sibling, or else its maker's with the most similar number."""
    for model in models:
        if model.siblings and re.search(model.siblings, identity, re.IGNORECASE):
            return model
    maker, number = [*identity.upper().replace("MODEL", "").split(","), ""][:2]
    words = re.findall("[A-Z]+", maker)[:1]
    same_maker = [model for model in models if words and words[0] in model.matches.upper()]

    def likeness(model: Model) -> float:
        return SequenceMatcher(None, number.strip(), model.name.split("-")[-1].upper()).ratio()

    return max(same_maker, key=likeness, default=None)


def _wiring(model: Model, channel: object, sensor: str | None, loop: int | None) -> dict[str, Any]:
    options: dict[str, Any] = {}
    if channel is not None:
        count = getattr(model, "channels", 1)
        if (number := _CHANNELS.get(str(channel).lower(), count + 1)) > count:
            raise InputError(f'the {model.label} has no channel "{channel}".')
        if number > 1:
            options["channel"] = number
    if isinstance(model, TemperatureModel):
        options["sensor"] = model.sensor_named(sensor or model.sensors[0])
        if loop is not None:
            if not 1 <= loop <= model.loops:
                raise InputError(f"the {model.label} has no heater on loop {loop}.")
            options["loop"] = loop
    return options


def _advice(resource: str, candidates: Sequence[Model]) -> str:
    name = "ASRL" if is_serial(resource) else resource.upper()
    fitting = (advice for prefix, advice in _BY_INTERFACE.items() if name.startswith(prefix))
    advice = next(fitting, 'A resource is named like "GPIB0::24::INSTR" or "ASRL3::INSTR".')
    ports = sorted({str(model.port) for model in candidates if model.port})
    if name.endswith("::SOCKET") and ports:
        advice += f" The usual port is {' or '.join(ports)}."
    return advice


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".")
