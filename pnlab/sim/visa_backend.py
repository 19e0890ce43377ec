"""The PyVISA back end: pyvisa-sim's sessions and attributes, in front of a bench's twins."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar
from weakref import WeakValueDictionary

from pyvisa import constants, errors, rname
from pyvisa.constants import InterfaceType, StatusCode
from pyvisa.constants import ResourceAttribute as Attribute
from pyvisa.util import LibraryPath
from pyvisa_sim.highlevel import SimVisaLibrary

from pnlab.sim.bus import Bus, BusLink
from pnlab.sim.instrument_models import canonical, definitions, unaliased
from pnlab.sim.srq_handlers import SrqHandlers
from pnlab.sim.virtual_clock import DEFAULT_SPEED

if TYPE_CHECKING:
    from pnlab.sim.bench import SimulatedBench

T = TypeVar("T")

# The path of the library that plain "@pnlab" opens.
DEFAULT = "default"
_SERIAL_ATTRIBUTES = (Attribute.asrl_baud_rate, Attribute.asrl_data_bits, Attribute.asrl_parity)
_IDENTITY = (Attribute.manufacturer_name, Attribute.model_name, Attribute.usb_serial_number)


class BenchLibrary(SrqHandlers, SimVisaLibrary):  # type: ignore[misc]
    """Its path is "default", a bench's own name, or a device file.

    Like hardware, a bench that the library made keeps its state from one session to the next.
    It lasts until its resource manager is closed.
    """

    benches: ClassVar["WeakValueDictionary[str, SimulatedBench]"] = WeakValueDictionary()
    _in_use: ClassVar[set["BenchLibrary"]] = set()
    # What "@pnlab" means. The pytest fixture points it at its own bench.
    default_path: ClassVar[str] = DEFAULT

    def __new__(cls, library_path: str = "") -> Any:
        return super().__new__(cls, library_path or cls.default_path)

    @classmethod
    def default_transactions(cls) -> int:
        """Those so far on the bench that "@pnlab" opens outside the pytest fixture."""
        return sum(each._bus.transactions for each in cls._in_use if each.library_path == DEFAULT)

    @staticmethod
    def get_library_paths() -> tuple[LibraryPath]:
        return (LibraryPath(DEFAULT),)

    @staticmethod
    def get_debug_info() -> dict[str, str]:
        return {"Simulated models": ", ".join(definitions())}

    def _init(self) -> None:
        super()._init()
        self.sessions: dict[int, Any] = {}
        # pyvisa-sim looks up a device for each session. The twins answer in its place.
        self.devices: dict[str, None] = defaultdict(lambda: None)
        self._links: dict[int, BusLink] = {}
        self._handles = itertools.count(1)
        self.bench = self.benches.get(self.library_path)
        self._owns_bench = self.bench is None

    def _register(self, obj: Any) -> int:
        # pyvisa-sim draws handles from `random`, which would disturb a program's seeded stream.
        self.sessions[handle := next(self._handles)] = obj
        return handle

    def open_default_resource_manager(self) -> tuple[int, StatusCode]:
        from pnlab.sim.bench import SimulatedBench

        if self._owns_bench:
            device = None if self.library_path == DEFAULT else str(self.library_path)
            self.bench = SimulatedBench(device, speed=DEFAULT_SPEED)
            self._in_use.add(self)
        return self._register(self), StatusCode.success

    @property
    def _bus(self) -> Bus:
        assert self.bench is not None
        return self.bench._bus

    def list_resources(self, session: int, query: str = "?*::INSTR") -> tuple[str, ...]:
        bus = self._bus
        present = [at for model, at in bus.resources.items() if model not in bus.faults.unplugged]
        full = (at if at.endswith(("::INSTR", "::SOCKET")) else canonical(at) for at in present)
        return tuple(rname.filter(full, query))

    def parse_resource_extended(self, session: int, resource_name: str) -> Any:
        return super().parse_resource_extended(session, unaliased(resource_name))

    def get_attribute(self, session: int, attribute: Attribute) -> tuple[Any, StatusCode]:
        if attribute == Attribute.asrl_avalaible_number:
            return self._link(session).unread_bytes(), StatusCode.success
        if attribute in _IDENTITY:
            fields = self._link(session).twin.definition.dialogues["*IDN?"].split(",")
            return fields[_IDENTITY.index(attribute)].strip(), StatusCode.success
        reply: tuple[Any, StatusCode] = super().get_attribute(session, attribute)
        return reply

    def open(self, session: int, resource_name: str, *options: Any) -> tuple[int, StatusCode]:
        try:
            parsed = rname.parse_resource_name(unaliased(resource_name))
            known = {canonical(resource): resource for resource in self._bus.addresses}
            interface = f"{parsed.interface_type} {parsed.resource_class}"
            link = BusLink(self._bus, known[canonical(resource_name)], interface)
        except rname.InvalidResourceName:
            raise errors.VisaIOError(StatusCode.error_invalid_resource_name) from None
        except (KeyError, ConnectionError):
            error = errors.VisaIOError(StatusCode.error_resource_not_found)
            error.add_note(f"No simulated instrument is at {resource_name}.")
            raise error from None
        # pyvisa-sim needs a board's number, where Linux has a path such as /dev/ttyUSB0.
        numbered = re.sub(r"^(ASRL|TCPIP)[^\d:][^:]*", r"\g<1>0", str(parsed))
        handle, status = super().open(session, numbered)
        self._links[handle] = link
        self.sessions[handle].attrs[Attribute.termchar] = ord("\n")
        return handle, status

    def close(self, session: int) -> StatusCode:
        self._links.pop(session, None)
        if self.sessions.get(session) is self:
            self._in_use.discard(self)
        status: StatusCode = super().close(session)
        return status

    def write(self, session: int, data: bytes) -> tuple[int, StatusCode]:
        ends = self._marks_ends(session) and bool(self._get(session, Attribute.send_end_enabled))
        heard = bytes(data) if not self._is_serial(session) or self._match_port(session) else b""
        self._use(session, lambda link, timeout: link.write(heard, ends, timeout))
        return len(data), self.handle_return_value(session, StatusCode.success)

    def read(self, session: int, count: int) -> tuple[bytes, StatusCode]:
        ends = self._marks_ends(session)
        stops = self._get(session, Attribute.termchar_enabled) or self._is_serial(session)
        stop = bytes([self._get(session, Attribute.termchar)]) if stops else b""
        data, finished = self._use(session, lambda link, t: link.read(count, stop, ends, t))
        return data, StatusCode.success if finished else StatusCode.success_max_count_read

    def clear(self, session: int) -> StatusCode:
        self._use(session, BusLink.clear)
        return StatusCode.success

    def flush(self, session: int, mask: int) -> StatusCode:
        self._link(session).discard()
        return StatusCode.success

    def read_stb(self, session: int) -> tuple[int, StatusCode]:
        return self._use(session, BusLink.poll), StatusCode.success

    def assert_trigger(self, session: int, protocol: int) -> StatusCode:
        return self.write(session, b"*TRG\n")[1]

    def wait_on_event(self, session: int, event: int, timeout: int) -> tuple[int, None, StatusCode]:
        self._use(session, lambda link, _: link.await_service_request(_seconds(timeout)))
        return event, None, StatusCode.success

    def take_service_request(self, session: int) -> bool:
        return session in self._links and self._links[session].take_service_request()

    def lock(self, session: int, *_: Any) -> tuple[str, StatusCode]:
        return "", StatusCode.success

    def _accept(self, session: int, *_: Any) -> StatusCode:
        return StatusCode.success

    unlock = gpib_control_ren = set_buffer = _accept

    def _link(self, session: int) -> BusLink:
        if session not in self._links:
            raise errors.VisaIOError(StatusCode.error_invalid_object)
        return self._links[session]

    def _get(self, session: int, attribute: Attribute) -> Any:
        return self.get_attribute(session, attribute)[0]

    def _is_serial(self, session: int) -> bool:
        return bool(self._get(session, Attribute.interface_type) == InterfaceType.asrl)

    def _marks_ends(self, session: int) -> bool:
        """GPIB, USB and VXI-11 do; a serial port and a raw socket do not."""
        instrument = self._get(session, Attribute.resource_class) == "INSTR"
        return bool(instrument) and not self._is_serial(session)

    def _match_port(self, session: int) -> bool:
        """False if the port's settings are not the instrument's, so that it sends only noise.

        A lab's own instrument is taken to be set as the program is, but for fixed data and parity.
        """
        link, own = self._link(session), self._bus.is_labs_own
        link.baud_rate = self._get(session, Attribute.asrl_baud_rate)
        if own:
            usual, end = link.usual_termination, self._get(session, Attribute.termchar)
            link.termination = usual if end in usual else usual + bytes([end])
        wanted = link.twin.definition.facts.get("serial", () if own else (9600, 8, 0))
        pairs = list(zip(_SERIAL_ATTRIBUTES, wanted, strict=False))[own:]
        return all(self._get(session, name) == int(value) for name, value in pairs)

    def _use(self, session: int, transaction: Callable[[BusLink, float], T]) -> T:
        link = self._link(session)
        try:
            return transaction(link, _seconds(self._get(session, Attribute.timeout_value)))
        except TimeoutError:
            raise errors.VisaIOError(StatusCode.error_timeout) from None
        except ConnectionError:
            raise errors.VisaIOError(StatusCode.error_connection_lost) from None


def _seconds(timeout: int) -> float:
    return math.inf if timeout == constants.VI_TMO_INFINITE else timeout / 1000
