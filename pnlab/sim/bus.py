"""The links between a program and the twins. Each transaction takes time, and can fail."""

import math
import random
import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pkgutil import resolve_name
from typing import NamedTuple

from pnlab.sim.faults import Faults
from pnlab.sim.instrument_models import addresses, canonical
from pnlab.sim.twins.base import RefusalError, Rig, Twin

_LINE_END = re.compile(rb"[\r\n]")
_BITS_A_CHARACTER = 10
_REPLY_BIT, _REQUEST_BIT = 16, 64  # of the status byte
# These keep memory flat under a client that never ends its line, or never reads.
_LONGEST_MESSAGE, _MOST_REPLIES = 1_000_000, 100_000
# Old messages leave the transcript beyond this many bytes, so that a long run's memory stays flat.
_MOST_BYTES, _BYTES_AROUND_A_TEXT = 10_000_000, 150


class BusMessage(NamedTuple):
    """`text`, without its termination, `sent` to `resource` or read from it at `time` [s]."""

    time: float
    resource: str
    sent: bool
    text: str


class Bus:
    """`addresses` gives the instrument at each VISA resource, and `resources` each one's first."""

    def __init__(
        self, rig: Rig, instruments: Mapping[str, str] | None, transaction_time: float
    ) -> None:
        self.rig, self.faults, self.transaction_time = rig, Faults(rig), transaction_time
        self.addresses, self.is_labs_own = addresses(instruments), instruments is not None
        self.resources: dict[str, str] = {}
        for resource, model in self.addresses.items():
            self.resources.setdefault(model.name, resource)
            if self.is_labs_own and model.facts.get("tsp_link") == "yes":
                rig.linked[model.name] = partial(self.twin, model.name)
        rig.twin_at = self._twin_at
        self.transactions = self._transcript_bytes = 0
        self.transcript = deque[BusMessage]()
        self.noise = random.Random(rig.seed)
        self._twins: dict[str, Twin] = {}
        # An instrument's unread replies outlast a session.
        self.unread = {model: deque[bytes](maxlen=_MOST_REPLIES) for model in self.resources}

    def record(self, resource: str, sent: bool, text: bytes) -> None:
        messages = self.transcript
        messages.append(BusMessage(self.rig.clock.now(), resource, sent, text.decode("latin-1")))
        self._transcript_bytes += len(text) + _BYTES_AROUND_A_TEXT
        while self._transcript_bytes > _MOST_BYTES and len(messages) > 1:
            self._transcript_bytes -= len(messages.popleft().text) + _BYTES_AROUND_A_TEXT

    def _twin_at(self, resource: str) -> Twin | None:
        found = (one for at, one in self.addresses.items() if canonical(at) == resource)
        return self.twin(model.name) if (model := next(found, None)) else None

    def errors(self, model: str) -> Iterable[RefusalError]:
        """Asking does not build a twin, which may load the circuit."""
        return self._twins[model].errors if model in self._twins else ()

    def twin(self, model: str) -> Twin:
        """It is built, and its module imported, when it is first asked for."""
        if model not in self._twins:
            definition = self.addresses[self.resources[model]]
            kind = resolve_name(f"pnlab.sim.twins.{definition.facts['class']}")
            self._twins[model] = kind(definition, self.rig)
        return self._twins[model]


class BusLink:
    """One session or connection. It raises TimeoutError and ConnectionError, as a socket does."""

    def __init__(self, bus: Bus, resource: str, interface: str, own_replies: bool = False) -> None:
        model, self._record = bus.addresses[resource].name, partial(bus.record, resource)
        if model in bus.faults.unplugged:
            raise ConnectionError
        self.twin = bus.twin(model)
        self.replies = deque[bytes](maxlen=_MOST_REPLIES) if own_replies else bus.unread[model]
        self._bus, self._model, self._clock = bus, model, bus.rig.clock
        ends = self.twin.definition.terminations
        self.termination = self.usual_termination = ends.get(interface) or ends["GPIB INSTR"]
        self._unfinished = self._partly_read = b""
        self._dropped = self._request_is_taken = False
        self.baud_rate = 0  # of a serial port
        self._deaf_until = -math.inf

    def write(self, data: bytes, ends: bool, timeout: float) -> None:
        """`ends`: the bus marks the last byte as the end of a message, as GPIB does."""
        with self._transaction(timeout):
            *messages, self._unfinished = _LINE_END.split(self._unfinished + data + b"\n" * ends)
            if len(self._unfinished) > _LONGEST_MESSAGE:
                self._unfinished = b""
                self.twin.refuse(RefusalError(-363, "Input buffer overrun"))
            for message in filter(None, messages):
                self._record(True, message)
                if self.baud_rate and not self._keeps_pace(message):
                    self.twin.refuse(RefusalError(-363, "Input buffer overrun"))
                else:
                    self.twin.receive(message.decode("latin-1"), self._respond)

    def _keeps_pace(self, message: bytes) -> bool:
        """A port sends while the program goes on, and the quiet counts from its last character."""
        definition, now = self.twin.definition, self._clock.now()
        is_heard = now >= self._deaf_until - 1e-9
        if b"?" not in message and "quiet_time" in definition.facts:
            sending = (len(message) + 1) * _BITS_A_CHARACTER / self.baud_rate
            self._deaf_until = now + sending + definition.number("quiet_time")
        return is_heard

    def read(self, count: int, stop: bytes, ends: bool, timeout: float) -> tuple[bytes, bool]:
        """Up to `count` bytes or the byte `stop`, and whether they finish the read."""
        with self._transaction(timeout, reads=True) as fault:
            if fault == "garbled":
                self.replies[0] = self._garbled(self.replies[0])
            received = b""
            while True:
                reply = self.replies.popleft()
                through = reply.find(stop) + 1 if stop else 0
                taken = reply[: min(through or len(reply), count - len(received))]
                received += taken
                if rest := reply[len(taken) :]:
                    self.replies.appendleft(rest)
                self._partly_read += taken
                if not rest:
                    self._record(False, self._partly_read.removesuffix(self.termination))
                    self._partly_read = b""
                finished = len(taken) == through or (ends and not rest)
                if finished or len(received) == count:
                    return received, finished
                if not self._clock.wait(lambda: self.replies, timeout):
                    raise TimeoutError

    def clear(self, timeout: float) -> None:
        with self._transaction(timeout):
            self.twin.clear()
            self.discard()

    def discard(self) -> None:
        self.replies.clear()
        self._unfinished = self._partly_read = b""

    def unread_bytes(self) -> int:
        """Asking takes as long as a transaction, so that a program that polls sees them come."""
        self._clock.catch_up()
        self._clock.sleep(self._bus.transaction_time)
        return sum(map(len, self.replies))

    def poll(self, timeout: float) -> int:
        """The status byte, which GPIB gives even while the instrument is busy."""
        with self._transaction(timeout):
            return self._status_byte()

    def await_service_request(self, timeout: float) -> None:
        with self._transaction(timeout):
            if not self._clock.wait(self._requests_service, timeout):
                raise TimeoutError

    def take_service_request(self) -> bool:
        """Whether one has begun since this was last asked. It is no transaction."""
        with self._clock.lock:
            self._clock.catch_up()
            was_taken, self._request_is_taken = self._request_is_taken, self._requests_service()
            return self._request_is_taken and not was_taken

    def _requests_service(self) -> bool:
        return bool(self._status_byte() & _REQUEST_BIT)

    def _status_byte(self) -> int:
        status = self.twin.status_byte() | (_REPLY_BIT if self.replies else 0)
        return status | (_REQUEST_BIT if status & self.twin.service_mask else 0)

    def _respond(self, reply: str) -> None:
        self.replies.append(reply.encode("latin-1", errors="replace") + self.termination)

    @contextmanager
    def _transaction(self, timeout: float, reads: bool = False) -> Iterator[str | None]:
        bus, clock = self._bus, self._clock
        with clock.lock:
            clock.resume()
            try:
                bus.transactions += 1
                self._require_connection()
                answered = reads and clock.wait(lambda: self.replies, timeout)
                fault = bus.faults.due(bus.transactions, self._model, answered)
                if fault == "unplugged":
                    bus.faults.unplugged.add(self._model)
                self._dropped = fault == "dropped"
                self._require_connection()
                if reads and not answered:
                    raise TimeoutError
                if fault == "timeout":
                    # A command is lost. A reply comes late, to be taken for the next one.
                    clock.wait(lambda: False, timeout)
                    raise TimeoutError
                clock.sleep(bus.transaction_time)
                yield fault
                # The next request may begin before `take_service_request` has seen this one end.
                self._request_is_taken = self._request_is_taken and self._requests_service()
            finally:
                clock.pause()

    def _require_connection(self) -> None:
        self._dropped = self._dropped or self._model in self._bus.faults.unplugged
        if self._dropped:
            raise ConnectionError

    def _garbled(self, reply: bytes) -> bytes:
        """Corrupted by line noise, or the lone ";" that Lake Shore controllers have sent."""
        noise, body = self._bus.noise, bytearray(reply.removesuffix(self.termination))
        byte = noise.choice(b";?\xfe")
        if byte == ord(";") or not body:
            return b";" + self.termination
        for place in range(noise.randrange(min(len(body), 3)), len(body), 3):
            body[place] = byte
        return bytes(body) + self.termination
